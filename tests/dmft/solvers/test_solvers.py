"""All solvers against dense diagonalization, and the truncated ones against the exact one."""

import numpy as np
import pytest
from dmft.models import CASES, Z, assert_exact
from support import close, random_bath

import hybfit
from hybfit.dmft import AsciSolver, DmrgSolver, ExactSolver, Hubbard, Impurity
from hybfit.dmft.solvers import SOLVERS

SLOW_SOLVERS = [pytest.param(solver, marks=pytest.mark.slow) for solver in (AsciSolver, DmrgSolver)]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("solver", [ExactSolver, *SLOW_SOLVERS])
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


def test_a_new_solver_takes_a_class_and_one_line(cli, monkeypatch):
    monkeypatch.setitem(SOLVERS, "free", "dmft.models:FreeSolver")
    run = cli("dmft --cluster 1x1 --U 0 --nbath 3 --nk 16 --impurity-solver free --dos d --format json")
    assert run.json["dmft"]["converged"]
    assert run.json["dmft"]["double_occupancy"] == 0.25
