"""Large and structured functions, made from fixed seeds."""

from itertools import product

import numpy as np

import hybfit

# The frequencies, and Δ on them.
Data = tuple[np.ndarray, np.ndarray]


def matsubara(beta: float, count: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) * np.pi / beta


def crystal(orbitals: int, ligands: int, beta: float, real: bool = False) -> Data:
    """A narrow d or f shell among ligands from −7 to 5, with random hopping on a cubic lattice."""
    random = np.random.default_rng(orbitals)
    omega = matsubara(beta, 300)
    size = orbitals + ligands
    # One hopping matrix for each direction, weaker for the shell than for the ligands.
    reach = np.repeat([0.4, 0.9], [orbitals, ligands])
    hops = random.normal(size=(3, size, size, 2)) @ ([1, 0] if real else [0.7, 0.7j])
    hops = hops * np.outer(reach, reach) / ligands**0.5
    levels = np.append(random.normal(size=orbitals) / 5, np.linspace(-7, 5, ligands))
    # The Bloch phases of a mesh of 10 × 10 × 10 momenta.
    steps = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10)
    bloch = np.tensordot(np.array(list(product(steps, repeat=3))), hops, 1)
    energies, states = np.linalg.eigh(bloch + bloch.conj().swapaxes(1, 2) + np.diag(levels))
    amplitudes = np.hstack(states[:, :orbitals]) / len(bloch) ** 0.5
    green = np.array([amplitudes / (z - energies.ravel()) @ amplitudes.conj().T for z in 1j * omega])
    delta = (1j * omega[:, None] - levels[:orbitals])[:, None] * np.eye(orbitals) - np.linalg.inv(green)
    if real:
        delta = (delta + delta.swapaxes(1, 2)) / 2
    return omega, delta


def bands(orbitals: int, beta: float) -> Data:
    """A shell that hybridizes with 16 bands, so that its spectrum has a low rank at every energy.

    Each band has 200 levels on a semicircle. Its coupling vector wanders smoothly through the shell.
    """
    random = np.random.default_rng(orbitals)
    omega = matsubara(beta, 300)
    angles = (np.arange(200) + 0.5) * np.pi / 200
    energies, couplings = [], []
    for centre in np.linspace(-7, 5, 16):
        modes = random.normal(size=(4, orbitals, 2)) @ [1, 1j]
        energies.append(centre + random.uniform(0.8, 2) * np.cos(angles))
        couplings.append(np.sin(angles[:, None] * np.arange(1, 5)) @ modes / 60)
    return omega, hybfit.Bath(np.concatenate(energies), np.concatenate(couplings))(1j * omega)


def bethe(omega: np.ndarray, centres: np.ndarray | float = 0.0) -> Data:
    """Semicircles of half width 1, one column for each centre."""
    z = 1j * omega[:, None] - centres
    return omega, (z - np.sqrt(z - 1) * np.sqrt(z + 1)) / 2


def kramers() -> Data:
    """Three orbitals with both spins and no other symmetry."""
    omega, delta = bands(6, 40)
    flip = np.kron([[0, 1], [-1, 0]], np.eye(3))
    return omega, delta + flip @ delta.swapaxes(1, 2) @ flip.T


def nambu() -> Data:
    """A doped band with a gap of 0.15."""
    omega = matsubara(40, 300)
    levels = np.linspace(-1.2, 0.7, 300)
    # Each level becomes a pair of Bogoliubov quasiparticles.
    angles = 0.5 * np.arctan2(0.15, levels)
    upper = np.column_stack([np.cos(angles), -np.sin(angles)]) / 30
    energies = np.hypot(levels, 0.15)
    lower = upper[:, ::-1] * [1, -1]
    bath = hybfit.Bath(np.append(energies, -energies), np.vstack([upper, lower]))
    return omega, bath(1j * omega)
