"""ComCTQMC's hyb.json: {name: {"real": […], "imag": […]}} on ω_n, n ≥ 0."""

from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.errors import InputError
from hybfit.limits import check_shape
from hybfit.readers.axis import frequencies
from hybfit.readers.json_files import json_array, json_complex, parse_json
from hybfit.readers.layout import arrange, diagonal_like
from hybfit.readers.raw import Raw, Request
from hybfit.readers.source import Source


def read(source: Source, request: Request) -> Raw:
    request.refuse("a JSON file; --block picks a key", "dataset", "imag_first")
    document = parse_json(source.text)
    if str(document.get("format")).startswith("hybfit-"):
        raise InputError("this is a result of hybfit, not Δ: `hybfit eval` turns a bath into Δ")
    if request.kind == "tau":
        raise InputError("--kind tau does not apply to a JSON file, which holds frequencies")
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
    check_shape(len(first), 1 if request.map or request.layout else len(values))
    omega = frequencies(None, first, replace(request, beta=_beta([document, *entries.values()], request)))
    columns = np.column_stack(list(values.values()))
    if request.map or request.layout:
        return Raw("ComCTQMC", omega, [("", arrange(omega, columns, request))])
    for index, (name, like) in enumerate(zip(values, diagonal_like(omega, columns), strict=True)):
        if not like and len(values) > 1 and values[name].any() and not request.block:
            raise InputError(
                f"entry {name!r} (number {index + 1}) is no diagonal element, which has Im Δ < 0: place the "
                "entries with --map FILE, pick some with --block, or insist with --layout diagonal"
            )
    return Raw("ComCTQMC", omega, [(name, each[:, None, None]) for name, each in values.items()])


def _beta(entries: list[dict[str, Any]], request: Request) -> float | None:
    stated = [json_array(entry["beta"], "beta") for entry in entries if entry.get("beta") is not None]
    if any(each.size != 1 or each[0] < 1e-30 for each in map(np.ravel, stated)):
        raise InputError("beta in the file must be one positive number")
    betas = [each.item() for each in stated] + ([] if request.beta is None else [request.beta])
    if betas and max(betas) > min(betas) * (1 + 1e-6):
        where = "the file's entries" if request.beta is None else "the file and --beta"
        raise InputError(f"{where} disagree on β: {min(betas):g} and {max(betas):g}")
    return betas[0] if betas else None
