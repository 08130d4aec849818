"""The self-consistency loop, bath → Σ → Δ → bath, and the frequencies on which it fits."""

import inspect
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.grids import is_weight_formula, parse_grid, weight_power
from hybfit.core.results import Fit
from hybfit.dmft.checkpoint import bath_in_checkpoint
from hybfit.dmft.convergence import (
    DEPTH,
    History,
    LoopStep,
    anderson,
    keeps_flipping,
    noise_floor,
    number_to_hold,
)
from hybfit.dmft.diagnosis import with_diagnosis
from hybfit.dmft.hubbard import Hubbard, at_density, density_frequencies
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.solvers import make_solver
from hybfit.dmft.state import Restart, State
from hybfit.errors import InputError
from hybfit.fitting.options import Options, check_size
from hybfit.io.baths import read_init
from hybfit.options.declaration import Path, documents
from hybfit.options.dmft import PAPER_GRID, LoopFitOptions, LoopOptions, SolverName, SolverOptions
from hybfit.options.fitting import FitOptions, GridOptions, SizeOptions, StartOptions

# Remedies name only the options of these groups, which suit a loop.
ADVISED_GROUPS = (SizeOptions, LoopFitOptions, LoopOptions, SolverOptions)


@documents(SizeOptions, LoopOptions, SolverOptions)
def iterate(
    model: Hubbard,
    *,
    npoles: int | None = SizeOptions.npoles,
    nbath: int | None = SizeOptions.nbath,
    tol: float | None = SizeOptions.tol,
    density: float | None = LoopOptions.density,
    mixing: float | None = LoopOptions.mixing,
    iterations: int = LoopOptions.iterations,
    convergence: float = LoopOptions.convergence,
    impurity_solver: SolverName | None = SolverOptions.impurity_solver,
    determinants: int | None = SolverOptions.determinants,
    bond_dimension: int | None = SolverOptions.bond_dimension,
    solver: Solver | None = None,
    grid: str | ArrayLike | None = GridOptions.grid,
    init: Bath | Fit | Path | ArrayLike | Restart | None = StartOptions.init,
    **options: Any,
) -> Iterator[State]:
    """Run cluster DMFT at T = 0, and yield the state after each iteration.

    Give exactly one size of the bath: `nbath`, `tol` or `npoles`.

    Parameters
    ----------
    model : Hubbard
        The lattice model and its cluster.
    {options}
    solver : Solver, optional
        An impurity solver as an object, in place of the three options above. It may be your own.
    grid : str or array of shape (frequencies,), optional
        The imaginary frequencies of the fit. By default an insulator gets "linear:0:40:50", and a metal
        60 logarithmic points from 0.02 to 40.
    init : Bath, Fit, path or list of float, optional
        The first bath, a checkpoint that holds it, or the energies from which the first fit starts.
    **options
        Further options of `hybfit.fit`, such as `cost` and `symmetry`.

    Yields
    ------
    State
        The last one is `converged`, unless the loop has given up. Its `fit.warnings` judge the whole run.

    Raises
    ------
    InputError
        If the options cannot be used, or the model is too large for the solver.

    Examples
    --------
    On the Bethe lattice at U = 2t, the numerical renormalization group has a double occupancy of 0.167:

    >>> from hybfit.dmft import Hubbard, iterate
    >>> *_, state = iterate(Hubbard((1, 1), U=2, lattice="bethe"), nbath=5)
    >>> state.converged, round(state.solution.double_occupancy, 3)
    (True, 0.167)
    """
    size = SizeOptions(npoles=npoles, nbath=nbath, tol=tol)
    loop_options = LoopOptions(density=density, mixing=mixing, iterations=iterations, convergence=convergence)
    solver_options = SolverOptions(
        impurity_solver=impurity_solver, determinants=determinants, bond_dimension=bond_dimension
    )
    given = size.given | loop_options.given | solver_options.given | {"grid": grid, "init": init}
    given |= FitOptions.picked_from(options).given
    offered = {name for group in ADVISED_GROUPS for name in group.names()}
    if solver is not None:
        offered -= set(SolverOptions.names())

    # The caller is marked anew for each iteration, since the user's own code runs between them.
    with called_with(given, offered):
        _check_options_of_fit(size, options)
        solver = _chosen_solver(solver, solver_options)
        least_sites = _least_sites(model, size)
        if hasattr(solver, "check"):
            solver.check(model.size, least_sites)
        loop = Loop(model, solver, loop_options, grid, size.given | options)
        start = _first_start(loop, init)
    while True:
        with called_with(given, offered):
            state = loop.step(start)
            is_last = state.converged or len(state.history) >= iterations or keeps_flipping(state.history)
            if is_last:
                state = with_diagnosis(state, loop.has_particle_hole)
        yield state
        if is_last:
            return
        start = state.restart


