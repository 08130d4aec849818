"""All that can be said of data before a fit."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.results import Notice
from hybfit.diagnostics import review
from hybfit.diagnostics.data import acausality, constant, noise_level, tail_start, total_weight
from hybfit.symmetry.finding import find_symmetries


def survey(omega: Array, delta: Blockwise, has_offset: bool) -> tuple[dict[str, Any], list[Notice]]:
    """Findings in plain types, and warnings. None stands for what the data cannot tell."""
    limit, weight, tail = constant(omega, delta), total_weight(omega, delta), tail_start(omega, delta)
    about_offset = review.offset_warning(omega, delta, suspected=tail is not None)
    has_constant = bool(about_offset) or has_offset
    acausal = acausality(omega, delta)
    sample = review.symmetry_sample(delta[review.symmetry_points(omega)].dense(), has_constant)
    findings = {
        "causal": acausal is None,
        "acausality": None if acausal is None else asdict(acausal),
        "noise": noise_level(omega, delta),
        "constant": {"real": limit.value.real.tolist(), "imag": limit.value.imag.tolist()}
        if has_constant
        else None,
        "total_weight": float(np.trace(weight.value).real) if weight.sure else None,
        "wmax": None if tail is None else float(f"{tail:.2g}"),
        "symmetries": list(find_symmetries(sample)),
    }
    warnings = (
        review.acausal_warning(omega, delta)
        + about_offset * (not has_offset)
        + review.tail_warning(omega, delta)
    )
    return findings, warnings
