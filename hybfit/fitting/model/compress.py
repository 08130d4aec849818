"""Replace a long frequency grid by a few dozen weighted nodes with the same cost function.

In x = log ω every kernel 1/(iω − λ) is analytic in the strip |Im x| < π/2, whatever λ. On a panel
of ratio 4 it is therefore a polynomial of degree 17 to about 1e-12. The Gauss rule of the panel's own
points sums products of such polynomials exactly, so for any bath

    Σ_n g_n ‖Δ_n − fit(ω_n)‖² = Σ_j G_j ‖Δ̃_j − fit(Ω_j)‖² + const,

where Δ̃ is the least-squares polynomial of the data.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hybfit.core.arrays import Array, squared_norm

# The highest frequency of a panel is at most this many times its lowest.
PANEL_RATIO = 4.0
# The nodes of one panel. The polynomials through them follow every kernel to about 1e-12.
PANEL_NODES = 18
# Beyond this condition number, a panel's points are too clustered to carry a polynomial of full degree.
MAX_CONDITION = 1e3


class Compressed(NamedTuple):
    omega: Array  # the nodes Ω
    roots: Array  # √G
    values: Array  # √G Δ̃, of shape (nodes, elements)
    floor: float  # the constant


def compress(omega: Array, roots: Array, values: Array) -> Compressed:
    """`omega` rises, `roots` is √g, and `values` is √g Δ, of shape (frequencies, elements)."""
    panels = []
    stop = len(omega)
    while stop > 0:
        start = int(np.searchsorted(omega, omega[stop - 1] / PANEL_RATIO))
        panels.append(_panel(omega[start:stop], roots[start:stop], values[start:stop]))
        stop = start
    panels.reverse()
    return Compressed(
        omega=np.concatenate([panel.omega for panel in panels]),
        roots=np.concatenate([panel.roots for panel in panels]),
        values=np.concatenate([panel.values for panel in panels]),
        floor=sum(panel.floor for panel in panels),
    )


def _panel(omega: Array, roots: Array, values: Array) -> Compressed:
    """The Gauss rule of one panel. One with few or clustered points is left as it is."""
    unchanged = Compressed(omega, roots, values, 0.0)
    if len(omega) < 2 * PANEL_NODES:
        return unchanged
    logs = np.log(omega)
    centre = (logs[-1] + logs[0]) / 2
    half_width = (logs[-1] - logs[0]) / 2
    basis = _chebyshev((logs - centre) / half_width, roots)
    moments = basis[:-1] @ basis.T
    gram = moments[:, :-1]
    spectrum = np.linalg.eigvalsh(gram)
    if spectrum[0] * MAX_CONDITION**2 < spectrum[-1]:
        return unchanged
    # Golub-Welsch: the nodes are the eigenvalues of x in the orthonormal polynomials.
    orthonormal = solve_triangular(np.linalg.cholesky(gram), np.eye(PANEL_NODES), lower=True)
    times_x = 0.5 * (moments[:, 1:] + moments[:, np.abs(np.arange(PANEL_NODES) - 1)])
    nodes, vectors = np.linalg.eigh(orthonormal @ times_x @ orthonormal.T)
    to_nodes = (vectors * np.sign(vectors[0])).T @ orthonormal
    numbers = np.ascontiguousarray(values).view(float)
    reduced = to_nodes @ (basis[:-1] @ numbers)
    lost = basis[:-1].T @ (to_nodes.T @ reduced)
    lost -= numbers
    return Compressed(
        np.exp(centre + half_width * nodes),
        to_nodes @ moments[:, 0],
        reduced.view(complex),
        squared_norm(lost),
    )


def _chebyshev(x: Array, roots: Array) -> Array:
    """√g T_k(x) for the degrees k from 0 to `PANEL_NODES`, as rows."""
    basis = np.empty((PANEL_NODES + 1, len(x)))
    basis[0] = roots
    basis[1] = roots * x
    twice_x = 2 * x
    for degree in range(2, PANEL_NODES + 1):
        basis[degree] = twice_x * basis[degree - 1] - basis[degree - 2]
    return basis