def _check_options_of_fit(size: SizeOptions, options: dict[str, Any]) -> None:
    """A bad option would otherwise show only after the first impurity has been solved."""
    for name in options:
        if name not in inspect.signature(fit).parameters:
            raise InputError(f"this call has no option {name!r}", code="invalid-option")
    check_size(Options(user=FitOptions.picked_from(options)), **size.keywords)


def _chosen_solver(solver: Solver | None, options: SolverOptions) -> Solver:
    if solver is None:
        return make_solver(options)
    if options.given:
        raise InputError(
            f"give a {spell('solver')}, or else its name and size, but not both", code="conflicting-options"
        )
    return solver


def _least_sites(model: Hubbard, size: SizeOptions) -> int:
    """The sites that the bath will have. To a tolerance it has at least one pole's."""
    if size.npoles is not None:
        return size.npoles * model.bands.boundary
    return size.nbath or model.bands.boundary


def _first_start(loop: "Loop", init: Any) -> Restart:
    if isinstance(init, Restart):
        return init
    if isinstance(init, str | os.PathLike):
        init = bath_in_checkpoint(init) or read_init(init)
    if isinstance(init, Fit):
        init = init.bath
    if isinstance(init, Bath):
        return loop.start_from_bath(init)
    return loop.start_from_model(init)


# One iteration


class Embedding(NamedTuple):
    """What the lattice makes of an impurity's Σ."""

    mu: float  # at which it has the density that was asked for
    is_metal: bool
    omega: Array  # the grid of its phase
    delta: Array  # shape (len(omega), N_c, N_c)


