"""What a stored solver keeps beside its Δ: the impurity's level, and the broadening."""

import h5py
import numpy as np

from hybfit.core.arrays import Array, dagger, hermitian_part, numeric
from hybfit.io.archives import hdf5
from hybfit.io.codes.triqs.function import Function

# Where cthyb and ctseg keep the one-body part h − μ that goes with a Δ.
LEVEL_PATHS = ("solve_parameters/h_loc0", "solve_params/h_loc0", "last_solve_params/h_loc0")
# Where ForkTPS keeps its η.
BROADENING_PATH = "last_solve_params/eta"


def stored_broadening(solver: h5py.Group) -> float | None:
    return hdf5.scalar(solver, BROADENING_PATH)


def stored_level(solver: h5py.Group, function: Function) -> Array | None:
    """h − μ among the orbitals of the function, or None if the solver has none that suits them."""
    nodes = (hdf5.find(solver, path) for path in LEVEL_PATHS)
    operator = next((node for node in nodes if _is_operator(node)), None)
    if operator is None:
        return None
    terms = _one_body_terms(operator)
    if not terms:
        # The solver had G₀ for its input, which holds the level itself.
        return None
    # An operator's indices are stored with "s" before a string, and "i" before an integer.
    orbitals = [
        (f"s{name}", f"i{index}")
        for name, size in zip(function.names, function.sizes, strict=True)
        for index in range(size)
    ]
    own_blocks = {block for block, _ in orbitals}
    level = np.zeros((len(orbitals), len(orbitals)), complex)
    for (row, column), value in terms.items():
        if row in orbitals and column in orbitals:
            level[orbitals.index(row), orbitals.index(column)] = value
        elif row[0] in own_blocks and column[0] in own_blocks:
            return None
    level = numeric(level, str(operator.name))
    if not np.allclose(level, dagger(level), rtol=1e-6, atol=1e-6 * np.abs(level).max()):
        return None
    return hermitian_part(level if level.imag.any() else level.real)


def _is_operator(node: object) -> bool:
    if not isinstance(node, h5py.Dataset) or "fundamental_operator_set" not in node.attrs:
        return False
    return {"re", "im", "op_indices"} <= set(node.dtype.names or ())


def _one_body_terms(operator: h5py.Dataset) -> dict[tuple[tuple[str, ...], tuple[str, ...]], complex]:
    """The h_ab of Σ h_ab c†_a c_b, by the indices of a and b. It is empty for any other kind of operator."""
    labels = [tuple(map(hdf5.text, row)) for row in operator.attrs["fundamental_operator_set"]]
    terms = {}
    for monomial in hdf5.load(operator):
        # Each factor is its number among the labels, from 1, and is negative for an annihilator.
        factors = [int(number) for number in monomial["op_indices"] if number != 0]
        if not factors:
            continue
        if len(factors) != 2 or not (0 < factors[0] <= len(labels) and 0 < -factors[1] <= len(labels)):
            return {}
        terms[labels[factors[0] - 1], labels[-factors[1] - 1]] = complex(monomial["re"], monomial["im"])
    return terms
