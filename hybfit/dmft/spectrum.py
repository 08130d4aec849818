"""The periodized spectral function along Γ–X–M–Γ.

A(k, ω) = −Im (1/N_c) Σ_ab exp(−ik·(r_a − r_b)) [ω + iη + μ − h(k) − Σ]⁻¹_ab / π
"""

from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array
from hybfit.dmft.lattice import Hubbard
from hybfit.dmft.loop import State
from hybfit.limits import real_number

BROADENING = 0.2
POINTS_PER_LEG, ENERGIES = 40, 401


@dataclass(frozen=True, eq=False)
class Spectrum:
    momenta: Array  # (points, 2)
    distance: Array  # along the path
    corners: Array  # the distances of Γ, X, M and Γ
    energies: Array
    weight: Array  # A, shape (points, energies)


def spectrum(model: Hubbard, state: State, broadening: float = BROADENING) -> Spectrum:
    real_number("broadening", broadening, above=0)
    assert model.mu is not None
    reach = np.ceil(abs(model.U) / 2 + abs(model.mu - model.U / 2) + 4 * abs(model.tp) + 6)
    energies = reach * np.linspace(-1, 1, ENERGIES)
    z = energies + 1j * broadening
    shifted = z[:, None, None] * np.eye(model.size) - state.self_energy(z)
    corners = np.pi * np.array([[0, 0], [1, 0], [1, 1], [0, 0]])
    along = np.arange(3 * POINTS_PER_LEG + 1) / POINTS_PER_LEG
    momenta = np.column_stack([np.interp(along, range(4), each) for each in corners.T])
    distance = np.append(0, np.cumsum(np.linalg.norm(np.diff(momenta, axis=0), axis=1)))
    weight = np.empty((len(momenta), ENERGIES))
    waves = np.exp(1j * momenta @ model.positions.T)
    for row, hopping, wave in zip(weight, model.dispersion(momenta), waves, strict=True):
        row[:] = -(np.linalg.solve(shifted - hopping, wave) @ wave.conj()).imag / (np.pi * model.size)
    return Spectrum(momenta, distance, distance[::POINTS_PER_LEG], energies, weight)
