"""The formats of a bath, and which one an output gets.

A format is a module with a function from a `Job` to what is `Written`, and a line in `FORMATS`.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Generic, NamedTuple, TypeVar

from hybfit.caller import spell
from hybfit.core.bath import Bath
from hybfit.core.interaction import Kanamori
from hybfit.core.results import Fit, Record
from hybfit.errors import InputError
from hybfit.io.native.rounding import rounded_fit, rounded_record
from hybfit.io.writer import HDF5_ENDINGS, Job, Written
from hybfit.options.writing import InteractionOptions
from hybfit.remedies import Remedy

PICTURE_ENDINGS = (".png", ".pdf", ".svg")
# All of EDIpack's formats go by this ending, so it gives way to any format that is asked for.
SHARED_ENDING = ".restart"


class Format(NamedTuple):
    endings: tuple[str, ...]  # of the file names that get this format, in lower case
    write: Callable[[Job], Written]
    rounds: bool = False  # whether it holds a fixed number of decimals
    has_status: bool = False  # whether the file itself says that a result is unfinished
    has_interaction: bool = False
    # Refuses, before the fit, a bath of this structure and number of sites if the format cannot hold it.
    check: Callable[[Bath, int | None], object] | None = None
    # The path of a second file, from that of the first.
    companion: Callable[[str], str | None] | None = None


def on_demand(name: str, *leading: Any) -> Callable[..., Any]:
    """The function `name` within `hybfit.io`, with any `leading` arguments. A call loads its module.

    Loading every writer would add about 15 ms to the start of each command, which uses one or two.
    """
    module, _, function = f"hybfit.io.{name}".rpartition(".")
    return lambda *arguments: getattr(import_module(module), function)(*leading, *arguments)


def _edipack_levels(bath_type: str, *endings: str) -> Format:
    write = on_demand("codes.edipack.formats.write_levels", bath_type)
    return Format(endings, write, check=on_demand("codes.edipack.formats.check_levels", bath_type))


def _edipack_replicas(bath_type: str) -> Format:
    write = on_demand("codes.edipack.formats.write_replicas", bath_type)
    check = on_demand("codes.edipack.formats.check_replicas", bath_type)
    return Format((), write, check=check, companion=on_demand("codes.edipack.basis.basis_path"))


# The first is the default.
FORMATS = {
    "table": Format((".dat", ".txt"), on_demand("native.table.write"), rounds=True, has_status=True),
    "latex": Format((".tex",), on_demand("native.latex.write"), rounds=True, has_status=True),
    "json": Format((".json",), on_demand("native.document.write_json"), has_status=True),
    "h5": Format(HDF5_ENDINGS, on_demand("native.document.write_hdf5"), has_status=True),
    "chain": Format((".chain.json", ".chain.h5"), on_demand("native.chain.write_single")),
    "double-chain": Format(
        (".double-chain.json", ".double-chain.h5"), on_demand("native.chain.write_double")
    ),
    "edipack-normal": _edipack_levels("normal", SHARED_ENDING),
    "edipack-hybrid": _edipack_levels("hybrid"),
    "edipack-replica": _edipack_replicas("replica"),
    "edipack-general": _edipack_replicas("general"),
    "fcidump": Format(
        ("fcidump",),
        on_demand("codes.fcidump.write"),
        has_interaction=True,
        check=on_demand("codes.fcidump.check"),
    ),
    "h0": Format(("h0.in", ".h0"), on_demand("codes.pomerol2dcore.write")),
}
ENDINGS = {name: form.endings for name, form in FORMATS.items()}

Outputs = list[tuple[str, str]]  # paths, each with the name of its format
Result = TypeVar("Result", Fit, Record)


def assign(paths: list[str], chosen: str | None, endings: dict[str, tuple[str, ...]]) -> Outputs:
    """Give each path one of the formats in `endings`, of which the first is the default.

    The `chosen` format rules a single output. Among several it goes to those whose ending names no other.
    Without paths, the output is `-`, which is standard output.
    """
    if chosen is not None and not (isinstance(chosen, str) and chosen in endings):
        raise InputError(
            f"{spell('format')} must be one of {', '.join(endings)}, not {chosen!r}", code="invalid-option"
        )
    paths = paths or ["-"]
    if chosen is not None and len(paths) == 1:
        return [(paths[0], chosen)]
    outputs = [(path, _format_of(path, chosen, endings)) for path in paths]
    if chosen is not None and chosen not in dict(outputs).values():
        example = endings[chosen][0] if endings[chosen] else SHARED_ENDING
        raise InputError(
            f"every output has an ending that names another format than {chosen}",
            Remedy.other(f"add one that does not, such as {spell('output', f'bath{example}')}"),
            Remedy.use("for standard output", output="-"),
            code="conflicting-options",
        )
    return outputs


def _format_of(path: str, chosen: str | None, endings: dict[str, tuple[str, ...]]) -> str:
    name = os.path.basename(path).lower()
    if name.endswith(PICTURE_ENDINGS):
        raise InputError(
            f"{path}: this is the name of a picture, and the output is none",
            Remedy.use("for a picture", plot=...),
            Remedy.other("choose another name"),
            code="invalid-option",
        )
    matches = {ending: form for form in endings for ending in endings[form] if name.endswith(ending)}
    if not matches or (chosen is not None and name.endswith(SHARED_ENDING)):
        return chosen or next(iter(endings))
    # The longest ending counts, so that bath.chain.json is a chain.
    return matches[max(matches, key=len)]


def companions(outputs: Outputs) -> list[str]:
    """The paths of the second files that these outputs bring."""
    paths = [_companion(path, FORMATS[name]) for path, name in outputs]
    return list(dict.fromkeys(filter(None, paths)))


def _companion(path: str, form: Format) -> str | None:
    return None if form.companion is None else form.companion(path)


def interaction_for(outputs: Outputs, options: InteractionOptions) -> Kanamori | None:
    """The interaction that the options give, which one of the outputs must be able to hold."""
    if options.U is None:
        return None
    if not any(FORMATS[name].has_interaction for _, name in outputs):
        raise InputError(
            f"no output has a place for the interaction of {spell('U')}",
            *(Remedy.use(format=name) for name, form in FORMATS.items() if form.has_interaction),
            Remedy.leave_out("U"),
            code="conflicting-options",
        )
    return Kanamori(float(options.U), float(options.J))


@dataclass
class Rendered(Generic[Result]):
    first: Result  # the result as the first output holds it
    contents: dict[str, bytes] = field(default_factory=dict)  # by path
    advice: list[str] = field(default_factory=list)


def render(
    result: Result,
    outputs: Outputs,
    digits: int | None,
    interaction: Kanamori | None = None,
    extra: dict[str, Any] | None = None,
) -> Rendered[Result]:
    """The content of each output. Nothing is written yet. `extra` has more keys for JSON and HDF5."""
    rounded: Any = result
    if any(FORMATS[name].rounds for _, name in outputs):
        if isinstance(result, Fit):
            rounded, digits = rounded_fit(result, digits)
        else:
            rounded, digits = rounded_record(result, digits)
    first_format = FORMATS[outputs[0][1]]
    rendered = Rendered(rounded if first_format.rounds else result)
    for path, name in outputs:
        form = FORMATS[name]
        record = as_record(rounded if form.rounds else result)
        record = replace(record, report=record.report | (extra or {}))
        written = form.write(Job(record, path, digits or 0, interaction))
        rendered.contents[path] = written.content
        if companion := _companion(path, form):
            rendered.contents[companion] = written.companion
        if written.advice and written.advice not in rendered.advice:
            rendered.advice.append(written.advice)
    return rendered


def as_record(result: Bath | Fit | Record) -> Record:
    if isinstance(result, Bath):
        return Record(result)
    return Record.of(result) if isinstance(result, Fit) else result
