"""What an iteration ends with, what the next starts from, and the spectrum that follows from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import Fit
from hybfit.dmft.convergence import LoopStep
from hybfit.dmft.hubbard import Hubbard, density_frequencies, lattice_density
from hybfit.dmft.impurity import Impurity, Solution
from hybfit.options.declaration import documents
from hybfit.options.dmft import SpectrumOptions

# The number of real frequencies. It is odd, so that ω = 0 is among them.
FREQUENCIES = 401
# They reach this far beyond the centres of the Hubbard bands: half the widest band, and a margin.
MARGIN = 6


@dataclass(frozen=True, eq=False)
class Restart:
    """All that an iteration starts from. A checkpoint stores it."""

    bath: Bath
    omega: Array
    delta: Array | None  # on `omega`, to which the bath was fitted. A bath that the user gave has none
    history: tuple[dict[str, Any], ...] = ()
    mu: float | None = None
    steps: tuple[LoopStep, ...] = ()  # the last iterations on this grid, which the mixing combines


@dataclass(frozen=True, eq=False)
class State:
    """The end of one iteration: `solution` solves `impurity` and gives `delta`, to which `fit` is fitted.

    Attributes
    ----------
    fit : Fit
        The next bath, with its errors. In the last state its warnings include those of the loop.
    omega : array of shape (frequencies,)
        The imaginary frequencies of the fit.
    delta : complex array of shape (frequencies, N_c, N_c)
        The new Δ, after mixing.
    impurity : Impurity
        The model that was solved, with the bath of the iteration before.
    solution : Solution
        Its ground state, with `density`, `double_occupancy` and `green(z)`.
    history : tuple of dict
        An entry for each iteration so far. Its `change` is the largest difference between an element of the
        lattice's Δ and of the Δ that the solved bath was fitted to, or the change in μ if that is larger.
    converged : bool
        Whether the change is small enough, or has reached the solver's noise.
    model : Hubbard
        The model, with the μ of `impurity`.
    noise : float or None
        The change at which the loop has stopped gaining, if it has.
    Z : float or None
        For a metal, the quasiparticle weight 1 / [1 − Im Σ(iω₀) / ω₀] at the lowest frequency of the fit. For
        a cluster, Σ is the mean over its sites.

    Examples
    --------
    >>> import numpy as np
    >>> from hybfit.dmft import Hubbard, iterate
    >>> *_, state = iterate(Hubbard((1, 1), U=4, nk=16), nbath=3)
    >>> state.converged, round(state.lattice_density, 3)
    (True, 1.0)
    >>> state.self_energy(np.array([1j, 2j])).shape
    (2, 1, 1)
    """

    fit: Fit
    omega: Array
    delta: Array
    impurity: Impurity
    solution: Solution
    history: tuple[dict[str, Any], ...]
    converged: bool
    model: Hubbard
    noise: float | None
    restart: Restart = field(repr=False)

    def self_energy(self, z: Array) -> Array:
        """Σ of the impurity at an array of complex frequencies, of shape (len(z), N_c, N_c)."""
        return self.impurity.self_energy(self.solution.green(z), z)

    @cached_property
    def Z(self) -> float | None:
        if not self.history[-1]["metal"]:
            return None
        # Below the frequencies of the fit, Σ shows the single levels of the bath.
        lowest = self.fit.omega[self.fit.omega > 0][:1]
        local = self.self_energy(1j * lowest)[0].diagonal().mean()
        return float(1 / (1 - local.imag / lowest[0]))

    @cached_property
    def lattice_density(self) -> float:
        """The electrons on each site of the lattice, which has the impurity's Σ."""
        return lattice_density(self.model, self.self_energy(density_frequencies(self.model)))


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
