"""All that can be said of data before a fit."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import is_constant
from hybfit.core.results import Notice
from hybfit.diagnostics import review
from hybfit.diagnostics.data import acausality, constant, noise_level, tail_start, total_weight
from hybfit.symmetry.finding import find_symmetries


def survey(omega: Array, delta: Blockwise, has_offset: bool) -> tuple[dict[str, Any], list[Notice]]:
    """Findings in the types that JSON has, and warnings. None stands for what the data cannot tell.

    `has_offset` says that a constant is expected, as it is in a Δ that came from G₀.
    """
    # A single value at ω = 0 is a constant too, and has no tail to measure.
    if is_constant(delta) or omega[-1] == 0:
        return _findings_without_bath(delta[:1].hermitian_part().dense()[0]), []
    weight, tail = total_weight(omega, delta), tail_start(omega, delta)
    offset_warnings = review.offset_warning(omega, delta, suspected=tail is not None)
    has_constant = has_offset or bool(offset_warnings)
    acausal = acausality(omega, delta)
    sample = review.symmetry_sample(delta[review.symmetry_points(omega)].dense(), has_constant)
    findings = {
        "causal": acausal is None,
        "acausality": None if acausal is None else asdict(acausal),
        "noise": noise_level(omega, delta),
        "constant": _in_parts(constant(omega, delta).value) if has_constant else None,
        "total_weight": float(np.trace(weight.value).real) if weight.sure else None,
        "wmax": None if tail is None else float(f"{tail:.2g}"),
        "symmetries": list(find_symmetries(sample)),
    }
    warnings = review.acausal_warning(omega, delta)
    if not has_offset:
        warnings += offset_warnings
    return findings, warnings + review.tail_warning(omega, delta)


def _findings_without_bath(matrix: Array) -> dict[str, Any]:
    """For a Δ that is this matrix at every frequency."""
    return {
        "causal": True,
        "acausality": None,
        "noise": 0.0,
        "constant": _in_parts(matrix) if matrix.any() else None,
        "total_weight": 0.0,
        "wmax": None,
        "symmetries": [],
    }


def _in_parts(matrix: Array) -> dict[str, Any]:
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
