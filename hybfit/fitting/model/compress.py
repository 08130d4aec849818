"""Replace a long frequency grid by a few dozen weighted nodes with the same cost function.

In x = log ω every kernel 1/(iω − λ) is analytic in the strip |Im x| < π/2, whatever λ. On a panel
of ratio 4 it is therefore a polynomial of degree 17 to about 1e-12. The Gauss rule of the panel's own
points sums products of such polynomials exactly, so for any bath

    Σ_n g_n ‖Δ_n − fit(ω_n)‖² = Σ_j G_j ‖Δ̃_j − fit(Ω_j)‖² + const,

where Δ̃ is the least-squares polynomial of the data.
"""

import numpy as np
from scipy.linalg import solve_triangular

from hybfit.core.arrays import Array, squared_norm

RATIO = 4.0
NODES = 18
# Beyond this a panel's points are too clustered to carry a polynomial of full degree.
MAX_CONDITION = 1e3


def compress(omega: Array, roots: Array, values: Array) -> tuple[Array, Array, Array, float]:
    """Nodes, their root weights, the weighted data on them, and the constant.

    `omega` rises; `roots` is √g; `values` is √g Δ, shape (frequencies, elements).
    """
    panels = []
    stop = len(omega)
    while stop > 0:
        start = int(np.searchsorted(omega, omega[stop - 1] / RATIO))
        part = slice(start, stop)
        panels.append(_panel(omega[part], roots[part], values[part]))
        stop = start
    nodes, weights, reduced, lost = zip(*reversed(panels), strict=True)
    return np.concatenate(nodes), np.concatenate(weights), np.concatenate(reduced), sum(lost)


def _panel(omega: Array, roots: Array, values: Array) -> tuple[Array, Array, Array, float]:
    if len(omega) < 2 * NODES:
        return omega, roots, values, 0.0
    logs = np.log(omega)
    centre, half = (logs[-1] + logs[0]) / 2, (logs[-1] - logs[0]) / 2
    x = (logs - centre) / half
    basis = np.empty((NODES + 1, len(x)))
    basis[0], basis[1] = roots, roots * x
    x *= 2
    for degree in range(2, NODES + 1):
        basis[degree] = x * basis[degree - 1] - basis[degree - 2]
    moments = basis[:-1] @ basis.T
    spectrum = np.linalg.eigvalsh(moments[:, :-1])
    if spectrum[0] * MAX_CONDITION**2 < spectrum[-1]:
        return omega, roots, values, 0.0
    # Golub-Welsch: the nodes are the eigenvalues of x in the orthonormal polynomials.
    whiten = solve_triangular(np.linalg.cholesky(moments[:, :-1]), np.eye(NODES), lower=True)
    times_x = 0.5 * (moments[:, 1:] + moments[:, np.abs(np.arange(NODES) - 1)])
    nodes, vectors = np.linalg.eigh(whiten @ times_x @ whiten.T)
    to_nodes = (vectors * np.sign(vectors[0])).T @ whiten
    flat = np.ascontiguousarray(values).view(float)
    reduced = to_nodes @ (basis[:-1] @ flat)
    rest = basis[:-1].T @ (to_nodes.T @ reduced)
    rest -= flat
    return np.exp(centre + half * nodes), to_nodes @ moments[:, 0], reduced.view(complex), squared_norm(rest)
