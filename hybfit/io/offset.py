"""The impurity's level h − μ in the offset of a bath that is written."""

from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.orbitals import NAMBU
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.levels import offset_origin
from hybfit.io.level import read_level
from hybfit.io.native.document import complex_parts
from hybfit.io.text.json_files import json_array, json_complex
from hybfit.remedies import Remedy

_LEVEL_ADVICE = {
    "level": "The offset held a level h − μ already, which the given one has replaced.",
    "constant": "The given level has been added to the constant that was fitted to Δ.",
    "unknown": (
        "The given level has been added to the bath's offset. If that came from G₀, it was h − μ already, "
        "which now counts twice."
    ),
}


def with_level(record: Record, given: Any) -> tuple[Record, list[str]]:
    """The record with the `given` level, plus any fitted constant, as its offset. Also any advice on that."""
    if given is None:
        return record, []
    bath = record.bath
    level, constant = _level_for(bath, given), _fitted_constant(record)
    # The settings keep the numbers, so that the level can be told from the constant later.
    settings = record.report["settings"] | {
        "level": complex_parts(level) if level.imag.any() else level.real.tolist(),
        "offset": constant is not None,
    }
    changed = replace(
        record,
        bath=replace(bath, offset=level if constant is None else level + constant),
        report=record.report | {"settings": settings},
    )
    origin = offset_origin(record)
    return changed, [] if origin == "none" else [_LEVEL_ADVICE[origin]]


def _level_for(bath: Bath, given: Any) -> Array:
    return read_level(given, len(bath.orbitals), is_nambu=bath.space == NAMBU)


def _fitted_constant(record: Record) -> Array | None:
    """The part of the offset that belongs to Δ, and so stays when a level is given."""
    settings, offset = record.report["settings"], record.bath.offset
    if offset is None or offset_origin(record) != "level":
        return offset
    # From G₀, all of the offset is h − μ, whether it was given or fitted.
    if settings.get("kind") in WEISS_KINDS or not settings.get("offset"):
        return None
    try:
        return np.asarray(offset - _level_for(record.bath, _stored_numbers(settings["level"])))
    except InputError:
        raise InputError(
            "the offset is the sum of a fitted constant and an earlier level, whose values are not stored",
            Remedy.leave_out("level"),
            Remedy.other(f"fit again with the new {spell('level')}"),
            code="conflicting-options",
        ) from None


def _stored_numbers(stored: Any) -> Array:
    """A level as the settings have it. A file that they name is not read, since it may have changed."""
    if isinstance(stored, dict):
        return json_complex(stored, "the level")
    return json_array(stored.split(",") if isinstance(stored, str) else stored, "the level")
