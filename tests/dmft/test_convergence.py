"""When the loop stops."""

from types import SimpleNamespace

import numpy as np
import pytest

from hybfit.dmft import ExactSolver, Hubbard, iterate


@pytest.mark.slow
def test_a_loop_stops_at_its_solvers_noise():
    random = np.random.default_rng(0)

    class Noisy:
        def solve(self, impurity):
            found, factor = ExactSolver().solve(impurity), 1 + 3e-3 * random.normal()
            return SimpleNamespace(
                green=lambda z: found.green(factor * z) * factor, density=1.0, double_occupancy=0.0
            )

    *_, state = iterate(Hubbard((1, 2), U=8, nk=8), npoles=2, solver=Noisy(), convergence=1e-7)
    assert len(state.history) < 15
    assert state.noise > 1e-5
    assert "solver-noise" in [warning.code for warning in state.fit.warnings]
