"""A whole DMFT loop in TRIQS, with hybfit as its bath fit: the half-filled Bethe lattice at U = 2.

Run `python examples/triqs_bethe.py` where TRIQS is installed. The solver is TRIQS's own atom_diag. Energies
are in half bandwidths.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from triqs.atom_diag import AtomDiag, atomic_density_matrix, atomic_g_iw, trace_rho_op
from triqs.gf import Gf, MeshImFreq, SemiCircular
from triqs.operators import c, c_dag, n

from hybfit.interop.triqs import discretize_bath  # was: from triqs.gf.tools import discretize_bath

U, BETA, SITES, FREQUENCIES = 2.0, 20.0, 3, 200
SPINS = ("up", "down")


def solve(V: np.ndarray, eps: np.ndarray) -> tuple[Gf, float]:
    """The impurity's G(iω) and double occupancy, for a bath with the same sites for each spin."""
    h = U * n("up", 0) * n("down", 0)
    for spin in SPINS:
        h -= U / 2 * n(spin, 0)
        for site, (energy, coupling) in enumerate(zip(eps, V[0], strict=True), start=1):
            h += energy * n(spin, site)
            h += coupling * (c_dag(spin, 0) * c(spin, site) + c_dag(spin, site) * c(spin, 0))
    atom = AtomDiag(h, [(spin, index) for spin in SPINS for index in range(len(eps) + 1)])
    green = atomic_g_iw(atom, BETA, [("up", 1)], FREQUENCIES)
    pairs = trace_rho_op(atomic_density_matrix(atom, BETA), n("up", 0) * n("down", 0), atom)
    return green["up"], pairs


def loop(
    fit_bath: Callable = discretize_bath, most: int = 40, tolerance: float = 1e-5
) -> tuple[int, float, float]:
    """The number of iterations, the last change of Δ, and the double occupancy."""
    delta = Gf(mesh=MeshImFreq(BETA, "Fermion", FREQUENCIES), target_shape=[1, 1])
    delta << 0.25 * SemiCircular(1.0)
    start = {}
    iterations, change = 0, np.inf
    while change > tolerance and iterations < most:
        iterations += 1
        V, eps, _ = fit_bath(delta, SITES, **start)
        start = {"eps0": eps, "V0": np.ascontiguousarray(V)}
        green, pairs = solve(V, eps)
        # On the Bethe lattice Δ = t² G, with t = 1/2.
        change = np.abs(0.25 * green.data - delta.data).max()
        delta << 0.25 * green
    return iterations, change, pairs


if __name__ == "__main__":
    iterations, change, pairs = loop(partial(discretize_bath, cost="self-energy"))
    print(f"{iterations} iterations, last change {change:.1e}, double occupancy {pairs:.5f}")
