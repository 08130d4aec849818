"""G as a sum of poles, from H in the span of c†ψ and a few of its images (H − E₀ + s)⁻¹ c†ψ.

That is real arithmetic, causal, and good at every imaginary frequency. A spectrum needs images that are
filtered to real energies as well.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, compose
from hybfit.dmft.solvers.dmrg.engine import SHORT, Engine, State

# The shifts s, in units of a sixteenth of the band that the excitations span.
SHIFTS = (8.0, 2.0, 0.3)
# A short chain can afford enough of them to be exact.
MANY_SHIFTS = (16.0, 5.0, 1.6, 0.5, 0.15, 0.05, 0.02)
FILTERS = 6
# Directions of the span with less weight than this are the rounding of its overlaps.
DEPENDENT = 1e-12


@dataclass(frozen=True, eq=False)
class Poles:
    energies: Array
    amplitudes: Array  # poles × cluster sites
    error: float = 0.0

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool) -> Array:
        return (self.amplitudes.T / (z[:, None, None] - self.energies)) @ self.amplitudes


@dataclass(frozen=True, eq=False)
class Ground:
    state: State
    energy: float
    spin: int  # twice
    occupation: Array


def poles(
    engine: Engine, ground: Ground, sign: int, orbitals: Array, bond_dimension: int, for_spectra: bool
) -> Poles:
    """The response to an electron or a hole in `orbitals`, which symmetry keeps apart from the others."""
    electrons = ground.state.info.target.n - ground.spin + sign
    weight = (
        orbitals.T @ (np.eye(len(orbitals)) - ground.occupation if sign > 0 else ground.occupation) @ orbitals
    )
    # An orbital that is quite full or empty has no such response, and block2 holds no state of norm zero.
    values, turn = np.linalg.eigh(weight)
    if values[0] < 1e-10:
        orbitals, weight = orbitals @ turn[:, values >= 1e-10], np.diag(values[values >= 1e-10])
    spins = [
        each
        for each in (ground.spin - 1, ground.spin + 1)
        if 0 <= each <= min(electrons, 2 * engine.model.sites - electrons)
    ]
    parts = [_projected(engine, ground, sign, spin, orbitals, bond_dimension, for_spectra) for spin in spins]
    if not parts or not orbitals.size:
        return Poles(np.zeros(0), np.zeros((0, len(orbitals))))
    energies, amplitudes = map(np.concatenate, zip(*parts, strict=True))
    # Truncation loses a little of the weight, which would give Σ a term that grows as ω.
    restored = _power(amplitudes.T @ amplitudes, -0.5) @ _power(weight, 0.5)
    return Poles(energies, amplitudes @ restored @ orbitals.T)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return compose(np.maximum(values, 1e-14) ** exponent, vectors)


def _projected(
    engine: Engine,
    ground: Ground,
    sign: int,
    spin: int,
    orbitals: Array,
    bond_dimension: int,
    for_spectra: bool,
) -> tuple[Array, Array]:
    model, size = engine.model, orbitals.shape[1]
    band = abs(model.U) + 8 * float(
        np.abs(
            model.one_body[: model.cluster] - np.eye(model.cluster, model.sites) * model.one_body.diagonal()
        ).max(initial=0)
    )
    shifts = band / 16 * np.array(SHIFTS if model.sites > SHORT else MANY_SHIFTS) if band else np.ones(1)
    operators = [engine.shifted(shift - ground.energy) for shift in shifts]
    states: list[State] = []
    firsts = {}
    for index, orbital in enumerate(orbitals.T):
        excited = image = engine.excite(ground.state, orbital, sign, spin, bond_dimension)
        if excited is None:
            continue
        firsts[index] = len(states)
        states.append(excited)
        for operator in operators:
            states.append(image := engine.solve(operator, excited, image, bond_dimension))
        for centre in 0.7 * band * (np.arange(FILTERS * for_spectra) + 1) / FILTERS:
            states.append(
                engine.filtered(operators[-1], excited, centre, 0.5 * band / FILTERS, bond_dimension)
            )
    if not states:
        return np.zeros(0), np.zeros((0, size))
    overlaps, hamiltonian = engine.matrices(states)
    lengths = np.sqrt(overlaps.diagonal())
    values, vectors = np.linalg.eigh(overlaps / lengths / lengths[:, None])
    basis = (vectors / lengths[:, None])[:, values > DEPENDENT] / np.sqrt(values[values > DEPENDENT])
    energies, turn = np.linalg.eigh(basis.T @ (hamiltonian - ground.energy * overlaps) @ basis)
    amplitudes = np.zeros((len(energies), size))
    amplitudes[:, list(firsts)] = (basis @ turn).T @ overlaps[:, list(firsts.values())]
    return ground.energy + energies, amplitudes