class Loop:
    """All that stays the same from one iteration to the next."""

    def __init__(
        self,
        model: Hubbard,
        solver: Solver,
        options: LoopOptions,
        grid: str | ArrayLike | None,
        fit_options: dict[str, Any],
    ) -> None:
        self.model = model
        self.solver = solver
        self.options = options
        self.fit_options = fit_options | {"real": True, "kind": "delta"}
        self.grids = Grids.of(model, grid, fit_options.get("weight"))
        self.density = options.density
        is_half_filled = model.mu == model.U / 2 if self.density is None else self.density == 1
        self.has_particle_hole = is_half_filled and model.tp == 0
        if self.has_particle_hole:
            # The symmetry fixes μ, so there is nothing to adjust.
            self.model = replace(model, mu=model.U / 2)
            self.density = None

    def start_from_model(self, energies: ArrayLike | None) -> Restart:
        """The first bath, from a cluster that has none. Its fit starts from `energies`, if there are any."""
        model = self.model
        isolated = Impurity(model.hopping, model.U, Bath(np.zeros(0), np.zeros((0, model.size))))
        if model.size > 1:
            # An isolated cluster has the short-range correlations already.
            solution = self.solver.solve(isolated)
        else:
            # An isolated site is always an insulator, so the loop starts from the metal of Hartree's Σ.
            hartree = model.U * (self.density or 1) / 2
            solution = self.solver.solve(Impurity(model.hopping + hartree, 0.0, isolated.bath))
        mu, _, omega, delta = self._embed(model, isolated, solution, ())
        return Restart(self._fit(omega, delta, mu, energies).bath, omega, delta, (), mu)

    def start_from_bath(self, bath: Bath) -> Restart:
        """The user's bath, which a fit brings to the size and the symmetry that were asked for."""
        if len(bath.orbitals) != self.model.size:
            raise InputError(
                f"{spell('init')} couples to {len(bath.orbitals)} orbitals, but the cluster has "
                f"{self.model.size}",
                code="conflicting-options",
            )
        # The metal's grid has no ω = 0, where the bath may have a pole.
        omega = self.grids.metal
        delta = Bath(bath.energies, bath.couplings)(1j * omega)
        options: dict[str, Any] = self.fit_options | {"weight": "1", "level": self.model.hopping}
        return Restart(fit(omega, delta, init=bath, **options).without_level().bath, omega, None)

    def step(self, start: Restart) -> State:
        model = self.model
        if self.density is not None and start.mu is not None:
            model = replace(model, mu=start.mu)
        held = None
        if self.options.mixing is None:
            held = number_to_hold(start.history, self.options.convergence)
        impurity = Impurity(model.hopping, model.U, start.bath, held)
        solution = self.solver.solve(impurity)
        lattice = self._embed(model, impurity, solution, start.history)
        omega = lattice.omega
        old_delta = _fitted_delta(start, omega)
        step = LoopStep(old_delta, model.mu, lattice.delta - old_delta, lattice.mu - model.mu)

        is_users_bath = start.delta is None
        is_same_grid = np.array_equal(omega[omega > 0], start.omega[start.omega > 0])
        steps: tuple[LoopStep, ...] = ()
        delta, mu = lattice.delta, lattice.mu
        if is_same_grid and not is_users_bath:
            steps = (*_comparable_steps(start, step, solution), step)[-DEPTH:]
            delta, mu = self._mixed(steps) or (delta, mu)
        # Another grid has other minima, so the search begins anew there.
        is_continued = is_same_grid or is_users_bath
        result = self._fit(omega, delta, mu, start.bath if is_continued else None)

        entry = _history_entry(start, step, solution, result, lattice.is_metal)
        if held is not None:
            entry["held"] = True
        history = (*start.history, entry)
        # A state with a held particle number may not be the ground state, so it cannot end the loop.
        converged = held is None and is_continued and entry["change"] < self.options.convergence
        noise = None
        # What is left of a loop around an exact solver is no noise.
        if held is None and not converged and getattr(solution, "error", None) != 0:
            noise = noise_floor(history, scale=float(np.abs(lattice.delta).max()))
        return State(
            fit=result,
            omega=omega,
            delta=delta,
            impurity=impurity,
            solution=solution,
            history=history,
            converged=converged or noise is not None,
            model=model,
            noise=noise,
            restart=Restart(result.bath, omega, delta, history, mu, steps),
        )

    def _mixed(self, steps: tuple[LoopStep, ...]) -> tuple[Array, float] | None:
        """The next Δ and μ, or None for those of the lattice as they are."""
        last, share = steps[-1], self.options.mixing
        if share is None:
            # The final Δ is to be exactly that of the final Σ.
            return None if last.size < self.options.convergence else anderson(steps)
        if share == 1:
            return None
        return last.delta + share * last.delta_change, last.mu + last.mu_change

    def _embed(self, model: Hubbard, impurity: Impurity, solution: Solution, history: History) -> Embedding:
        def self_energy(z: Array) -> Array:
            return impurity.self_energy(solution.green(z), z)

        if self.density is not None:
            tolerance = 0.1 * self.options.convergence
            model = at_density(model, self_energy(density_frequencies(model)), self.density, tolerance)
        z = 1j * np.append(NEAR_ZERO, REFERENCE_FREQUENCIES)
        near_zero, at_references = np.split(model.hybridization(z, self_energy(z)), [len(NEAR_ZERO)])
        at_zero = delta_at_zero(near_zero)
        # The entries of the first release do not say the phase.
        earlier_phases = [entry["metal"] for entry in history if "metal" in entry]
        metal = is_metal(at_zero, at_references, earlier_phases)
        omega = self.grids.metal if metal else self.grids.insulator
        z = 1j * omega[omega > 0]
        delta = model.hybridization(z, self_energy(z))
        if omega[0] == 0:
            delta = np.concatenate([at_zero[None], delta])
        return Embedding(model.mu, metal, omega, delta)

    def _fit(self, omega: Array, delta: Array, mu: float, init: Bath | ArrayLike | None) -> Fit:
        omega, delta, options = self.grids.arguments_of_fit(omega, delta, self.fit_options)
        if init is None:
            # The option is meant for the fits that have a start.
            options = options | {"local": False}
        # The weight of G₀ and all that concerns Σ need the level. It is the impurity's, and not the bath's.
        level = replace(self.model, mu=mu).hopping
        return fit(omega, delta, init=init, level=level, **options).without_level()


def _comparable_steps(start: Restart, step: LoopStep, solution: Solution) -> tuple[LoopStep, ...]:
    """The earlier steps that say something about this one. Δ jumps where the particle number changes."""
    if not start.steps or start.steps[-1].delta.shape != step.delta.shape:
        return ()
    if start.history[-1].get("electrons") != getattr(solution, "electrons", None):
        return ()
    return start.steps


def _history_entry(
    start: Restart, step: LoopStep, solution: Solution, result: Fit, metal: bool
) -> dict[str, Any]:
    entry: dict[str, Any] = {"iteration": len(start.history) + 1, "change": step.size}
    if start.delta is None:
        # The user's bath follows no known Δ. It is self-consistent if the fit returns it.
        z = 1j * result.omega[result.omega > 0]
        entry["change"] = max(float(np.abs(result.bath(z) - start.bath(z)).max()), abs(step.mu_change))
    turn = step.cosine(start.steps[-1]) if start.steps else None
    if turn is not None:
        entry["turn"] = turn
    entry["error"] = result.error
    entry["nbath"] = result.bath.nbath
    entry["density"] = solution.density
    entry["double_occupancy"] = solution.double_occupancy
    entry["mu"] = step.mu
    entry["metal"] = metal
    electrons = getattr(solution, "electrons", None)
    if electrons is not None:
        entry["electrons"] = electrons
    return entry


