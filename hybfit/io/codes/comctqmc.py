"""ComCTQMC: `hyb.json` with its distinct functions on ω_n, n ≥ 0, and `params.json`, which places them.

A retarded interaction, under "dyn", is stored in the same way as real lists on ν_n, n ≥ 0.
"""

import os
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import DOWN, SPIN_ORBITAL, UP, Spin, in_order
from hybfit.core.reading import Authority, Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import formula, frequencies, frequency_decision
from hybfit.io.indices import DIAGONAL, placed
from hybfit.io.layout import like_diagonal, matrices
from hybfit.io.names import words
from hybfit.io.parsing import json_array, json_complex, parse_json
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.source import opened

Document = dict[str, Any]

_EXPECTED = 'expected entries such as {"name": {"real": […], "imag": […]}}'


class _Functions(NamedTuple):
    keys: list[str]
    omega: Array
    columns: Array  # frequencies × keys
    source_of_omega: Decision


def read(document: Document, path: str, request: Request) -> Raw:
    if not _is_parameters(document) and not _entries(document, request):
        raise InputError(_EXPECTED, code="unreadable-file")
    request.refuse(f"a JSON file, of which {spell('block')} picks a key", "dataset", "imag_first", "columns")
    if request.axis in ("tau", "real"):
        raise InputError(
            "a JSON file holds Matsubara frequencies",
            Remedy.leave_out("kind"),
            Remedy.leave_out("eta"),
            code="conflicting-options",
        )
    if _is_parameters(document):
        return _from_parameters(document, path, request)
    functions = _functions(document, request, {})
    if request.axes and request.axes[0] != "w":
        raise InputError(
            f"{spell('axes')} must start with w for a JSON file, and go on with the order of its keys",
            code="invalid-option",
        )
    if not request.states_layout:
        return _as_diagonal(functions, request)
    values, blocks, made = matrices(functions.columns, request)
    reading = (made, functions.source_of_omega)
    raw = Raw("ComCTQMC", functions.omega, values, request.axis or "matsubara", reading=reading)
    return replace(raw, blocks=blocks, spins_source="inferred")


def _is_parameters(document: Document) -> bool:
    hybridisation = document.get("hybridisation")
    return isinstance(hybridisation, dict) and "matrix" in hybridisation


def _entries(document: Document, request: Request) -> Document:
    """The members that are functions. Their moments have a real and an imaginary part too."""
    if request.axis == "bosonic":
        lists = {name: entry for name, entry in document.items() if isinstance(entry, list)}
        if lists:
            return {name: {"real": entry, "imag": [0.0] * len(entry)} for name, entry in lists.items()}
    return {
        name: entry
        for name, entry in document.items()
        if isinstance(entry, dict)
        and {"real", "imag"} & {key.lower() for key in entry}
        and not {"moment", "moments"} & set(words(name))
    }


def _functions(document: Document, request: Request, parameters: Document) -> _Functions:
    entries = _entries(document, request)
    if not entries:
        raise InputError(_EXPECTED, code="invalid-data")
    values = {name: json_complex(entry, repr(name)) for name, entry in entries.items()}
    shapes = {name: function.shape for name, function in values.items()}
    first = next(iter(values.values()))
    if first.ndim != 1 or not first.size or len(set(shapes.values())) > 1:
        raise InputError(
            f"the entries must be lists of one length, not of shapes {str(shapes)[:200]}", code="invalid-data"
        )
    beta = _beta([parameters, document, *entries.values()], request)
    omega = frequencies(None, first, replace(request, beta=beta))
    stored_in = f"{formula(request)} with β = {beta:g}" if request.beta is None and beta is not None else None
    columns = np.column_stack(list(values.values()))
    return _Functions(list(values), omega, columns, frequency_decision(omega, stored_in, request))


def _as_diagonal(functions: _Functions, request: Request) -> Raw:
    """`hyb.json` alone, with one orbital for each key."""
    keys, omega, columns, source_of_omega = functions
    reading = (decision("axes", ",".join(DIAGONAL), "inferred", "map"), source_of_omega)
    values = Blockwise.from_diagonal(columns)
    raw = Raw("ComCTQMC", omega, values, request.axis or "matsubara", blocks=tuple(keys), reading=reading)
    if request.block or (raw.axis == "bosonic" and len(keys) == 1):
        return raw
    use_parameters = Remedy.other("read params.json instead, which places them")
    is_off_diagonal = ~like_diagonal(omega, columns) & columns.any(axis=0)
    if raw.axis == "matsubara" and len(keys) > 1 and is_off_diagonal.any():
        index = int(is_off_diagonal.argmax())
        raise InputError(
            f"entry {keys[index]!r} (number {index + 1}) is no diagonal element, which has Im Δ < 0",
            use_parameters,
            Remedy.use("to place the entries", map=...),
            Remedy.use("to pick some", block=...),
            code="ambiguous-input",
        )
    warning = Notice.of(
        "shared-entries",
        f"Each key ({', '.join(keys)[:80]}) is taken as one orbital, but in ComCTQMC it may stand for "
        "several.",
        use_parameters,
        Remedy.use(map=...),
    )
    return replace(raw, warnings=(warning,))


