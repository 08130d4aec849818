"""The lattice's density, n = 1 + (2/π) ∫₀^∞ Re tr G_loc(iω) dω / N_c, and the μ that gives a certain one."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.lattice import Hubbard

# Gauss's rule in θ, with ω = scale · tan θ. Its nodes crowd at 0, where a metal has its structure.
NODES = 20


def _rule(model: Hubbard) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    angles, scale = np.pi / 4 * (nodes + 1), 2 + abs(model.U) / 4
    return scale * np.tan(angles), scale * np.pi / 4 * weights / np.cos(angles) ** 2


def frequencies(model: Hubbard) -> Array:
    """The iω at which the functions below need Σ."""
    return 1j * _rule(model)[0]


def density(model: Hubbard, self_energy: Array) -> float:
    omega, weights = _rule(model)
    trace = np.einsum("nii->n", model.local_green(1j * omega, self_energy)).real
    return float(1 + 2 / np.pi * weights @ trace / model.size)


def filled(model: Hubbard, self_energy: Array, goal: float, slack: float) -> Hubbard:
    """The model with the nearest μ at which this Σ gives `goal`. Within `slack` of it, μ stays."""
    from scipy.optimize import brentq

    assert model.mu is not None

    def excess(mu: float) -> float:
        return density(replace(model, mu=mu), self_energy) - goal

    first = excess(model.mu)
    if abs(first) <= slack:
        return model
    near, step = model.mu, -4 * first
    while excess(far := near + step) * first > 0:
        near, step = far, 2 * step
    return replace(model, mu=float(brentq(excess, near, far, xtol=1e-7)))
