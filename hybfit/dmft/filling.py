"""The lattice's density, n = 1 + (2/π) ∫₀^∞ Re tr G_loc(iω) dω / N_c, and the μ that gives a certain one."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.hubbard import Hubbard

# The nodes of Gauss's rule in θ, with ω = scale · tan θ. They crowd at 0, where a metal has its structure.
QUADRATURE_NODES = 20


def _quadrature(model: Hubbard) -> tuple[Array, Array]:
    """The frequencies and the weights of the integral."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    angles = np.pi / 4 * (nodes + 1)
    scale = 2 + abs(model.U) / 4
    return scale * np.tan(angles), scale * np.pi / 4 * weights / np.cos(angles) ** 2


def density_frequencies(model: Hubbard) -> Array:
    """The points iω at which the functions below need Σ."""
    omega, _ = _quadrature(model)
    return 1j * omega


def lattice_density(model: Hubbard, self_energy: Array) -> float:
    """The electrons of both spins on each site."""
    omega, weights = _quadrature(model)
    trace = np.einsum("nii->n", model.local_green(1j * omega, self_energy)).real
    return float(1 + 2 / np.pi * weights @ trace / model.size)


def at_density(model: Hubbard, self_energy: Array, density: float, tolerance: float) -> Hubbard:
    """The model with the nearest μ at which this Σ gives `density`. Within `tolerance` of that, μ stays."""
    from scipy.optimize import brentq

    def excess(mu: float) -> float:
        return lattice_density(replace(model, mu=mu), self_energy) - density

    first_excess = excess(model.mu)
    if abs(first_excess) <= tolerance:
        return model
    # Steps that double find an interval in which the excess changes its sign.
    near, step = model.mu, -4 * first_excess
    while excess(near + step) * first_excess > 0:
        near, step = near + step, 2 * step
    return replace(model, mu=float(brentq(excess, near, near + step, xtol=1e-7)))
