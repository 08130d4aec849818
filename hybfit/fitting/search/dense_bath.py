"""A large bath that follows real-axis data closely, as the source of smaller ones.

With Δ(z) = Bᴴ (z − E)⁻¹ B, the data alone give the overlaps of the columns of C_j = (z_j − E)⁻¹ B,

    C_jᴴ C_k = (Δ_jᴴ − Δ_k) / (z_k − conj z_j).

The Cholesky factor of this Pick matrix has those columns in an orthonormal basis. There B follows from
C_jᴴ B = Δ_jᴴ, and E from E C_k = z_k C_k − B. The factor is built with pivoting, so that it needs only as
many columns of the matrix as the bath gets sites, however fine the mesh.
"""

import numpy as np
from scipy.linalg import solve_triangular

from hybfit.core.arrays import Array, dagger, hermitian_part
from hybfit.fitting.nodes import RealAxisNodes
from hybfit.fitting.problem import Problem, Sites

# A pivot under this share of the first is rounding.
SMALLEST_PIVOT = 1e-13
# A remainder that has turned negative shows the errors of the data. A pivot must be this many times as large.
ABOVE_ERRORS = 3.0


def dense_bath(problem: Problem, most: int) -> Sites:
    """A bath of at most `most` sites, which may have complex couplings for real data."""
    nodes = problem.nodes
    assert isinstance(nodes, RealAxisNodes)
    z, delta = nodes.z[nodes.first_real :], problem.values[nodes.first_real :]
    factor, pivots = _pivoted_cholesky(z, delta, most)
    if not len(pivots):
        return Sites(np.zeros(0), np.zeros((0, problem.size), complex))
    if nodes.offset:
        delta = delta - _constant(factor, delta)
    node, orbital = np.divmod(pivots, problem.size)
    triangle = factor[pivots]
    links = solve_triangular(triangle, delta[node, :, orbital].conj(), lower=True)
    products = z[node] * dagger(triangle) - links[:, orbital]
    hamiltonian = hermitian_part(solve_triangular(triangle, dagger(products), lower=True))
    energies, states = np.linalg.eigh(hamiltonian)
    return Sites(energies, states.T @ links.conj())


def _pivoted_cholesky(z: Array, delta: Array, most: int) -> tuple[Array, Array]:
    """L, with a row for each orbital of each node and L Lᴴ close to the Pick matrix, and its pivots."""
    size = delta.shape[-1]
    adjoint = dagger(delta)
    remainder = (-np.einsum("nii->ni", delta).imag / z.imag[:, None]).ravel()
    smallest = SMALLEST_PIVOT * remainder.max()
    # Data that are acausal from the start would else allow no pivot at all.
    acausal = np.minimum(remainder, 0)
    columns = np.zeros((min(most, len(remainder)), len(remainder)), complex)
    pivots: list[int] = []
    for count in range(len(columns)):
        pivot = int(remainder.argmax())
        if remainder[pivot] <= max(smallest, ABOVE_ERRORS * (acausal - remainder).max(), 0):
            break
        node, orbital = divmod(pivot, size)
        column = (adjoint[:, :, orbital] - delta[node, :, orbital]) / (z[node] - z.conj())[:, None]
        columns[count] = column.ravel() - columns[:count, pivot].conj() @ columns[:count]
        columns[count] /= np.sqrt(remainder[pivot])
        remainder = remainder - np.abs(columns[count]) ** 2
        pivots.append(pivot)
    return columns[: len(pivots)].T, np.array(pivots, int)


def _constant(factor: Array, delta: Array) -> Array:
    """The constant c for which C_jᴴ B + c = Δ_jᴴ holds best. The Pick matrix does not see it."""
    size = delta.shape[-1]
    columns = np.hstack([np.tile(np.eye(size), (len(delta), 1)), factor / np.linalg.norm(factor, axis=0)])
    solution = np.linalg.lstsq(columns, dagger(delta).reshape(-1, size), rcond=None)[0]
    return hermitian_part(solution[:size])
