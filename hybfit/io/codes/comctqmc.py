"""ComCTQMC: `hyb.json` with its distinct functions on ω_n, n ≥ 0, and `params.json`, which places them."""

import os
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import DOWN, SPIN_ORBITAL, UP, Spin, in_order
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.io.axis import frequencies
from hybfit.io.layout import arrange, diagonal_like, guess, placed
from hybfit.io.raw import Raw, Request
from hybfit.io.source import Source, opened
from hybfit.io.text.json_files import json_array, json_complex, parse_json


def read(source: Source, request: Request) -> Raw:
    request.refuse("a JSON file; --block picks a key", "dataset", "imag_first", "columns")
    document = parse_json(source.text)
    if str(document.get("format")).startswith("hybfit-"):
        raise InputError("this is a result of hybfit, not Δ: `hybfit eval` turns a bath into Δ")
    if request.axis:
        raise InputError(
            f"--kind {request.axis} does not apply to a JSON file, which holds Matsubara frequencies"
        )
    if isinstance(place := document.get("hybridisation"), dict) and "matrix" in place:
        return _from_parameters(document, source, request)
    keys, omega, columns = _functions(document, request, {})
    if request.map or request.layout:
        return Raw("ComCTQMC", omega, arrange(columns, request, lambda: guess(omega, columns, request)))
    for index, (name, like) in enumerate(zip(keys, diagonal_like(omega, columns), strict=True)):
        if not like and len(keys) > 1 and columns[:, index].any() and not request.block:
            raise InputError(
                f"entry {name!r} (number {index + 1}) is no diagonal element, which has Im Δ < 0: read "
                "params.json instead, place the entries with --map FILE, or pick some with --block"
            )
    message = (
        f"Each key ({', '.join(keys)[:80]}) is taken as one orbital, but in ComCTQMC it may stand for "
        "several. Read params.json instead, which places them, or give --map."
    )
    warnings = () if request.block else (Notice("shared-entries", message),)
    return Raw("ComCTQMC", omega, Blockwise.from_diagonal(columns), blocks=tuple(keys), warnings=warnings)


def _functions(
    document: dict[str, Any], request: Request, parameters: dict[str, Any]
) -> tuple[list[str], Array, Array]:
    """The keys, the frequencies, and a column for each key."""
    entries = {
        name: entry
        for name, entry in document.items()
        if isinstance(entry, dict)
        and {"real", "imag"} & {key.lower() for key in entry}
        and "moment" not in name.lower()
    }
    if not entries:
        raise InputError('expected entries such as {"name": {"real": […], "imag": […]}}')
    values = {name: json_complex(entry, repr(name)) for name, entry in entries.items()}
    shapes = {name: each.shape for name, each in values.items()}
    first = next(iter(values.values()))
    if first.ndim != 1 or not first.size or len(set(shapes.values())) > 1:
        raise InputError(f"the entries must be lists of one length, not of shapes {str(shapes)[:200]}")
    beta = _beta([parameters, document, *entries.values()], request)
    omega = frequencies(None, first, replace(request, beta=beta))
    return list(values), omega, np.column_stack(list(values.values()))


def _from_parameters(parameters: dict[str, Any], source: Source, request: Request) -> Raw:
    request.refuse("params.json, which places the functions itself", "layout", "map")
    matrix, functions = (parameters["hybridisation"].get(key) for key in ("matrix", "functions"))
    rows = matrix if isinstance(matrix, list) and matrix else [None]
    if not all(
        isinstance(row, list) and len(row) == len(rows) and all(type(key) is str for key in row)
        for row in rows
    ):
        raise InputError('the "matrix" of "hybridisation" must be a square table of keys')
    check_limit("orbitals", len(rows))
    files: tuple[str, ...] = ()
    if isinstance(functions, dict):
        keys, omega, columns = _functions(functions, request, parameters)
    else:
        files = (_beside(source, functions),)
        with opened(files[0]) as other:
            if not other.is_json:
                raise InputError("this is not the JSON file of ComCTQMC's functions")
            keys, omega, columns = _functions(parse_json(other.text), request, parameters)
    numbers = {key: index for index, key in enumerate(keys, 1)} | {"": 0}
    if missing := [key for row in matrix for key in row if key not in numbers]:
        raise InputError(
            f"the matrix names the function {missing[0]!r}, but there are only {', '.join(keys)}"
        )
    blocks, spins = tuple(row[index] for index, row in enumerate(matrix)), _spins(parameters, len(matrix))
    return Raw(
        "ComCTQMC", omega, placed(columns, np.array([[numbers[key] for key in row] for row in matrix])),
        blocks=blocks, names=_names(blocks, spins), spins=spins, space=SPIN_ORBITAL, files=files,
    )  # fmt: skip


def _beside(source: Source, name: Any) -> str:
    """A name in a file is not the user's own word, so it may not lead out of that file's folder."""
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError('"functions" under "hybridisation" must name a file, such as hyb.json')
    if source.name == "-":
        raise InputError(f"{name} lies beside params.json, so give that as a file and not on standard input")
    folder = os.path.dirname(source.name) or os.curdir
    path, inside = os.path.join(folder, name), os.path.realpath(folder)
    if not os.path.realpath(path).startswith(inside.rstrip(os.sep) + os.sep):
        raise InputError(
            f"it names {name}, which lies outside its folder and is not read: copy that file there"
        )
    return path


def _spins(parameters: dict[str, Any], size: int) -> tuple[Spin, ...]:
    """From the quantum number Sz, or from a basis that has the spins as its halves."""
    for holder in (parameters, parameters.get("partition"), parameters.get("hloc")):
        numbers = holder.get("quantum numbers") if isinstance(holder, dict) else None
        listed = numbers.get("Sz") if isinstance(numbers, dict) else None
        if isinstance(listed, list) and len(listed) == size:
            return tuple(
                UP if each > 0 else DOWN if each < 0 else None for each in json_array(listed, "Sz").ravel()
            )
    basis = parameters.get("basis")
    plain = (
        isinstance(basis, dict) and "transformation" not in basis and "coupled" not in str(basis.get("type"))
    )
    return in_order("up-down", size) if plain and size % 2 == 0 else (None,) * size


def _names(keys: tuple[str, ...], spins: tuple[Spin, ...]) -> tuple[str, ...]:
    """`spin:key`, with a number after those that would be alike."""
    names = [":".join(filter(None, pair)) for pair in zip(spins, keys, strict=True)]
    counts, seen, unique = Counter(names), Counter[str](), []
    for name in names:
        unique.append(name if name and counts[name] == 1 else f"{name}:{seen[name]}".lstrip(":"))
        seen[name] += 1
    return tuple(unique)


def _beta(entries: list[dict[str, Any]], request: Request) -> float | None:
    stated = [json_array(entry["beta"], "beta") for entry in entries if entry.get("beta") is not None]
    if any(each.size != 1 or each[0] < 1e-30 for each in map(np.ravel, stated)):
        raise InputError("beta in the file must be one positive number")
    betas = [each.item() for each in stated] + ([] if request.beta is None else [request.beta])
    if betas and max(betas) > min(betas) * (1 + 1e-6):
        where = "the file's entries" if request.beta is None else "the file and --beta"
        raise InputError(f"{where} disagree on β: {min(betas):g} and {max(betas):g}")
    return betas[0] if betas else None
