"""The formats of a bath, and which one an output gets."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from hybfit.core.bath import Bath
from hybfit.core.replicas import basis_path
from hybfit.core.results import Fit, Record
from hybfit.errors import InputError
from hybfit.io.codes import one_body
from hybfit.io.codes.edipack import replicas as edipack_replicas
from hybfit.io.codes.edipack import writing as edipack
from hybfit.io.native import table
from hybfit.io.native.chain import chain_document
from hybfit.io.native.document import bath_document, to_hdf5, to_json
from hybfit.io.native.rounding import rounded_fit, rounded_record

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf")


@dataclass(frozen=True)
class Job:
    record: Record
    path: str
    digits: int


@dataclass(frozen=True)
class Format:
    endings: tuple[str, ...]
    write: Callable[[Job], bytes]
    rounds: bool = False
    # Refuses, before the fit, a kind of bath and a number of sites that the format cannot hold.
    check: Callable[[Bath, int | None], object] | None = None
    advice: Callable[[Record], str] | None = None
    # The name of a second file beside an output, and its content.
    companion: tuple[Callable[[str], str | None], Callable[[Record], bytes]] | None = None


def _edipack(kind: str, *endings: str) -> Format:
    levels = edipack.Levels(kind)
    return Format(endings, lambda job: levels.restart(job.record), check=levels.check, advice=levels.advice)


def _replicas(kind: str) -> Format:
    form = edipack_replicas.ReplicaFiles(kind)
    return Format(
        (), lambda job: form.restart(job.record, job.path), check=lambda bath, _: form.replicas(bath),
        advice=form.advice, companion=(basis_path, form.basis),
    )  # fmt: skip


def _chain(job: Job) -> bytes:
    return (to_hdf5 if job.path.lower().endswith(HDF5_ENDINGS) else to_json)(chain_document(job.record.bath))


FORMATS = {
    "table": Format((".dat", ".txt"), lambda job: table.plain(job.record, job.digits), rounds=True),
    "latex": Format((".tex",), lambda job: table.latex(job.record, job.digits), rounds=True),
    "chain": Format((".chain.json", ".chain.h5"), _chain),
    "json": Format((".json",), lambda job: to_json(bath_document(job.record))),
    "h5": Format(HDF5_ENDINGS, lambda job: to_hdf5(bath_document(job.record))),
    "edipack-normal": _edipack("normal", ".restart"),
    "edipack-hybrid": _edipack("hybrid"),
    "edipack-replica": _replicas("replica"),
    "edipack-general": _replicas("general"),
    "fcidump": Format(
        ("fcidump",),
        lambda job: one_body.fcidump(job.record),
        check=lambda bath, _: one_body.spatial(bath),
        advice=one_body.fcidump_advice,
    ),
    "h0": Format(("h0.in", ".h0"), lambda job: one_body.h0(job.record), advice=one_body.h0_advice),
}
ENDINGS = {name: each.endings for name, each in FORMATS.items()}
Result = TypeVar("Result", Fit, Record)


@dataclass
class Rendered(Generic[Result]):
    first: Result  # the result as the first output holds it
    contents: dict[str, bytes] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)


def companions(outputs: list[tuple[str, str]]) -> list[str]:
    """The other files that these outputs bring."""
    paths = (found[0](path) for path, name in outputs if (found := FORMATS[name].companion))
    return list(dict.fromkeys(filter(None, paths)))


def render(
    result: Result, outputs: list[tuple[str, str]], digits: int | None, extra: dict[str, Any] | None = None
) -> Rendered[Result]:
    """Each of `outputs`, a path with its format, as bytes. `extra` has more keys for JSON and HDF5."""
    rounded: Any = result
    if any(FORMATS[name].rounds for _, name in outputs):
        rounded, digits = (
            rounded_fit(result, digits) if isinstance(result, Fit) else rounded_record(result, digits)
        )
    rendered = Rendered(rounded if FORMATS[outputs[0][1]].rounds else result)
    for path, name in outputs:
        form = FORMATS[name]
        held = rounded if form.rounds else result
        record = Record.of(held) if isinstance(held, Fit) else held
        record = replace(record, report=record.report | (extra or {}))
        rendered.contents[path] = form.write(Job(record, path, digits or 0))
        for other in companions([(path, name)]):
            assert form.companion
            rendered.contents[other] = form.companion[1](record)
        rendered.advice += [form.advice(record)] if form.advice else []
    return rendered


def assign(
    paths: list[str], chosen: str | None, endings: dict[str, tuple[str, ...]]
) -> list[tuple[str, str]]:
    """Each output with its format; `-` is standard output, and the first of `endings` the default.

    `chosen` rules a single output. Among several it goes to those whose ending names no other format.
    """
    if chosen is not None and chosen not in endings:
        raise InputError(f"--format must be one of {', '.join(endings)}, not {chosen!r}")
    paths = paths or ["-"]
    if chosen is not None and len(paths) == 1:
        return [(paths[0], chosen)]
    assigned = []
    for path in paths:
        name = os.path.basename(path).lower()
        if name.endswith((".png", ".pdf", ".svg")):
            raise InputError(f"{path}: a picture is written by --plot, not by -o")
        named = next((each for each in endings if name.endswith(endings[each])), None)
        if chosen is not None and (named is None or name.endswith(".restart")):
            named = chosen
        assigned.append((path, named or next(iter(endings))))
    if chosen is not None and chosen not in dict(assigned).values():
        raise InputError(
            f"every -o has an ending that names another format than {chosen}: add one that does not, such as "
            f"bath{(endings[chosen] or ('.restart',))[0]}, or `-o -` for standard output"
        )
    return assigned
