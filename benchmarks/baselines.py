"""The paper's baselines: BFGS and BOBYQA directly on every energy and coupling, from a random start."""

import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def _problem(omega: np.ndarray, delta: np.ndarray, sites: int) -> tuple[Objective, np.ndarray]:
    """The paper's error with its exact gradient, for real couplings, and a start.

    The unknowns are all energies, followed by the couplings of each site.
    """
    size = delta.shape[-1]
    flat = delta.reshape(len(omega), -1)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        couplings = x[sites:].reshape(sites, size)
        kernel = 1 / (1j * omega[:, None] - x[:sites])
        residues = (couplings[:, :, None] * couplings[:, None, :]).reshape(sites, -1)
        misfit = kernel @ residues - flat
        length = np.linalg.norm(misfit)
        by_energy = (((kernel**2).T @ misfit.conj()).real * residues).sum(axis=1)
        moments = (kernel.T @ misfit.conj()).real.reshape(sites, size, size)
        by_coupling = np.einsum("lab,lb->la", moments + moments.swapaxes(1, 2), couplings)
        return length / len(omega), np.append(by_energy, by_coupling) / (length * len(omega))

    random = np.random.default_rng(0)
    return objective, np.append(random.uniform(-10, 10, sites), random.uniform(-0.5, 0.5, sites * size))


def bfgs(omega: np.ndarray, delta: np.ndarray, sites: int, seconds: float) -> float:
    """The error that SciPy's BFGS reaches within `seconds`."""
    objective, start = _problem(omega, delta, sites)
    deadline = time.perf_counter() + seconds

    def stop(intermediate_result: object) -> None:
        if time.perf_counter() > deadline:
            raise StopIteration

    return minimize(objective, start, jac=True, method="BFGS", callback=stop, options={"gtol": 1e-8}).fun


def bobyqa(omega: np.ndarray, delta: np.ndarray, sites: int, seconds: float) -> float:
    """The error that the BOBYQA of nlopt, which uses no gradient, reaches within `seconds`."""
    import nlopt

    objective, start = _problem(omega, delta, sites)
    search = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    search.set_min_objective(lambda x, _: objective(x)[0])
    search.set_initial_step(0.3)
    search.set_xtol_abs(1e-6)
    search.set_maxtime(seconds)
    search.set_exceptions_enabled(False)
    search.optimize(start)
    return search.last_optimum_value()
