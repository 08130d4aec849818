"""One iteration of the self-consistency loop: bath → Σ → Δ → bath."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.caller import has_value, spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import Fit
from hybfit.dmft.convergence import History, noise_floor
from hybfit.dmft.filling import at_density, density_frequencies
from hybfit.dmft.frequencies import NEAR_ZERO, REFERENCE_FREQUENCIES, Grids, delta_at_zero, is_metal
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.mixing import DEPTH, Step, anderson
from hybfit.dmft.sector_flips import number_to_hold
from hybfit.dmft.state import Restart, State
from hybfit.errors import InputError
from hybfit.options.dmft import LoopOptions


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
        options: dict[str, Any] = self.fit_options | {"weight": "1"}
        return Restart(fit(omega, delta, init=bath, **options).bath, omega, None)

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
        step = Step(old_delta, model.mu, lattice.delta - old_delta, lattice.mu - model.mu)

        is_users_bath = start.delta is None
        is_same_grid = np.array_equal(omega[omega > 0], start.omega[start.omega > 0])
        steps: tuple[Step, ...] = ()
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

    def _mixed(self, steps: tuple[Step, ...]) -> tuple[Array, float] | None:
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
        omega = self.grids.of_phase(metal)
        z = 1j * omega[omega > 0]
        delta = model.hybridization(z, self_energy(z))
        if omega[0] == 0:
            delta = np.concatenate([at_zero[None], delta])
        return Embedding(model.mu, metal, omega, delta)

    def _fit(self, omega: Array, delta: Array, mu: float, init: Bath | ArrayLike | None) -> Fit:
        omega, delta, options = self.grids.arguments_of_fit(omega, delta, self.fit_options)
        if not has_value(options, "weight", "weiss"):
            return fit(omega, delta, init=init, **options)
        level = replace(self.model, mu=mu).hopping
        result = fit(omega, delta, init=init, level=level, **options)
        # The level has only served the weight. It belongs to the impurity, and not to the loop's bath.
        return replace(
            result, bath=replace(result.bath, offset=None), reference=result.reference.minus(level)
        )


def _comparable_steps(start: Restart, step: Step, solution: Solution) -> tuple[Step, ...]:
    """The earlier steps that say something about this one. Δ jumps where the particle number changes."""
    if not start.steps or start.steps[-1].delta.shape != step.delta.shape:
        return ()
    if start.history[-1].get("electrons") != getattr(solution, "electrons", None):
        return ()
    return start.steps


def _history_entry(
    start: Restart, step: Step, solution: Solution, result: Fit, metal: bool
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
