"""JSON, with errors that name their place."""

import json
import re
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.errors import InputError
from hybfit.io.text.table import number

# A string, or a number that ends in its point, as ComCTQMC allows.
_BARE_POINT = re.compile(r'("(?:[^"\\]|\\.)*+")|(?<=\d)\.(?!\d)')


def parse_json(text: str) -> dict[str, Any]:
    if re.search(r"\d\.(?!\d)", text):
        text = _BARE_POINT.sub(lambda match: match[1] or ".0", text)
    try:
        return dict(json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole))
    except json.JSONDecodeError as error:
        cut = "" if text.rstrip().endswith(("}", "`")) else ": the file looks truncated"
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}){cut}"
        ) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) < 40 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"the key {key!r} appears twice with different values")
        found[key] = value
    return found


def json_array(value: Any, name: str) -> Array:
    """Real numbers, which may be in quotes."""

    def unquoted(item: Any, depth: int) -> Any:
        if isinstance(item, list) and depth < 5:
            return [each if type(each) is float else unquoted(each, depth + 1) for each in item]
        found = number(item.strip()) if isinstance(item, str) else item
        if type(found) not in (float, int):
            raise InputError(f"{name} holds {json.dumps(item)[:30]}, which is no number")
        return float(found)  # type: ignore[arg-type]

    return numeric(unquoted(value, 0), name, real=True)


def json_complex(value: Any, name: str) -> Array:
    """From {"real": …, "imag": …}."""
    if not isinstance(value, dict) or not {"real", "imag"} <= value.keys():
        raise InputError(f'{name} must have the keys "real" and "imag"')
    real, imaginary = json_array(value["real"], f"{name}.real"), json_array(value["imag"], f"{name}.imag")
    if real.shape != imaginary.shape:
        raise InputError(
            f"{name} has real parts of shape {real.shape} but imaginary parts of {imaginary.shape}"
        )
    return np.asarray(real + 1j * imaginary)
