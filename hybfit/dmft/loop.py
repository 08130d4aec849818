"""The self-consistency loop: bath → Σ → Δ → bath."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit import Bath, Fit, InputError, fit
from hybfit.arrays import Array
from hybfit.dmft.exact import ExactSolver
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.lattice import Hubbard
from hybfit.grids import parse_grid
from hybfit.limits import real_number, whole_number

DEFAULT_GRID = "linear:0:40:50"
MIXING, ITERATIONS, CONVERGENCE = 1.0, 50, 1e-4
# Σ has a pole at ω = 0 in the Mott phase while Δ stays finite, so Δ(0) is extrapolated from these.
NEAR_ZERO = (0.04, 0.08)
# In a metal Im Δ(0) is at least this share of the largest element.
METALLIC = 0.05


@dataclass(frozen=True, eq=False)
class State:
    """The end of one iteration: `solution` solves `impurity`, and gives `delta`, of which `fit` is the fit.

    `history` has an entry for each iteration so far. Its `change` is the largest difference between an
    element of the lattice's Δ and of the Δ that the solved bath was fitted to.
    """

    fit: Fit
    omega: Array
    delta: Array
    impurity: Impurity
    solution: Solution
    history: tuple[dict[str, Any], ...]
    converged: bool

    def self_energy(self, z: Array) -> Array:
        return self.impurity.self_energy(self.solution.green(z), z)


@dataclass(frozen=True, eq=False)
class Restart:
    """What an iteration starts from: a bath, the Δ it was fitted to, and the history before it."""

    bath: Bath
    delta: Array | None
    history: tuple[dict[str, Any], ...]


def iterate(
    model: Hubbard,
    *,
    grid: str | ArrayLike = DEFAULT_GRID,
    mixing: float = MIXING,
    iterations: int = ITERATIONS,
    convergence: float = CONVERGENCE,
    init: Bath | ArrayLike | Restart | None = None,
    solver: Solver | None = None,
    **options: Any,
) -> Iterator[State]:
    """Yield each iteration until `change` is under `convergence`, or `iterations` are done in all.

    `mixing` is the share of the new Δ. `init` is the first bath, or energies for the first fit. The other
    keywords go to `hybfit.fit`, and include the size.
    """
    omega = parse_grid(grid)
    whole_number("iterations", iterations, 1)
    real_number("convergence", convergence, above=0)
    if real_number("mixing", mixing, above=0) > 1:
        raise InputError(f"--mixing is the share of the new Δ, at most 1, not {mixing}")
    if solver is None:
        solver = ExactSolver()
        solver.check(model.size, _sites_at_least(model, options))
    start = _start(model, omega, init, solver, options)
    bath, delta, history = start.bath, start.delta, start.history
    while True:
        impurity = Impurity(model.hopping, model.U, bath)
        solution = solver.solve(impurity)
        new = _hybridization(model, omega, impurity, solution)
        if delta is None:
            change = float(np.abs(new[omega > 0] - bath(1j * omega[omega > 0])).max())
        else:
            change = float(np.abs(new - delta)[_fitted(omega, new)].max())
        delta = new if delta is None else delta + mixing * (new - delta)
        result = _fit(omega, delta, bath, options)
        bath = result.bath
        entry = {"iteration": len(history) + 1, "change": change, "error": result.error, "nbath": bath.nbath}
        history += (entry | {"density": solution.density, "double_occupancy": solution.double_occupancy},)
        yield State(result, omega, delta, impurity, solution, history, change < convergence)
        if change < convergence or len(history) >= iterations:
            return


def _fitted(omega: Array, delta: Array) -> slice:
    """A metal's Im Δ jumps at ω = 0, which no bath can follow, so there that point is left out."""
    return slice(int(omega[0] == 0 and np.abs(delta[0].imag).max() > METALLIC * np.abs(delta).max()), None)


def _fit(omega: Array, delta: Array, init: Any, options: dict[str, Any]) -> Fit:
    if _fitted(omega, delta).start:
        options = options | {"wmin": max(options.get("wmin") or 0, float(omega[1]))}
    return fit(omega, delta, init=init, real=True, **options)


def _sites_at_least(model: Hubbard, options: dict[str, Any]) -> int:
    if options.get("npoles") is not None:
        return whole_number("npoles", options["npoles"], 1, "poles") * model.boundary
    return (
        model.boundary
        if options.get("nbath") is None
        else whole_number("nbath", options["nbath"], 1, "sites")
    )


def _start(model: Hubbard, omega: Array, init: Any, solver: Solver, options: dict[str, Any]) -> Restart:
    if isinstance(init, Restart):
        return init
    if isinstance(init, Bath):
        if len(init.orbitals) != model.size:
            raise InputError(
                f"--init couples to {len(init.orbitals)} orbitals, but the cluster has {model.size}"
            )
        # A refit brings the bath to the size and symmetry asked for. It may have a pole at ω = 0.
        positive = omega[omega > 0]
        given = Bath(init.energies, init.couplings)(1j * positive)
        return Restart(_fit(positive, given, init, options | {"weight": "1"}).bath, None, ())
    # An isolated cluster has the short-range correlations already. An isolated site is always an insulator,
    # so there the loop starts from the metal without them.
    isolated = model.size > 1
    hopping = model.hopping + (0 if isolated else model.U / 2)
    empty = Impurity(hopping, model.U * isolated, Bath(np.zeros(0), np.zeros((0, model.size))))
    delta = _hybridization(model, omega, Impurity(model.hopping, model.U, empty.bath), solver.solve(empty))
    return Restart(_fit(omega, delta, init, options).bath, delta, ())


def _hybridization(model: Hubbard, omega: Array, impurity: Impurity, solution: Solution) -> Array:
    has_zero = omega[0] == 0
    z = 1j * (np.concatenate([NEAR_ZERO, omega[1:]]) if has_zero else omega)
    delta = model.hybridization(z, impurity.self_energy(solution.green(z), z))
    if has_zero:
        # Re Δ is even in ω, and Im Δ, apart from its jump in a metal, odd.
        near, far = delta[:2]
        values, vectors = np.linalg.eigh((2 * near - far).imag)
        delta[1] = (4 * near - far).real / 3 + 1j * (vectors * np.minimum(values, 0)) @ vectors.T
    return delta[int(has_zero) :]
