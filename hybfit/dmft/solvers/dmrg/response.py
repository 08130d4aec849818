"""G as a sum of poles, from H in the span of c†ψ and a few of its images (H − E₀ + s)⁻¹ c†ψ.

That needs only real arithmetic, is causal, and is good at every imaginary frequency. A spectrum needs images
that are filtered to real energies as well.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, compose
from hybfit.dmft.solvers.basis import Model
from hybfit.dmft.solvers.dmrg.engine import Engine, Mps
from hybfit.dmft.solvers.sectors import Label

# The shifts s, in units of a sixteenth of the band that the excitations span.
SHIFTS = (8.0, 2.0, 0.3)
# A short chain can afford enough of them to be exact.
SHIFTS_FOR_SHORT_CHAINS = (16.0, 5.0, 1.6, 0.5, 0.15, 0.05, 0.02)
# The number of real energies to which the states of a spectrum are filtered.
FILTERS = 6
# Directions of the span with less weight than this are the rounding of its overlaps.
LINEAR_DEPENDENCE = 1e-12
# An orbital with less room than this for an electron, or for a hole, is quite full or empty.
LEAST_WEIGHT = 1e-10


@dataclass(frozen=True, eq=False)
class Poles:
    """A `Response` that is a sum of poles."""

    energies: Array
    amplitudes: Array  # shape (poles, cluster sites)
    error: float = 0.0

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool) -> Array:
        return (self.amplitudes.T / (z[:, None, None] - self.energies)) @ self.amplitudes


@dataclass(frozen=True, eq=False)
class GroundState:
    state: Mps
    energy: float
    label: Label
    occupation: Array  # ⟨c†_a c_b⟩ on the cluster, for one spin


@dataclass(frozen=True, eq=False)
class Excitation:
    """An electron that is added to a ground state, or with `sign` −1 taken from it."""

    engine: Engine
    ground: GroundState
    sign: int
    bond_dimension: int
    for_spectra: bool

    def poles(self, orbitals: Array) -> Poles:
        """The response in the columns of `orbitals`, which symmetry keeps apart from the other orbitals."""
        cluster = len(orbitals)
        occupation = self.ground.occupation
        room = np.eye(cluster) - occupation if self.sign > 0 else occupation
        weight = orbitals.T @ room @ orbitals
        # block2 holds no state of norm zero, so orbitals without any response are left out.
        values, vectors = np.linalg.eigh(weight)
        if values[0] < LEAST_WEIGHT:
            responds = values >= LEAST_WEIGHT
            orbitals, weight = orbitals @ vectors[:, responds], np.diag(values[responds])
        parts = [self._poles_with_spin(orbitals, twice_spin) for twice_spin in self._final_spins()]
        if not parts or not orbitals.size:
            return Poles(np.zeros(0), np.zeros((0, cluster)))
        energies, amplitudes = map(np.concatenate, zip(*parts, strict=True))
        # Truncation loses a little of the weight, which would give Σ a term that grows as ω.
        restoring = _power(amplitudes.T @ amplitudes, -0.5) @ _power(weight, 0.5)
        return Poles(energies, amplitudes @ restoring @ orbitals.T)

    def _final_spins(self) -> list[int]:
        """Twice the spins that the excited states can have."""
        electrons, twice_spin = self.ground.label
        electrons += self.sign
        most_unpaired = min(electrons, 2 * self.engine.model.sites - electrons)
        return [final for final in (twice_spin - 1, twice_spin + 1) if 0 <= final <= most_unpaired]

    def _poles_with_spin(self, orbitals: Array, twice_spin: int) -> tuple[Array, Array]:
        """The energies of H in the span, and their amplitudes with shape (energies, orbitals)."""
        size = orbitals.shape[1]
        states, places = self._spanning_states(orbitals, twice_spin)
        if not states:
            return np.zeros(0), np.zeros((0, size))
        overlaps, hamiltonian = self.engine.matrices(states)
        basis = _orthonormal_basis(overlaps)
        energies, vectors = np.linalg.eigh(basis.T @ (hamiltonian - self.ground.energy * overlaps) @ basis)
        amplitudes = np.zeros((len(energies), size))
        amplitudes[:, list(places)] = (basis @ vectors).T @ overlaps[:, list(places.values())]
        return self.ground.energy + energies, amplitudes

    def _spanning_states(self, orbitals: Array, twice_spin: int) -> tuple[list[Mps], dict[int, int]]:
        """The states, and for each orbital that responds the place of its c†ψ among them."""
        engine, dimension = self.engine, self.bond_dimension
        band = _bandwidth(engine.model)
        operators = [engine.shifted_hamiltonian(shift - self.ground.energy) for shift in self._shifts(band)]
        states: list[Mps] = []
        places = {}
        for index, orbital in enumerate(orbitals.T):
            excited = engine.excite(self.ground.state, orbital, self.sign, twice_spin, dimension)
            if excited is None:
                continue
            places[index] = len(states)
            states.append(excited)
            for operator in operators:
                states.append(engine.solve(operator, excited, guess=states[-1], bond_dimension=dimension))
            if self.for_spectra:
                for energy in 0.7 * band * np.arange(1, FILTERS + 1) / FILTERS:
                    states.append(
                        engine.filtered(operators[-1], excited, energy, 0.5 * band / FILTERS, dimension)
                    )
        return states, places

    def _shifts(self, band: float) -> Array:
        if band == 0:
            return np.ones(1)
        return band / 16 * np.array(SHIFTS_FOR_SHORT_CHAINS if self.engine.is_short else SHIFTS)


def _bandwidth(model: Model) -> float:
    """About how far the excitations reach: U, and eight times the largest hopping of a cluster site."""
    hoppings = model.one_body - np.diag(model.one_body.diagonal())
    return abs(model.U) + 8 * float(np.abs(hoppings[: model.cluster]).max(initial=0))


def _orthonormal_basis(overlaps: Array) -> Array:
    """The coefficients, in columns, of orthonormal combinations of states that have these overlaps."""
    lengths = np.sqrt(overlaps.diagonal())
    values, vectors = np.linalg.eigh(overlaps / lengths / lengths[:, None])
    independent = values > LINEAR_DEPENDENCE
    return np.asarray((vectors / lengths[:, None])[:, independent] / np.sqrt(values[independent]))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return compose(np.maximum(values, 1e-14) ** exponent, vectors)
