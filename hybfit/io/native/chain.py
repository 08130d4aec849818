"""The bath as a block-tridiagonal chain, by block Lanczos from the impurity.

Δ(z) = offset + T₀ [z − A₀ − T₁ [z − A₁ − …]⁻¹ T₁ᴴ]⁻¹ T₀ᴴ,    A = onsite, T = hopping.
"""

from typing import Any

import numpy as np

from hybfit.core.arrays import Array, dagger, hermitian_part, norm
from hybfit.core.bath import Bath
from hybfit.io.native.document import VERSION, complex_parts, orbital_basis_keys


def chain_document(bath: Bath) -> dict[str, Any]:
    onsite, hopping = [], []
    basis = np.zeros((bath.nbath, 0), bath.couplings.dtype)
    reached = bath.couplings.conj()
    while (shell := _new_directions(reached, basis)).size:
        basis = np.hstack([basis, shell])
        hopping.append(dagger(reached) @ shell)
        reached = bath.energies[:, None] * shell
        onsite.append(hermitian_part(dagger(shell) @ reached))
    return {
        "format": "hybfit-chain",
        "version": VERSION,
        **orbital_basis_keys(bath.orbital_basis),
        "offset": None if bath.offset is None else complex_parts(bath.offset),
        "sizes": [len(each) for each in onsite],
        "onsite": [complex_parts(each) for each in onsite],
        "hopping": [complex_parts(each) for each in hopping],
    }


def _new_directions(vectors: Array, basis: Array) -> Array:
    """Gram-Schmidt column by column, which keeps independent blocks apart and the hoppings triangular."""
    known = basis.shape[1]
    for vector in vectors.T:
        rest = vector
        for _ in range(3):
            rest = rest - basis @ (dagger(basis) @ rest)
        if norm(rest) > 1e-13 * norm(vector) and basis.shape[1] < len(basis):
            basis = np.column_stack([basis, rest / norm(rest)])
    return basis[:, known:]
