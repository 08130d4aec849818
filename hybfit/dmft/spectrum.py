"""The periodized spectral function along Γ–X–M–Γ, or Γ–X on the chain, and the local density of states.

A(k, ω) = −Im (1/N_c) Σ_ab exp(−ik·(r_a − r_b)) [ω + iη + μ − h(k) − Σ]⁻¹_ab / π
"""

from dataclasses import dataclass, replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import real_number
from hybfit.dmft.lattice import Hubbard
from hybfit.dmft.loop import State

BROADENING = 0.2
POINTS, ENERGIES = 120, 401


@dataclass(frozen=True, eq=False)
class Spectrum:
    momenta: Array  # (points, 2)
    distance: Array  # along the path
    corners: Array  # the distances of the points named in `labels`
    energies: Array
    weight: Array  # A, shape (points, energies)
    labels: tuple[str, ...]
    dos: Array  # −Im tr G_loc / (π N_c), for one spin


def spectrum(model: Hubbard, state: State, broadening: float = BROADENING) -> Spectrum:
    """Where the loop has adjusted μ, the state's own counts."""
    model = replace(model, mu=state.model.mu)
    real_number("broadening", broadening, above=0)
    assert model.mu is not None
    reach = np.ceil(abs(model.U) / 2 + abs(model.mu - model.U / 2) + 4 * abs(model.tp) + 6)
    energies = reach * np.linspace(-1, 1, ENERGIES)
    z = energies + 1j * broadening
    self_energy = state.self_energy(z)
    shifted = z[:, None, None] * np.eye(model.size) - self_energy
    corners = np.array(model.path["momenta"])
    leg = POINTS // (len(corners) - 1)
    momenta = np.column_stack(
        [np.interp(np.arange(POINTS + 1) / leg, range(len(corners)), each) for each in corners.T]
    )
    distance = np.append(0, np.cumsum(np.linalg.norm(np.diff(momenta, axis=0), axis=1)))
    weight = np.empty((len(momenta), ENERGIES))
    waves = np.exp(1j * momenta @ model.positions.T)
    for row, hopping, wave in zip(weight, model.dispersion(momenta), waves, strict=True):
        row[:] = -(np.linalg.solve(shifted - hopping, wave) @ wave.conj()).imag / (np.pi * model.size)
    dos = -np.einsum("nii->n", model.local_green(z, self_energy)).imag / (np.pi * model.size)
    return Spectrum(momenta, distance, distance[::leg], energies, weight, tuple(model.path["names"]), dos)