def _from_parameters(parameters: Document, path: str, request: Request) -> Raw:
    request.refuse("params.json, which places the functions itself", "axes", "layout", "map")
    section = parameters.get("dyn" if request.axis == "bosonic" else "hybridisation")
    if not isinstance(section, dict):
        raise InputError(
            'there is no retarded interaction, "dyn"', Remedy.leave_out("statistics"), code="invalid-data"
        )
    matrix, stated = _matrix_of_keys(section.get("matrix")), section.get("functions")
    files: tuple[str, ...] = ()
    if isinstance(stated, dict):
        functions = _functions(stated, request, parameters)
    else:
        files = (_beside(path, stated),)
        with opened(files[0]) as other:
            if not other.is_json:
                raise InputError("this is not the JSON file of ComCTQMC's functions", code="unreadable-file")
            functions = _functions(parse_json(other.text), request, parameters)
    numbers = {key: number for number, key in enumerate(functions.keys, 1)} | {"": 0}
    missing = [key for row in matrix for key in row if key not in numbers]
    if missing:
        raise InputError(
            f"the matrix names the function {missing[0]!r}, but there are only {', '.join(functions.keys)}",
            code="invalid-data",
        )
    blocks = tuple(row[index] for index, row in enumerate(matrix))
    values = placed(functions.columns, np.array([[numbers[key] for key in row] for row in matrix]))
    reading = (decision("axes", "by the matrix of keys", "file", None), functions.source_of_omega)
    raw = Raw("ComCTQMC", functions.omega, values, blocks=blocks, holds="delta", files=files, reading=reading)
    if request.axis == "bosonic":
        return replace(raw, axis="bosonic")
    if isinstance(parameters.get("dyn"), dict):
        warning = Notice.of(
            "retarded-interaction",
            'The impurity also has a retarded interaction, under "dyn". It is no part of Δ, so this bath '
            "leaves it out.",
            Remedy.use("to fit it with modes of its own", statistics="boson"),
        )
        raw = replace(raw, warnings=(warning,))
    spins, spins_source = _spins(parameters, len(matrix))
    return replace(
        raw, names=_names(blocks, spins), spins=spins, spins_source=spins_source, space=SPIN_ORBITAL
    )


def _matrix_of_keys(matrix: Any) -> list[list[str]]:
    def is_row(row: Any) -> bool:
        return isinstance(row, list) and len(row) == len(matrix) and all(isinstance(key, str) for key in row)

    if not isinstance(matrix, list) or not matrix or not all(map(is_row, matrix)):
        raise InputError('the "matrix" must be a square table of keys', code="invalid-data")
    check_limit("orbitals", len(matrix))
    return matrix


def _beside(path: str, name: Any) -> str:
    """A name in a file is not the user's own word, so it may not lead out of that file's folder."""
    if not isinstance(name, str) or not name or not name.isprintable():
        raise InputError('"functions" must name a file, such as hyb.json', code="invalid-data")
    if path == "-":
        raise InputError(
            f"{name} lies beside params.json",
            Remedy.other("give that as a file, and not on standard input"),
            code="unreadable-file",
        )
    folder = os.path.dirname(path) or os.curdir
    other = os.path.join(folder, name)
    if not os.path.realpath(other).startswith(os.path.realpath(folder).rstrip(os.sep) + os.sep):
        raise InputError(
            f"it names {name}, which lies outside its folder and is not read",
            Remedy.other("copy that file there"),
            code="unreadable-file",
        )
    return other


def _spins(parameters: Document, size: int) -> tuple[tuple[Spin, ...], Authority]:
    """From the quantum number Sz, or from a basis that has the spins as its halves."""
    for holder in (parameters, parameters.get("partition"), parameters.get("hloc")):
        numbers = holder.get("quantum numbers") if isinstance(holder, dict) else None
        listed = numbers.get("Sz") if isinstance(numbers, dict) else None
        if isinstance(listed, list) and len(listed) == size:
            by_sign = {1.0: UP, -1.0: DOWN}
            return tuple(by_sign.get(sign) for sign in np.sign(json_array(listed, "Sz")).ravel()), "file"
    basis = parameters.get("basis")
    is_product = (
        isinstance(basis, dict) and "transformation" not in basis and "coupled" not in str(basis.get("type"))
    )
    if is_product and size % 2 == 0:
        return in_order("up-down", size), "inferred"
    return (None,) * size, "file"


def _names(keys: tuple[str, ...], spins: tuple[Spin, ...]) -> tuple[str, ...]:
    """`spin:key`, with a number after those that would be alike."""
    if len(spins) != len(keys):
        raise InputError("Sz must be one number for each orbital", code="invalid-data")
    names = [":".join(filter(None, pair)) for pair in zip(spins, keys, strict=True)]
    counts = Counter(names)
    seen = Counter[str]()
    unique = []
    for name in names:
        unique.append(name if name and counts[name] == 1 else f"{name}:{seen[name]}".lstrip(":"))
        seen[name] += 1
    return tuple(unique)


def _beta(holders: list[Document], request: Request) -> float | None:
    """β from any part of the files that has one, or from the option. All must agree."""
    stated = [json_array(holder["beta"], "beta") for holder in holders if holder.get("beta") is not None]
    if any(beta.size != 1 or beta.item() <= 1e-30 for beta in stated):
        raise InputError("beta in the file must be one positive number", code="invalid-data")
    betas = [beta.item() for beta in stated]
    if request.beta is not None:
        betas.append(request.beta)
    if betas and max(betas) > min(betas) * (1 + 1e-6):
        parties = "the file's entries" if request.beta is None else f"the file and {spell('beta')}"
        raise InputError(
            f"{parties} disagree on β: {min(betas):g} and {max(betas):g}",
            Remedy.leave_out("beta"),
            code="invalid-data",
        )
    return betas[0] if betas else None
