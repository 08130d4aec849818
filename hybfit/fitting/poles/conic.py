"""The inner problem as a conic program for Clarabel: one second-order cone, and a PSD cone per pole."""

import numpy as np

from hybfit.core.arrays import Array, compose, hermitian_part, pack, unpack


def solve(triangle: Array, free: Array, real: bool) -> Array | None:
    """argmin ‖R (X − X₀)‖ over X_l ⪰ 0, packed; None if Clarabel does not get there."""
    import clarabel
    from scipy import sparse

    poles, size = len(free), round(free.shape[1] ** 0.5)
    if real:
        column, row = np.tril_indices(size)
        units = np.zeros((len(row), size, size))
        units[np.arange(len(row)), row, column] = units[np.arange(len(row)), column, row] = np.where(
            row == column, 1, 0.5**0.5
        )
        embedded = units
    else:
        units = unpack(np.eye(size**2), real=False)
        embedded = np.block([[units.real, -units.imag], [units.imag, units.real]])
    # Clarabel takes the upper triangle by columns, with off-diagonal elements times √2.
    column, row = np.tril_indices(embedded.shape[-1])
    to_cone = sparse.csc_matrix((embedded[:, row, column] * np.where(row == column, 1, 2**0.5)).T)
    basis = pack(units)
    target = (triangle @ free @ basis.T).ravel()
    scale = float(np.linalg.norm(target)) or 1.0
    unknowns = target.size
    constraints = sparse.bmat(
        [
            [-sparse.eye(1), None],
            [None, sparse.kron(triangle, sparse.eye(len(basis)))],
            [None, -sparse.kron(sparse.eye(poles), to_cone)],
        ],
        format="csc",
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((unknowns + 1, unknowns + 1)),
        np.eye(1, unknowns + 1)[0],
        constraints,
        np.concatenate([[0], target / scale, np.zeros(poles * len(row))]),
        [clarabel.SecondOrderConeT(unknowns + 1)] + [clarabel.PSDTriangleConeT(embedded.shape[-1])] * poles,
        settings,
    ).solve()
    found = scale * np.reshape(solution.x[1:], (poles, -1)) @ basis
    if not np.isfinite(found).all():
        return None
    values, vectors = np.linalg.eigh(hermitian_part(unpack(found, real)))
    return pack(compose(np.maximum(values, 0), vectors))
