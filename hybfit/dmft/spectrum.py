"""The spectral function along a path through the zone, and the local density of states."""

from dataclasses import dataclass, replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.state import State
from hybfit.options.declaration import documents
from hybfit.options.dmft import SpectrumOptions

# The number of real frequencies. It is odd, so that ω = 0 is among them.
FREQUENCIES = 401
# They reach this far beyond the centres of the Hubbard bands: half the widest band, and a margin.
MARGIN = 6


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The result of `spectrum`."""

    momenta: Array
    distance: Array
    corners: Array
    energies: Array
    weight: Array
    labels: tuple[str, ...]
    dos: Array


@documents(SpectrumOptions)
def spectrum(model: Hubbard, state: State, broadening: float = SpectrumOptions.broadening) -> Spectrum:
    """The periodized spectral function along Γ–X–M–Γ, or Γ–X on the chain, and the density of states.

    A(k, ω) = −Im Σ_ab exp(−ik·(r_a − r_b)) [ω + iη + μ − h(k) − Σ]⁻¹_ab / (π N_c)

    The Bethe lattice has no momenta. There `distance` is the band energy ε, from −2t to 2t.

    Parameters
    ----------
    model : Hubbard
        The model. Its μ is replaced by that of the state, which the loop may have adjusted.
    state : State
        An iteration of the loop, usually the last.
    {options}

    Returns
    -------
    Spectrum
        It has the real frequencies `energies`, and for the points of the path their `momenta` of shape
        (points, 2) and their `distance` along it. `weight` is A, of shape (points, energies). `corners` has
        the distances of the points that `labels` names. `dos` is −Im tr G_loc / (π N_c), for one spin.

    Examples
    --------
    >>> from hybfit.dmft import Hubbard, iterate, spectrum
    >>> model = Hubbard((1, 1), U=4, nk=16)
    >>> *_, state = iterate(model, nbath=3)
    >>> bands = spectrum(model, state)
    >>> bands.labels, bands.weight.shape
    (('Γ', 'X', 'M', 'Γ'), (121, 401))
    """
    SpectrumOptions(broadening=broadening)
    model = replace(model, mu=state.model.mu)
    reach = np.ceil(abs(model.U) / 2 + abs(model.mu - model.U / 2) + 4 * abs(model.tp) + MARGIN)
    energies = reach * np.linspace(-1, 1, FREQUENCIES)
    z = energies + 1j * broadening
    self_energy = state.self_energy(z)
    shifted = z[:, None, None] * np.eye(model.size) - self_energy

    path = model.bands.band_path()
    weight = np.empty((len(path.distance), FREQUENCIES))
    for row, hamiltonian, wave in zip(weight, path.hamiltonians, path.waves, strict=True):
        columns = np.broadcast_to(wave[:, None], (FREQUENCIES, model.size, 1))
        green = np.linalg.solve(shifted - hamiltonian, columns)[..., 0] @ wave.conj()
        row[:] = -green.imag / (np.pi * model.size)
    dos = -np.einsum("nii->n", model.local_green(z, self_energy)).imag / (np.pi * model.size)
    return Spectrum(path.momenta, path.distance, path.corners, energies, weight, path.labels, dos)
