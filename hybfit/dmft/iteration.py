"""One iteration of the self-consistency loop: bath → Σ → Δ → bath."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.results import Fit
from hybfit.dmft.convergence import History, damped_mixing, noise_floor
from hybfit.dmft.filling import at_density, density_frequencies
from hybfit.dmft.frequencies import NEAR_ZERO, REFERENCE_FREQUENCIES, Grids, delta_at_zero, is_metal
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.impurity import Impurity, Solution, Solver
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
        self.fit_options = fit_options | {"real": True}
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
        return Restart(self._fit(omega, delta, energies).bath, omega, delta, (), mu)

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
        impurity = Impurity(model.hopping, model.U, start.bath)
        solution = self.solver.solve(impurity)
        new = self._embed(model, impurity, solution, start.history)
        omega = new.omega

        old_delta = _fitted_delta(start, omega)
        change = new.delta - old_delta
        mu_change = abs(new.mu - model.mu)
        entry: dict[str, Any] = {"iteration": len(start.history) + 1}
        entry["change"] = max(float(np.abs(change).max()), mu_change)
        turn = _cosine(start.last_change, change)
        if turn is not None:
            entry["turn"] = turn
        history = (*start.history, entry)

        is_users_bath = start.delta is None
        is_same_grid = np.array_equal(omega[omega > 0], start.omega[start.omega > 0])
        delta = new.delta
        if is_same_grid and not is_users_bath:
            mixing = self.options.mixing or damped_mixing(history)
            if mixing != 1:
                delta = old_delta + mixing * change
        # Another grid has other minima, so the search begins anew there.
        is_continued = is_same_grid or is_users_bath
        result = self._fit(omega, delta, start.bath if is_continued else None)
        if is_users_bath:
            # Such a bath follows no known Δ. It is self-consistent if the fit returns it.
            z = 1j * omega[omega > 0]
            entry["change"] = max(float(np.abs(result.bath(z) - start.bath(z)).max()), mu_change)
        entry["error"] = result.error
        entry["nbath"] = result.bath.nbath
        entry["density"] = solution.density
        entry["double_occupancy"] = solution.double_occupancy
        entry["mu"] = model.mu
        entry["metal"] = new.is_metal

        converged = is_continued and entry["change"] < self.options.convergence
        noise = None
        # What is left of a loop around an exact solver is no noise.
        if not converged and getattr(solution, "error", None) != 0:
            noise = noise_floor(history, scale=float(np.abs(new.delta).max()))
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
            restart=Restart(result.bath, omega, delta, history, new.mu, change),
        )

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

    def _fit(self, omega: Array, delta: Array, init: Bath | ArrayLike | None) -> Fit:
        omega, delta, options = self.grids.arguments_of_fit(omega, delta, self.fit_options)
        return fit(omega, delta, init=init, **options)


def _fitted_delta(start: Restart, omega: Array) -> Array:
    """The Δ that the bath was fitted to. At frequencies where that is not known, the bath stands in."""
    # The bath may have a pole at ω = 0.
    delta = start.bath(1j * np.where(omega == 0, NEAR_ZERO[0], omega))
    if start.delta is not None:
        _, here, there = np.intersect1d(omega, start.omega, return_indices=True)
        delta[here] = start.delta[there]
    return delta


def _cosine(first: Array | None, second: Array) -> float | None:
    """The cosine between two changes of Δ, if they can be compared."""
    if first is None or first.shape != second.shape or norm(first) * norm(second) == 0:
        return None
    return float(np.vdot(first, second).real / (norm(first) * norm(second)))
