"""Exact functions and plain files, made without the package."""

import sys
from pathlib import Path

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SAMPLES, TABLES = ROOT / "sample_data", ROOT / "tests/paper_baths"
SAMPLE, SPIN_ORBIT, BETHE = (
    SAMPLES / name for name in ("delta.h5", "t2g_soc_beta40.h5", "bethe_beta100.dat")
)
COMMAND = [sys.executable, "-m", "hybfit"]
PAPER_GRID = np.linspace(0.1, 40, 50)


def matsubara(beta, count):
    return (2 * np.arange(count) + 1) * np.pi / beta


def delta_of(energies, couplings, omega):
    couplings = np.asarray(couplings).reshape(len(energies), -1)
    kernel = 1 / (1j * np.asarray(omega)[:, None] - energies)
    return np.einsum("nl,la,lb->nab", kernel, couplings, couplings.conj())


def random_bath(seed, sites, orbitals, complex_=False):
    """Energies in [−4, 4], none closer than 0.1 to another."""
    random = np.random.default_rng(seed)
    energies = np.sort(random.uniform(-4, 4 - 0.1 * sites, sites)) + 0.1 * np.arange(sites)
    couplings = random.normal(size=(sites, orbitals)) + complex_ * 1j * random.normal(size=(sites, orbitals))
    return energies, 0.5 * (couplings if complex_ else couplings.real)


def semicircle(omega, centre=0.0, width=1.0):
    """Δ of a Bethe lattice with half bandwidth `width`."""
    z = 1j * omega - centre
    return (z - np.sqrt(z - width) * np.sqrt(z + width)) / 2


def with_noise(delta, share, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*delta.shape, 2)) @ [1, 1j]
    return delta + noise * share * np.linalg.norm(delta) / np.linalg.norm(noise)


def sample(name):
    with h5py.File(SAMPLES / f"{name}.h5") as file:
        return file["omega"][()], file["delta"][()]


def columns(omega, values):
    return np.column_stack([omega, np.ascontiguousarray(values, complex).reshape(len(omega), -1).view(float)])


def save(name, omega, values, **options):
    np.savetxt(name, columns(omega, values), **options)
    return Path(name)


def diagonal(values):
    return values[:, :, None] * np.eye(values.shape[1])


def codes(result):
    return {warning.code for warning in result.warnings}


def joined(parts):
    """A complex array from {"real": …, "imag": …}, in JSON or HDF5."""
    return np.array(parts["real"]) + 1j * np.array(parts["imag"])


def close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected) or np.ndim(expected) == 0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def kramers_bath(seed, pairs, orbitals):
    """With T = iσ_y K on two halves of `orbitals` each."""
    energies, couplings = random_bath(seed, pairs, 2 * orbitals, True)
    flip = np.kron([[0, 1], [-1, 0]], np.eye(orbitals))
    return np.tile(energies, 2), np.vstack([couplings, couplings.conj() @ flip.T])


def superconductor(seed, levels, orbitals, omega):
    """Δ of levels with singlet pairing, each coupled to all orbitals."""
    random, delta = np.random.default_rng(seed), 0
    tau3, tau1 = np.diag([1.0, -1]), np.array([[0, 1.0], [1, 0]])
    for energy in 0.3 + np.arange(levels) * random.choice([-0.9, 0.9], levels):
        link = np.kron(tau3, random.uniform(0.2, 0.6, (orbitals, 1)))
        level = 1j * omega[:, None, None] * np.eye(2) - energy * tau3 - random.uniform(0.1, 0.4) * tau1
        delta = delta + link @ np.linalg.inv(level) @ link.T
    return delta


def replicas(seed, count, orbitals, omega, general=False):
    """Δ of complex replicas, with one coupling each or with one for each orbital."""
    random, delta = np.random.default_rng(seed), 0
    for centre in 1.7 * np.arange(count) - 1.5:
        h = 0.3 * random.normal(size=(orbitals, orbitals, 2)) @ [1, 1j]
        coupling = np.diag(random.uniform(0.3, 0.6, orbitals if general else 1) * np.ones(orbitals))
        level = (1j * omega[:, None, None] - centre) * np.eye(orbitals) - h - h.conj().T
        delta = delta + coupling @ np.linalg.inv(level) @ coupling
    return delta


def shell(seed, orbitals, omega):
    """Many weak complex levels, as a band has."""
    random = np.random.default_rng(seed)
    return delta_of(
        random.uniform(-4, 4, 40 * orbitals),
        random.normal(size=(40 * orbitals, orbitals, 2)) @ [0.05, 0.05j],
        omega,
    )
