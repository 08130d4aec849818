"""The fast path beside Algorithm 1 of the paper."""

import pytest
from support import PAPER_GRID, delta_of, random_bath, sample

import hybfit


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start"), [("delta", [-5, -1, 2, 6]), ("t2g_soc_beta40", [-1, 0.1, 1])])
def test_the_fast_path_agrees_with_algorithm_1(name, start):
    omega, delta = sample(name)
    fast, slow = (
        hybfit.fit(omega[:30], delta[:30], npoles=len(start), init=start, solver=solver)
        for solver in ("fast", "cvxpy")
    )
    assert fast.error == pytest.approx(slow.error, rel=0.01)


@pytest.mark.slow
def test_a_large_problem_is_refused_with_the_other_solver_as_remedy():
    delta = delta_of(*random_bath(0, 30, 24, complex_=True), PAPER_GRID)
    with pytest.raises(hybfit.InputError, match="at most 5000 unknowns") as refusal:
        hybfit.fit(PAPER_GRID, delta, npoles=9, init=range(1, 10), solver="cvxpy")
    assert refusal.value.code == "limit-exceeded"
    assert [remedy.options for remedy in refusal.value.remedies] == [{"solver": "fast"}]
