"""All solvers against dense diagonalization, and the truncated ones against the exact one."""

from dataclasses import replace

import numpy as np
import pytest
from dmft.models import CASES, FreeSolver, Z, assert_exact
from support import close, random_bath

import hybfit
from hybfit.dmft import AsciSolver, DmrgSolver, ExactSolver, Hubbard, Impurity
from hybfit.dmft.solvers import SOLVERS, NamedSolver

SLOW_SOLVERS = [pytest.param(solver, marks=pytest.mark.slow) for solver in (AsciSolver, DmrgSolver)]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("solver", [ExactSolver, AsciSolver, DmrgSolver])
def test_against_dense_diagonalization(name, solver):
    assert_exact(solver(), CASES[name])


LARGER = {
    "half filled": Impurity(
        Hubbard((1, 2), U=6).hopping,
        6,
        hybfit.Bath(
            np.repeat([-3, -1, 1, 3], 2), [[0.5, 0.5], [0.4, -0.4]] * 2 + [[0.4, 0.4], [0.5, -0.5]] * 2
        ),
    ),
    "doped": Impurity(Hubbard((1, 2), U=6, mu=0.4).hopping, 6, hybfit.Bath(*random_bath(7, 8, 2))),
    "doublet": Impurity(np.array([[-2.0]]), 4, hybfit.Bath([-3, -2, -1, -0.3, 0.3, 1, 2, 3], [0.4] * 8)),
}


@pytest.mark.parametrize("name", LARGER)
@pytest.mark.slow
def test_truncated_solvers_know_their_error(name):
    exact = ExactSolver().solve(LARGER[name])
    for solver in (AsciSolver(1500), DmrgSolver(16)):
        found = solver.solve(LARGER[name])
        assert found.error / 3 < found.energy - exact.energy < 3 * found.error
        close(found.green(Z), exact.green(Z), 5e-3)
        close([found.density, found.double_occupancy], [exact.density, exact.double_occupancy], 2e-3)


def test_a_line_of_the_table_needs_only_a_class_with_solve(cli, monkeypatch):
    monkeypatch.setitem(SOLVERS, "dmrg", NamedSolver(FreeSolver))
    run = cli("dmft --cluster 1x1 --U 0 --nbath 3 --nk 16 --impurity-solver dmrg --dos d --format json")
    assert run.json["dmft"]["converged"]
    assert run.json["dmft"]["double_occupancy"] == 0.25


@pytest.mark.parametrize("solver", [ExactSolver, *SLOW_SOLVERS])
def test_a_given_particle_number_is_held(solver):
    """Without U the electrons fill the lowest levels. The far one is frozen, and still counts."""
    bath = hybfit.Bath([-1e5, -1.0, 0.6], [0.1, 0.5, 0.4])
    free = Impurity(np.array([[0.2]]), 0, bath)
    one_body = bath.hamiltonian()
    one_body[0, 0] = 0.2
    levels = np.linalg.eigvalsh(one_body).repeat(2)
    solve = solver().solve
    for electrons in (6, None, 3):
        solution = solve(replace(free, electrons=electrons))
        assert solution.electrons == (electrons or np.count_nonzero(levels < 0))
        close(solution.energy, levels[: solution.electrons].sum(), 1e-6)
    with pytest.raises(hybfit.InputError, match="2 to 8 electrons"):
        solve(replace(free, electrons=9))


def test_degenerate_particle_numbers_give_none():
    assert ExactSolver().solve(CASES["idle level"]).electrons is None
