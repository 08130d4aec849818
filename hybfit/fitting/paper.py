"""Algorithm 1 of the paper as printed: a semi-definite program in cvxpy, inside BFGS on the poles.

It shares no solver with the fast path, which is tested and timed against it.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, compose, hermitian_part, norm, pack, squared_norm
from hybfit.errors import InputError, Remedy
from hybfit.fitting.optimize import Stop
from hybfit.fitting.poles import PoleForm
from hybfit.fitting.problem import PoleFit, Problem, Sites
from hybfit.fitting.search import Stage
from hybfit.fitting.tuning import Effort

# A conic solver's memory grows as the square of the unknowns.
MOST_UNKNOWNS = 5000


class PaperPoles(PoleForm):
    """One descent from evenly spaced poles within ±`width`, and no moves."""

    def __init__(self, problem: Problem, width: float) -> None:
        super().__init__(problem)
        self.width = width
        self.descend = partial(refine, problem)

    def effort(self, count: int) -> Effort:
        return Effort(starts=1, removals=0, places=0, candidate_rtol=0, final_rtol=0)

    def starts(self, count: int, stage: Stage) -> Iterator[PoleFit]:
        # They are a little off centre, since a symmetric start can sit on a saddle point.
        even = self.width * (2 * np.arange(count) + 1.1 - count) / count
        yield self.adopted(Sites(even, np.ones((count, 1))), count)


def residues(problem: Problem, poles: Array) -> Array:
    """The X_l ⪰ 0 that minimise ‖K X − D‖ at fixed poles, of shape (poles, size, size)."""
    import cvxpy as cp

    kernel = problem.nodes.kernel(poles)[0]
    lengths = np.linalg.norm(kernel, axis=1)
    real = problem.real or problem.size == 1
    shape = (problem.size, problem.size)
    matrices = [cp.Variable(shape, symmetric=real, hermitian=not real) for _ in poles]
    packed = cp.vstack([cp.vec(x if real else cp.real(x) + cp.imag(x), order="C") for x in matrices])
    cost = cp.norm((kernel.T / lengths) @ packed - problem.data, "fro")
    program = cp.Problem(cp.Minimize(cost), [x >> 0 for x in matrices])
    with warnings.catch_warnings():
        # Accuracy is judged from the cost of the result, not from the solver's status.
        warnings.simplefilter("ignore")
        try:
            program.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError:
            program.solve(solver=cp.SCS, eps=1e-9)
    values, vectors = np.linalg.eigh(hermitian_part(np.array([x.value for x in matrices])))
    return compose(np.maximum(values, 0), vectors) / lengths[:, None, None]


def refine(problem: Problem, first: PoleFit, stop: Stop) -> PoleFit:
    """A local minimum over the poles, from those of `first`."""
    from scipy.optimize import minimize

    start = first.poles
    if len(start) * problem.elements > MOST_UNKNOWNS:
        raise InputError(
            f"{spell('solver', 'cvxpy')} takes at most {MOST_UNKNOWNS} unknowns",
            Remedy.use(solver="fast"),
            code="limit-exceeded",
        )
    # BFGS starts with a unit Hessian, so the poles are scaled to order one.
    unit = float(np.abs(start).mean()) or 1.0
    best = PoleFit(start)

    def error_and_gradient(scaled: Array) -> tuple[float, Array]:
        nonlocal best
        poles = problem.nodes.confine(problem.symmetry.project_poles(scaled * unit))
        matrices = problem.symmetry.project_residues(residues(problem, poles))
        kernel = problem.nodes.kernel(poles, 1)
        packed = pack(matrices)
        misfit = kernel[0].T @ packed - problem.data
        cost = squared_norm(misfit) + problem.floor
        if cost < best.cost:
            best = PoleFit(poles, matrices.real if problem.real else matrices, cost)
        # The envelope formula: at the optimum the residues' own change does not count.
        gradient = ((kernel[1] @ misfit) * packed).sum(axis=1) / (norm(misfit) or 1.0)
        return norm(misfit), problem.symmetry.project_poles(gradient) * unit

    outcome = minimize(
        error_and_gradient,
        np.sort(start) / unit,
        jac=True,
        method="BFGS",
        options={"maxiter": stop.steps, "gtol": 1e-7},
    )
    order = np.argsort(best.poles)
    hit_maxiter = outcome.status == 1
    return PoleFit(best.poles[order], best.residues[order], best.cost, converged=not hit_maxiter)
