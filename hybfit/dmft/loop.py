"""The self-consistency loop: bath → Σ → Δ → bath."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.limits import real_number, whole_number
from hybfit.core.results import Fit, Notice
from hybfit.dmft import convergence as pace
from hybfit.dmft import diagnosis as verdict
from hybfit.dmft import filling
from hybfit.dmft.frequencies import NEAR_ZERO, Grids, at_zero, is_metal
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.lattice import Hubbard
from hybfit.dmft.solvers import SOLVERS, solver_named
from hybfit.errors import InputError

ITERATIONS, CONVERGENCE = 50, 1e-4


@dataclass(frozen=True, eq=False)
class State:
    """The end of one iteration: `solution` solves `impurity`, and gives `delta`, of which `fit` is the fit.

    `history` has an entry for each iteration so far. Its `change` is the largest difference between an
    element of the lattice's Δ and of the Δ that the solved bath was fitted to, or the step in μ. `model` has
    the μ of `impurity`. `noise` is the change at which the loop has stopped gaining, if it has.
    """

    fit: Fit
    omega: Array
    delta: Array
    impurity: Impurity
    solution: Solution
    history: tuple[dict[str, Any], ...]
    converged: bool
    model: Hubbard
    noise: float | None = None
    next_mu: float | None = field(default=None, repr=False)

    def self_energy(self, z: Array) -> Array:
        return self.impurity.self_energy(self.solution.green(z), z)

    @cached_property
    def lattice_density(self) -> float:
        return filling.density(self.model, self.self_energy(filling.frequencies(self.model)))


@dataclass(frozen=True, eq=False)
class Restart:
    """What an iteration starts from: a bath, the Δ on `omega` that it follows, and the history."""

    bath: Bath
    omega: Array
    delta: Array | None
    history: tuple[dict[str, Any], ...] = ()
    mu: float | None = None


def iterate(
    model: Hubbard,
    *,
    grid: str | ArrayLike | None = None,
    mixing: float | None = None,
    iterations: int = ITERATIONS,
    convergence: float = CONVERGENCE,
    density: float | None = None,
    init: Bath | ArrayLike | Restart | None = None,
    solver: Solver | None = None,
    impurity_solver: str | None = None,
    determinants: int | None = None,
    bond_dimension: int | None = None,
    **options: Any,
) -> Iterator[State]:
    """Yield each iteration until `change` is under `convergence` or at the noise, `iterations` at most.

    `mixing` is the share of the new Δ: by default 1, and less once the loop swings. `density` is the filling
    to which μ is adjusted. `init` is the first bath, or energies for the first fit. `solver` is an object,
    and `impurity_solver` a name. The other keywords go to `hybfit.fit`, and include the size.
    """
    _check(iterations, convergence, mixing, density)
    if solver is None:
        solver = solver_named(impurity_solver, determinants=determinants, bond_dimension=bond_dimension)
    elif impurity_solver or determinants or bond_dimension:
        raise InputError("give a solver, or else its name and size")
    if hasattr(solver, "check"):
        solver.check(model.size, _sites_at_least(model, options))
    loop = _Loop(model, solver, grid, mixing, convergence, density, options)
    start = init if isinstance(init, Restart) else loop.start(init)
    while True:
        state = loop.step(start)
        is_last = state.converged or len(state.history) >= iterations
        yield loop.judged(state) if is_last else state
        if is_last:
            return
        start = Restart(state.fit.bath, state.omega, state.delta, state.history, state.next_mu)


def _check(iterations: int, convergence: float, mixing: float | None, density: float | None) -> None:
    whole_number("iterations", iterations, 1)
    real_number("convergence", convergence, above=0)
    if mixing is not None and real_number("mixing", mixing, above=0) > 1:
        raise InputError(f"--mixing is the share of the new Δ, at most 1, not {mixing}")
    if density is not None and not 0.01 <= real_number("density", density) <= 1.99:
        raise InputError(f"--density counts both spins on a site, from 0.01 to 1.99, not {density}")


def _sites_at_least(model: Hubbard, options: dict[str, Any]) -> int:
    if options.get("npoles") is not None:
        return whole_number("npoles", options["npoles"], 1, "poles") * model.boundary
    if options.get("nbath") is not None:
        return whole_number("nbath", options["nbath"], 1, "sites")
    if options.get("tol") is None:
        raise InputError("give one size: --npoles, --nbath or --tol")
    return model.boundary


class _Loop:
    def __init__(
        self, model: Hubbard, solver: Solver, grid: str | ArrayLike | None, mixing: float | None,
        convergence: float, density: float | None, options: dict[str, Any],
    ) -> None:  # fmt: skip
        self.model, self.solver, self.mixing, self.convergence = model, solver, mixing, convergence
        self.density, self.options = density, options
        self.grids = Grids.of(model, grid, options.get("weight"))
        self.is_half_filled = model.mu == model.U / 2 if density is None else density == 1
        if self.is_half_filled and not model.tp:
            # Particle-hole symmetry fixes μ.
            self.model, self.density = replace(model, mu=model.U / 2), None
        self._last_step: Array | None = None

    def start(self, init: Any) -> Restart:
        if isinstance(init, Bath):
            return self._from_bath(init)
        # An isolated cluster has the short-range correlations already. An isolated site is always an
        # insulator, so there the loop starts from the metal without them.
        model, isolated = self.model, self.model.size > 1
        empty = Bath(np.zeros(0), np.zeros((0, model.size)))
        hartree = 0 if isolated else model.U * (self.density or 1) / 2
        solution = self.solver.solve(Impurity(model.hopping + hartree, model.U * isolated, empty))
        model, omega, delta, _ = self._lattice(model, Impurity(model.hopping, model.U, empty), solution, ())
        return Restart(self._fit(omega, delta, init).bath, omega, delta, (), model.mu)

    def _from_bath(self, bath: Bath) -> Restart:
        if len(bath.orbitals) != self.model.size:
            raise InputError(
                f"--init couples to {len(bath.orbitals)} orbitals, but the cluster has {self.model.size}"
            )
        # A refit brings the bath to the size and symmetry asked for. It may have a pole at ω = 0.
        omega = self.grids.metal
        options: dict[str, Any] = self.options | {"weight": "1"}
        given = Bath(bath.energies, bath.couplings)(1j * omega)
        return Restart(fit(omega, given, init=bath, real=True, **options).bath, omega, None)

    def step(self, start: Restart) -> State:
        model = self.model if self.density is None or start.mu is None else replace(self.model, mu=start.mu)
        impurity = Impurity(model.hopping, model.U, start.bath)
        solution = self.solver.solve(impurity)
        adjusted, omega, new, metal = self._lattice(model, impurity, solution, start.history)
        old = _on(omega, start)
        shift = abs(float(adjusted.hopping[0, 0] - model.hopping[0, 0]))
        entry = self._measured(new - old, shift)
        history = (*start.history, {"iteration": len(start.history) + 1} | entry)
        is_comparable = start.delta is not None and np.array_equal(
            omega[omega > 0], start.omega[start.omega > 0]
        )
        mixing = (self.mixing or pace.mixing_for(history)) if is_comparable else 1.0
        delta = new if mixing == 1 else old + mixing * (new - old)
        # Another grid has other minima, so the search begins anew there.
        result = self._fit(omega, delta, start.bath if is_comparable or start.delta is None else None)
        if start.delta is None:
            # A bath from elsewhere is self-consistent if the fit returns it.
            z = 1j * omega[omega > 0]
            history[-1]["change"] = max(float(np.abs(result.bath(z) - start.bath(z)).max()), shift)
        history[-1].update(
            error=result.error, nbath=result.bath.nbath, density=solution.density,
            double_occupancy=solution.double_occupancy, mu=model.mu, metal=metal,
        )  # fmt: skip
        converged = history[-1]["change"] < self.convergence and (is_comparable or start.delta is None)
        # What is left of a loop around an exact solver is no noise.
        is_noisy = not converged and getattr(solution, "error", None) != 0
        noise = pace.noise_floor(history, float(np.abs(new).max())) if is_noisy else None
        return State(
            result,
            omega,
            delta,
            impurity,
            solution,
            history,
            converged or noise is not None,
            model,
            noise,
            adjusted.mu,
        )

    def _lattice(
        self, model: Hubbard, impurity: Impurity, solution: Solution, history: pace.History
    ) -> tuple[Hubbard, Array, Array, bool]:
        """The model at the μ of the density, the grid of its phase, Δ on it, and whether it is a metal."""

        def self_energy(z: Array) -> Array:
            return impurity.self_energy(solution.green(z), z)

        if self.density is not None:
            model = filling.filled(
                model, self_energy(filling.frequencies(model)), self.density, 0.1 * self.convergence
            )
        probes = 1j * np.append(NEAR_ZERO, [0.8, 1.6, 3.2])
        sample = model.hybridization(probes, self_energy(probes))
        zero = at_zero(sample[:2])
        metal = is_metal(zero, sample[2:], [bool(each["metal"]) for each in history if "metal" in each])
        omega = self.grids.chosen(metal)
        z = 1j * omega[omega > 0]
        delta = model.hybridization(z, self_energy(z))
        return model, omega, np.concatenate([zero[None], delta]) if omega[0] == 0 else delta, metal

    def _measured(self, step: Array, shift: float) -> dict[str, Any]:
        last, self._last_step = self._last_step, step
        entry = {"change": max(float(np.abs(step).max()), shift)}
        if last is not None and last.shape == step.shape and norm(last) * norm(step):
            entry["turn"] = float(np.vdot(last, step).real / (norm(last) * norm(step)))
        return entry

    def _fit(self, omega: Array, delta: Array, init: Any) -> Fit:
        omega, delta, options = self.grids.padded(omega, delta, self.options)
        return fit(omega, delta, init=init, real=True, **options)

    def judged(self, state: State) -> State:
        """With the symmetries of the model in place of those of the last Δ, and the warnings of the loop."""
        kept, broken = verdict.model_symmetries(state.model, state.fit, self.is_half_filled)
        kept = state.fit.symmetries | {
            name: each and state.fit.symmetries.get(name, True) for name, each in kept.items()
        }
        size = SOLVERS.get(getattr(state.solution, "name", ""), (None, None))[1]
        warnings: list[Notice] = [
            each for each in state.fit.warnings if each.code != "symmetry-broken" or not broken
        ]
        warnings += broken + verdict.density_warning(state.solution.density, state.lattice_density)
        warnings += verdict.noise_warning(state.noise, size and size.replace("_", "-"))
        judged = replace(state, fit=replace(state.fit, symmetries=kept, warnings=tuple(warnings)))
        judged.__dict__["lattice_density"] = state.lattice_density
        return judged


def _on(omega: Array, start: Restart) -> Array:
    """The Δ that the bath was fitted to.

    Where that is not known at a frequency, the bath stands in for it.
    """
    values = start.bath(1j * np.maximum(omega, NEAR_ZERO[0] * (omega == 0)))
    if start.delta is not None:
        _, here, there = np.intersect1d(omega, start.omega, return_indices=True)
        values[here] = start.delta[there]
    return values
