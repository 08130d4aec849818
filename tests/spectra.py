"""Exact functions on the real axis, made without the package."""

import numpy as np

ETA = 0.15
MESHES = {
    "even": np.linspace(-7, 7, 401),
    "dense near zero": 0.3 * np.sinh(np.linspace(-3.9, 3.9, 500)),
    "random": np.sort(np.random.default_rng(0).uniform(-7, 7, 700)),
}


def bands(*semicircles):
    """The energies and couplings of a dense bath, from the centre, half width and weight of each band."""
    angles = np.linspace(0, np.pi, 102)[1:-1]
    energies = [centre + half_width * np.cos(angles) for centre, half_width, _ in semicircles]
    couplings = [np.sin(angles) * (2 * weight / 101) ** 0.5 for _, _, weight in semicircles]
    return np.concatenate(energies), np.concatenate(couplings)[:, None]


def on_line(energies, couplings, omega, eta=ETA):
    kernel = 1 / (omega[:, None] + 1j * eta - energies)
    return np.einsum("nl,la,lb->nab", kernel, couplings, couplings.conj())


def spacing_error(bath, exact, omega, eta=ETA):
    """The relative error of `bath` against the energies and couplings `exact`, as an integral."""
    roots = np.sqrt(np.gradient(omega))[:, None, None]
    delta = on_line(*exact, omega, eta)
    return np.linalg.norm(roots * (bath(omega + 1j * eta) - delta)) / np.linalg.norm(roots * delta)