def _fitted_delta(start: Restart, omega: Array) -> Array:
    """The Δ that the bath was fitted to. At frequencies where that is not known, the bath stands in."""
    # The bath may have a pole at ω = 0.
    delta = start.bath(1j * np.where(omega == 0, NEAR_ZERO[0], omega))
    if start.delta is not None:
        _, here, there = np.intersect1d(omega, start.omega, return_indices=True)
        delta[here] = start.delta[there]
    return delta


# The frequencies of the loop's fit. They depend on whether the model is a metal or an insulator.

# A metal gets a logarithmic grid, from this frequency or from the lowest that the k points resolve.
LOWEST_IN_METAL = 0.02
METAL_GRID = "log:{lowest}:40:60"
# In a Mott insulator Σ has a pole at ω = 0 while Δ stays finite, so Δ(0) is extrapolated from these.
NEAR_ZERO = np.array([0.04, 0.08])
# Im Δ(0) is compared with Δ at these frequencies, to tell the phase.
REFERENCE_FREQUENCIES = np.array([0.8, 1.6, 3.2])
# In a metal it is at least this share of the largest element.
METALLIC_SHARE = 0.05
# After this many changes of phase the model is at a transition, and stays with the metal's grid.
MOST_PHASE_CHANGES = 3


@dataclass(frozen=True, eq=False)
class Grids:
    """The grid of each phase. A metal's has no ω = 0, since Im Δ jumps there, and no bath can follow that."""

    insulator: Array
    metal: Array

    @classmethod
    def of(cls, model: Hubbard, grid: str | ArrayLike | None, weight: object) -> "Grids":
        insulator = parse_grid(PAPER_GRID if grid is None else grid)
        metal = insulator
        if grid is None and _suits_any_grid(weight):
            metal = parse_grid(METAL_GRID.format(lowest=max(LOWEST_IN_METAL, model.bands.resolution)))
        if _is_infinite_at_zero(weight):
            insulator = insulator[insulator > 0]
        return cls(insulator, metal[metal > 0])

    def arguments_of_fit(
        self, omega: Array, delta: Array, options: dict[str, Any]
    ) -> tuple[Array, Array, dict[str, Any]]:
        """Where a metal lacks the ω = 0 of the grid, that point is put back and `wmin` leaves it out.

        So a list of weights, which has one for ω = 0, suits both phases.
        """
        if self.insulator[0] > 0 or not np.array_equal(omega, self.insulator[1:]):
            return omega, delta, options
        wmin = max(options.get("wmin") or 0, float(omega[0]))
        return self.insulator, np.concatenate([delta[:1], delta]), options | {"wmin": wmin}


def _suits_any_grid(weight: object) -> bool:
    """A formula and the Weiss field do, while a list or a file of weights belongs to one grid."""
    if isinstance(weight, str):
        return weight == "weiss" or is_weight_formula(weight)
    return weight is None or isinstance(weight, int | float)


def _is_infinite_at_zero(weight: object) -> bool:
    """Whether it is, or in the case of the Weiss field of an insulator may be."""
    if not isinstance(weight, str):
        return False
    return weight == "weiss" or (is_weight_formula(weight) and weight_power(weight) > 0)


def delta_at_zero(near_zero: Array) -> Array:
    """Δ(i0⁺) from Δ at NEAR_ZERO. Re Δ is even in ω, and Im Δ is odd, apart from its jump in a metal."""
    near, far = near_zero
    values, vectors = np.linalg.eigh((2 * near - far).imag)
    return np.asarray((4 * near - far).real / 3 + 1j * (vectors * np.minimum(values, 0)) @ vectors.T)


def is_metal(at_zero: Array, at_references: Array, earlier_phases: Sequence[bool]) -> bool:
    """The phase, from Δ(i0⁺), from Δ at REFERENCE_FREQUENCIES, and from the answers of earlier iterations."""
    changes = sum(before != after for before, after in pairwise(earlier_phases))
    if changes >= MOST_PHASE_CHANGES:
        return True
    largest = max(np.abs(at_references).max(), np.abs(at_zero).max())
    return bool(np.abs(at_zero.imag).max() > METALLIC_SHARE * largest)
