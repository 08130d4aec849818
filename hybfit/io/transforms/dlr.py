"""The discrete Lehmann representation (Kaye, Chen and Parcollet, 2022): Δ(iω) = Σ_k c_k / (iω − ε_k).

The coefficients c_k have both signs, so they are no bath, only a compact form of the function. TRIQS gives
the basis by its `levels` βε_k.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.limits import check_limit, check_stored
from hybfit.io.transforms.tau import kernel

# A small basis still gets this many Matsubara frequencies, so that the tail is among them.
LEAST_FREQUENCIES = 200
# A large one gets no more than this many, which bounds the time.
MOST_FREQUENCIES = 20_000


def covering_frequencies(beta: float, levels: Array) -> Array:
    """The Matsubara frequencies up to twice the cutoff of the basis."""
    count = np.clip(np.abs(levels).max() / np.pi, LEAST_FREQUENCIES, MOST_FREQUENCIES)
    return matsubara(beta, int(count))


def evaluate(energies: Array, coefficients: Blockwise, omega: Array) -> Blockwise:
    """The function at the points iω."""
    check_stored(len(omega), coefficients.size, max(coefficients.values.shape[1], len(energies)))
    return coefficients.like(1 / (1j * omega[:, None] - energies) @ coefficients.values)


def from_times(levels: Array, times: Array, values: Blockwise) -> Blockwise:
    """The coefficients of a function that is given at the `times` τ/β. A negative time t stands for 1 + t."""
    check_limit("matrix elements", len(times) * len(levels))
    # K(1 + t, βε) = K(−t, −βε), which keeps the digits of times close to β.
    matrix = np.where(times[:, None] < 0, kernel(np.abs(times), -levels), kernel(np.abs(times), levels))
    return values.like(np.linalg.lstsq(matrix, values.values, rcond=1e-15)[0])


def multiplicities(beta: float, nodes: Array) -> Array:
    """For each node ω, of either sign, the number of positive Matsubara frequencies that lie nearest to |ω|.

    With these weights, a sum over the nodes stands for the sum over all frequencies. Beyond the last node N
    a misfit falls as 1/ω, so all later frequencies together count as much as N more at that node.
    """
    numbers = np.round((np.abs(nodes) * beta / np.pi - 1) / 2)
    distinct, place = np.unique(numbers, return_inverse=True)
    borders = np.concatenate([[-0.5], (distinct[1:] + distinct[:-1]) / 2, [2 * distinct[-1] + 0.5]])
    return np.diff(borders)[place]


def of_levels(energies: Array, levels: Array, beta: float, nodes: Array | None) -> Array:
    """The coefficients of a unit weight at each energy, of shape (levels, energies)."""
    if nodes is None:
        positive = covering_frequencies(beta, levels)
        nodes = np.concatenate([-positive, positive])
    z = 1j * nodes[:, None]
    return np.linalg.lstsq(1 / (z - levels / beta), 1 / (z - energies), rcond=1e-15)[0]
