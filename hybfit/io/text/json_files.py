"""JSON, with errors that name their place."""

import json
import re
from typing import Any, NamedTuple

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import check_limit
from hybfit.errors import InputError
from hybfit.io.text.dialect import number

# A string, or the point of a number that ends in it, as ComCTQMC allows.
_BARE_POINT = re.compile(r'("(?:[^"\\]|\\.)*+")|(?<=\d)\.(?!\d)')
# Python takes quadratic time over a whole number that is very long, so such a one becomes a float.
MOST_DIGITS = 39
# No array that hybfit reads has more indices.
DEEPEST = 5


class JsonFile(NamedTuple):
    path: str
    document: dict[str, Any]


def parse_json(text: str) -> dict[str, Any]:
    # Each number takes far more memory than its text, so a file with too many is refused unparsed.
    check_limit("matrix elements", text.count(",") // 2)
    if re.search(r"\d\.(?!\d)", text):
        text = _BARE_POINT.sub(lambda match: match[1] or ".0", text)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg})"
        if not text.rstrip().endswith(("}", "`")):
            cause += ": the file looks truncated"
        raise InputError(cause, code="unreadable-file") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply", code="unreadable-file") from None
    if not isinstance(document, dict):
        raise InputError("expected a JSON object, in braces", code="unreadable-file")
    return document


def _whole_number(digits: str) -> int | float:
    return int(digits) if len(digits) <= MOST_DIGITS else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"the key {key!r} appears twice with different values", code="unreadable-file")
        found[key] = value
    return found


def json_array(value: Any, name: str) -> Array:
    """An array of real numbers, which may be in quotes."""

    def as_floats(item: Any, depth: int) -> Any:
        if isinstance(item, list) and depth < DEEPEST:
            return [member if type(member) is float else as_floats(member, depth + 1) for member in item]
        found: Any = number(item.strip()) if isinstance(item, str) else item
        # To Python, true and false are whole numbers too.
        if type(found) not in (float, int):
            raise InputError(f"{name} holds {json.dumps(item)[:30]}, which is no number", code="invalid-data")
        return float(found)

    return numeric(as_floats(value, 0), name, real=True)


def json_complex(value: Any, name: str) -> Array:
    """A complex array from {"real": …, "imag": …}."""
    if not isinstance(value, dict) or not {"real", "imag"} <= value.keys():
        raise InputError(f'{name} must have the keys "real" and "imag"', code="invalid-data")
    real = json_array(value["real"], f"{name}.real")
    imaginary = json_array(value["imag"], f"{name}.imag")
    if real.shape != imaginary.shape:
        raise InputError(
            f"{name} has real parts of shape {real.shape} but imaginary parts of {imaginary.shape}",
            code="invalid-data",
        )
    return np.asarray(real + 1j * imaginary)
