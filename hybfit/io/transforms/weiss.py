"""iω − G₀⁻¹ = (h − μ) + Δ."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import Origin
from hybfit.diagnostics.data import total_weight
from hybfit.diagnostics.quantity import other_readings
from hybfit.errors import InputError


def from_weiss(omega: Array, values: Blockwise, origin: Origin) -> Blockwise:
    """`values` is G₀ or G₀⁻¹, as `origin.kind` says."""
    rising = np.flatnonzero(omega > 0)[np.argsort(omega[omega > 0])]
    inverse = _inverted(values) if origin.kind == "weiss" else values
    if len(rising) and not _is_inverse_weiss(omega[rising], inverse[rising]):
        law = "fall as 1/(iω), as G₀" if origin.kind == "weiss" else "grow as iω, as G₀⁻¹"
        advice = other_readings(omega[rising], values.diagonal[rising].mean(axis=1), origin)
        raise InputError(f"the data do not {law} does.{advice}")
    return values.like(1j * omega[:, None] * (values.pattern.rows == values.pattern.columns) - inverse.values)


def _inverted(values: Blockwise) -> Blockwise:
    try:
        with np.errstate(all="ignore"):
            inverse = Blockwise.stacked(
                [np.linalg.inv(part) for part in values.parts()], values.pattern.groups
            )
        if np.isfinite(inverse.values).all():
            return inverse
    except np.linalg.LinAlgError:
        pass
    raise InputError("G₀ is singular, so no Δ follows from it: check which dataset, block and columns it is")


def _is_inverse_weiss(omega: Array, inverse: Blockwise) -> bool:
    """Im G₀⁻¹ = ω − Im Δ lies above ω, and tends to it. A Δ taken for G₀ has its weight in that slope."""
    if not inverse.diagonal[-1].imag.mean() >= 0.5 * omega[-1]:
        return False
    mean = inverse.diagonal.mean(axis=1, keepdims=True)
    weight = total_weight(omega, Blockwise.from_diagonal(1 / np.where(mean == 0, 1, mean)))
    return bool(abs(weight.value[0, 0] - 1) < 0.1 + 20 * weight.doubt)
