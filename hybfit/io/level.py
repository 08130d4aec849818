"""The impurity's level h − μ: read from a number, a list, an array or a file, and put into a bath's offset.

An offset can be that level, a constant that was fitted to Δ, or their sum. The settings of the fit say which,
so that the level counts once, and a solver gets the right advice.
"""

import os
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, dagger, direct_sum, hermitian_part, numeric
from hybfit.core.bath import Bath
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.orbitals import NAMBU
from hybfit.core.results import Record
from hybfit.errors import InputError, Remedy, about, with_remedies
from hybfit.io.native.document import complex_parts
from hybfit.io.parsing import json_array, json_complex, parse_table
from hybfit.io.source import Path, opened

# A matrix that was printed with few digits may miss its adjoint by this share of its largest element.
HERMITIAN_RTOL = 1e-5

_LEVEL_ADVICE = {
    "level": "The offset held a level h − μ already, which the given one has replaced.",
    "constant": "The given level has been added to the constant that was fitted to Δ.",
    "unknown": (
        "The given level has been added to the bath's offset. If that came from G₀, it was h − μ already, "
        "which now counts twice."
    ),
}


def read_level(given: Any, orbitals: int, is_nambu: bool = False) -> Array:
    """A Hermitian matrix of shape (orbitals, orbitals).

    In Nambu space the second half of the orbitals are holes. A level h for the particles alone then gives the
    holes −hᵀ.
    """
    with about(spell("level")):
        if isinstance(given, str | os.PathLike):
            values = _from_text_or_file(given, orbitals)
        else:
            values = numeric(given, "the level")
        if is_nambu and max(values.shape, default=1) < orbitals:
            particles = _as_matrix(values, orbitals // 2)
            matrix = direct_sum([particles, -particles.T])
        else:
            matrix = _as_matrix(values, orbitals)
        if np.abs(matrix - dagger(matrix)).max() > HERMITIAN_RTOL * np.abs(matrix).max():
            raise InputError("h − μ must be a Hermitian matrix, with a real diagonal", code="invalid-option")
        return hermitian_part(matrix)


def _from_text_or_file(given: Path, orbitals: int) -> Array:
    if isinstance(given, str):
        try:
            numbers = [float(word) for word in given.replace("−", "-").split(",")]
        except ValueError:
            pass  # It is the name of a file.
        else:
            return numeric(numbers, "the level")
    with opened(given) as source:
        if source.is_numpy:
            return source.array()
        table = parse_table(source.text).values
    if table.shape == (orbitals, 2 * orbitals) and table.dtype.kind != "c":
        # Each element is a pair of columns, Re and Im.
        return np.ascontiguousarray(table).view(complex)
    return table


def _as_matrix(values: Array, orbitals: int) -> Array:
    if values.size == 1:
        return values.item() * np.eye(orbitals)
    if values.shape == (orbitals, orbitals):
        return values
    if values.shape in ((orbitals,), (1, orbitals), (orbitals, 1)):
        return np.diag(values.ravel())
    if values.shape == (2, orbitals // 2, orbitals // 2) and orbitals % 2 == 0:
        # Spin blocks, as `fit` takes them for Δ.
        return direct_sum(list(values))
    raise InputError(
        f"expected one number, one for each of the {orbitals} orbitals, or a {orbitals} × {orbitals} matrix, "
        f"not an array of shape {values.shape}",
        code="invalid-option",
    )


def offset_origin(record: Record) -> Literal["none", "level", "constant", "unknown"]:
    """What the offset is: the impurity's level h − μ, from G₀ or as given, or a constant in a file of Δ."""
    settings = record.report["settings"]
    if record.bath.offset is None:
        return "none"
    if settings.get("kind") in WEISS_KINDS or settings.get("level") is not None:
        return "level"
    return "constant" if "source" in settings else "unknown"


def with_level(record: Record, given: Any) -> tuple[Record, list[str]]:
    """The record with the `given` level, plus any fitted constant, as its offset. Also any advice on that."""
    if given is None:
        return record, []
    bath = record.bath
    bath.require_fermions(spell("level"), "its offset is the bare interaction", Remedy.leave_out("level"))
    level, constant = _level_for(bath, given), fitted_constant(record)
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


def fitted_constant(record: Record) -> Array | None:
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


def impurity_block_advice(record: Record) -> str:
    """Whether the block has the levels h − μ, or still needs them."""
    origin = offset_origin(record)
    if origin == "level" and record.report["settings"].get("level") is None:
        return "The impurity's block is h − μ from G₀ already: add no levels."
    if origin == "level":
        return "The impurity's block holds the level h − μ already: add no levels."
    if origin == "unknown":
        return "The impurity's block is the offset: h − μ if Δ came from G₀, and else to be added to that."
    if origin == "none":
        finding = "The impurity's block is zero: add its levels h − μ."
    else:
        finding = "The impurity's block is the constant in Δ: add the levels h − μ to it."
    return with_remedies(finding, [Remedy.use("to have them added", level=...)])
