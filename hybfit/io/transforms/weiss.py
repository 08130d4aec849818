"""From the Weiss field to the hybridization: iω − G₀⁻¹ = (h − μ) + Δ."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import Origin
from hybfit.diagnostics.data import total_weight
from hybfit.diagnostics.quantity import misread
from hybfit.errors import InputError
from hybfit.remedies import Remedy


def from_weiss(omega: Array, values: Blockwise, origin: Origin) -> Blockwise:
    """`values` is G₀ or G₀⁻¹, as `origin.kind` says, at frequencies of either sign and in any order."""
    rising = np.flatnonzero(omega > 0)[np.argsort(omega[omega > 0])]
    inverse = inverted(values) if origin.kind == "weiss" else values
    if len(rising) and not _is_inverse_weiss(omega[rising], inverse[rising]):
        law = "fall as 1/(iω), as G₀" if origin.kind == "weiss" else "grow as iω, as G₀⁻¹"
        mean = values.diagonal[rising].mean(axis=1)
        raise misread(f"the data do not {law} does", omega[rising], mean, origin)
    identity = np.where(values.pattern.rows == values.pattern.columns, 1.0, 0.0)
    return values.like(1j * omega[:, None] * identity - inverse.values)


def inverted(weiss: Blockwise) -> Blockwise:
    """G₀⁻¹, block by block."""
    try:
        with np.errstate(all="ignore"):
            blocks = [np.linalg.inv(block) for block in weiss.parts()]
        if all(np.isfinite(block).all() for block in blocks):
            return Blockwise.stacked(blocks, weiss.pattern.groups)
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "G₀ is singular, so no Δ follows from it",
        Remedy.other("check which dataset, block and columns it is"),
        code="invalid-data",
    )


def _is_inverse_weiss(omega: Array, inverse: Blockwise) -> bool:
    """Im G₀⁻¹ = ω − Im Δ lies above ω, and tends to it. A Δ taken for G₀ has its weight in that slope."""
    if not inverse.diagonal[-1].imag.mean() >= 0.5 * omega[-1]:
        return False
    mean = inverse.diagonal.mean(axis=1, keepdims=True)
    weight = total_weight(omega, Blockwise.from_diagonal(1 / np.where(mean == 0, 1, mean)))
    return bool(abs(weight.value[0, 0] - 1) < 0.1 + 20 * weight.doubt)
