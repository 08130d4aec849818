"""`hybfit.write`: the formats of a bath, which one an output gets, and the rounding of those with decimals.

A format is a function from a `Job` to what is `Written`, a line in `FORMATS`, and a word of `BathFormat`.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Pattern
from hybfit.core.orbitals import Spin
from hybfit.core.results import ALLOWED_LOSS, AXIS_KEYS, NEGLIGIBLE, Errors, Fit, Misfit, Record
from hybfit.errors import InputError, Remedy
from hybfit.io.baths import with_spins
from hybfit.io.codes import fcidump, pomerol2dcore
from hybfit.io.codes.edipack import writing as edipack
from hybfit.io.codes.edipack.layout import BathType, basis_path
from hybfit.io.files import HDF5_ENDINGS, Job, Written, check_writable, write_files
from hybfit.io.level import with_level
from hybfit.io.native import document, table
from hybfit.options.baths import MOST_DIGITS, BathFormat, InteractionOptions, StoredLevelOptions, WriteOptions
from hybfit.options.declaration import Path, documents
from hybfit.options.reading import SpinOptions

PICTURE_ENDINGS = (".png", ".pdf", ".svg")
# All of EDIpack's formats go by this ending, so it gives way to any format that is asked for.
SHARED_ENDING = ".restart"

# The paper's tables have this many decimals, and no default has fewer.
PAPER_DIGITS = 4
# Rounding may raise the error of one block, or on the axis that was not fitted, by this factor.
ALLOWED_RISE_OF_A_PART = 1.1
# Without data, a bath is compared with its rounded self on this many frequencies.
COMPARED_FREQUENCIES = 60


class Format(NamedTuple):
    endings: tuple[str, ...]  # of the file names that get this format, in lower case
    write: Callable[[Job], Written]
    rounds: bool = False  # whether it holds a fixed number of decimals
    has_status: bool = False  # whether the file itself says that a result is unfinished
    has_interaction: bool = False
    holds_bosons: bool = False
    # Refuses, before the fit, a bath of this structure and number of sites if the format cannot hold it.
    check: Callable[[Bath, int | None], object] | None = None
    # The path of a second file, from that of the first.
    companion: Callable[[str], str | None] | None = None


def _edipack_levels(bath_type: BathType, *endings: str) -> Format:
    return Format(
        endings, partial(edipack.write_levels, bath_type), check=partial(edipack.check_levels, bath_type)
    )


def _edipack_replicas(bath_type: BathType) -> Format:
    write, check = partial(edipack.write_replicas, bath_type), partial(edipack.check_replicas, bath_type)
    return Format((), write, check=check, companion=basis_path)


# The first is the default. The keys are the words of `BathFormat`.
FORMATS = {
    "table": Format((".dat", ".txt"), table.write_table, rounds=True, has_status=True, holds_bosons=True),
    "latex": Format((".tex",), table.write_latex, rounds=True, has_status=True, holds_bosons=True),
    "json": Format((".json",), document.write_json, has_status=True, holds_bosons=True),
    "h5": Format(HDF5_ENDINGS, document.write_hdf5, has_status=True, holds_bosons=True),
    "chain": Format((".chain.json", ".chain.h5"), document.write_chain),
    "double-chain": Format((".double-chain.json", ".double-chain.h5"), document.write_double_chain),
    "edipack-normal": _edipack_levels("normal", SHARED_ENDING),
    "edipack-hybrid": _edipack_levels("hybrid"),
    "edipack-replica": _edipack_replicas("replica"),
    "edipack-general": _edipack_replicas("general"),
    "fcidump": Format(("fcidump",), fcidump.write, has_interaction=True, check=fcidump.check),
    "h0": Format(("h0.in", ".h0"), pomerol2dcore.write),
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
    # A FCIDUMP goes by its first word too, as in FCIDUMP_U3.6, unless an ending names another format.
    if not matches and "fcidump" in endings and name.startswith("fcidump"):
        matches = {"fcidump": "fcidump"}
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


def interaction_for(outputs: Outputs, options: InteractionOptions) -> InteractionOptions:
    """These options, unless they give an interaction that none of the outputs can hold."""
    if options.U is not None and not any(FORMATS[name].has_interaction for _, name in outputs):
        raise InputError(
            f"no output has a place for the interaction of {spell('U')}",
            *(Remedy.use(format=name) for name, form in FORMATS.items() if form.has_interaction),
            Remedy.leave_out("U"),
            code="conflicting-options",
        )
    return options


def check_formats(outputs: Outputs, sketch: Callable[[], Bath], nbath: int | None) -> None:
    """Refuse, before the fit, formats that cannot hold `nbath` sites with the structure of `sketch()`."""
    for _, name in outputs:
        if not FORMATS[name].holds_bosons:
            _check_statistics(name, sketch())
        if check := FORMATS[name].check:
            check(sketch(), nbath)


def _check_statistics(name: str, bath: Bath) -> None:
    if not FORMATS[name].holds_bosons:
        others = (Remedy.use(format=other) for other, form in FORMATS.items() if form.holds_bosons)
        bath.require_fermions(
            f"the format {name}", "a solver would take its modes for sites of electrons", *others
        )


@dataclass
class Rendered(Generic[Result]):
    first: Result  # the result as the first output holds it
    contents: dict[str, bytes] = field(default_factory=dict)  # by path
    advice: list[str] = field(default_factory=list)


def render(
    result: Result,
    outputs: Outputs,
    digits: int | None,
    interaction: InteractionOptions | None = None,
    extra: dict[str, Any] | None = None,
) -> Rendered[Result]:
    """The content of each output. Nothing is written yet. `extra` has more keys for JSON and HDF5."""
    rounded: Any = result
    if any(FORMATS[name].rounds for _, name in outputs):
        if isinstance(result, Fit):
            rounded, digits = _rounded_fit(result, digits)
        else:
            rounded, digits = _rounded_record(result, digits)
    first_format = FORMATS[outputs[0][1]]
    rendered = Rendered(rounded if first_format.rounds else result)
    for path, name in outputs:
        form = FORMATS[name]
        record = _as_record(rounded if form.rounds else result)
        record = replace(record, report=record.report | (extra or {}))
        _check_statistics(name, record.bath)
        written = form.write(Job(record, path, digits or 0, interaction or InteractionOptions()))
        rendered.contents[path] = written.content
        if companion := _companion(path, form):
            rendered.contents[companion] = written.companion
        if written.advice and written.advice not in rendered.advice:
            rendered.advice.append(written.advice)
    return rendered


def _as_record(result: Bath | Fit | Record) -> Record:
    if isinstance(result, Bath):
        return Record(result)
    return Record.of(result) if isinstance(result, Fit) else result


@documents(WriteOptions, SpinOptions, StoredLevelOptions, InteractionOptions)
def write(
    bath_or_fit: Bath | Fit,
    path: Path,
    format: BathFormat | None = WriteOptions.format,
    *,
    digits: int | None = WriteOptions.digits,
    spins: str | Sequence[Spin] | None = SpinOptions.spins,
    level: Path | ArrayLike | None = StoredLevelOptions.level,
    U: float | None = InteractionOptions.U,
    J: float = InteractionOptions.J,
) -> tuple[str, ...]:
    """Write a bath to a file, whole or not at all.

    Parameters
    ----------
    bath_or_fit : Bath or Fit
        A fit brings its errors, warnings and settings into the formats that have a place for them.
    path : path
        The file, or "-" for standard output.
    {options}

    Returns
    -------
    tuple of str
        Any advice on the input of the solver that reads the file.

    Raises
    ------
    InputError
        If the format cannot hold the bath, or the file cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hybfit
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "FCIDUMP")
    >>> advice = hybfit.write(hybfit.Bath([0.0], [0.5]), path, level=-2, U=4)
    >>> path.read_text().split()[1]
    'NORB=2,NELEC=2,MS2=0,'
    >>> folder.cleanup()
    """
    if not isinstance(bath_or_fit, Bath | Fit):
        raise InputError(f"expected a Bath or a Fit, not {type(bath_or_fit).__name__}", code="invalid-option")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(path).__name__}", code="invalid-option")
    keywords = {"format": format, "digits": digits, "spins": spins, "level": level, "U": U, "J": J}
    with called_with(keywords, offered=keywords):
        digits = WriteOptions.picked_from(keywords).digits
        outputs = assign([os.fsdecode(path)], format, ENDINGS)
        interaction = interaction_for(outputs, InteractionOptions.picked_from(keywords))
        inputs = [os.fsdecode(level)] if isinstance(level, str | os.PathLike) else []
        check_writable([os.fsdecode(path), *companions(outputs)], inputs)
        rendered: Rendered
        if isinstance(bath_or_fit, Fit) and spins is None and level is None:
            # The bath still belongs to the fit's data, on which a rounded table can be measured anew.
            rendered, level_advice = render(bath_or_fit, outputs, digits, interaction), list[str]()
        else:
            record, level_advice = with_level(with_spins(_as_record(bath_or_fit), spins), level)
            rendered = render(record, outputs, digits, interaction)
        write_files(rendered.contents)
    return (*level_advice, *rendered.advice)


# A table has by default the fewest decimals that cost no accuracy.


def _rounded_fit(fit: Fit, digits: int | None) -> tuple[Fit, int]:
    """The rounded bath with errors of its own, and its decimals."""
    if digits is not None:
        bath = _rounded_bath(fit.bath, digits)
        if _has_pole_on_grid(bath, fit):
            raise InputError(
                f"{spell('digits', digits)} rounds an energy to 0, where the grid has a point",
                Remedy.increase("digits"),
                code="conflicting-options",
            )
        return fit.with_bath(bath), digits
    for decimals in range(_fewest_digits(fit.bath), MOST_DIGITS):
        bath = _rounded_bath(fit.bath, decimals)
        if not _has_pole_on_grid(bath, fit):
            rounded = fit.with_bath(bath)
            if _is_as_good(rounded, fit):
                return rounded, decimals
    return fit, MOST_DIGITS


def _fewest_digits(bath: Bath) -> int:
    """The frequency of a mode must not round to 0."""
    if bath.statistics == "boson" and bath.nbath:
        return max(PAPER_DIGITS, int(np.ceil(-np.log10(bath.energies.min()))))
    return PAPER_DIGITS


def _has_pole_on_grid(bath: Bath, fit: Fit) -> bool:
    return bool(fit.omega[0] == 0 and (bath.energies == 0).any())


def _is_as_good(rounded: Fit, exact: Fit) -> bool:
    allowed = max(exact.relative_error * (1 + ALLOWED_LOSS), NEGLIGIBLE)
    if rounded.relative_error > allowed or rounded.status != exact.status:
        return False
    # Neither a weak block nor the self-energy may lose what the total does not show.
    for new, old in zip(rounded.blocks, exact.blocks, strict=True):
        if _has_risen(new.relative_error, old.relative_error, allowed):
            return False
    if _has_risen(rounded.self_energy_error or 0, exact.self_energy_error or 0, allowed):
        return False
    # Nor must the imaginary axis, whose error can be far below that of a fit on the real one.
    if exact.imaginary_axis_error is None or rounded.imaginary_axis_error is None:
        return True
    return not _has_risen(rounded.imaginary_axis_error, exact.imaginary_axis_error, NEGLIGIBLE)


def _has_risen(new_error: float, old_error: float, negligible: float) -> bool:
    return new_error > max(ALLOWED_RISE_OF_A_PART * old_error, negligible)


def _rounded_record(record: Record, digits: int | None) -> tuple[Record, int]:
    """The same without the data: the bath is held against itself, and loses its errors if it has changed."""
    bath, report = record.bath, record.report
    sizes = np.abs(bath.energies[bath.energies != 0])
    omega = (
        np.geomspace(sizes.min() / 10, 10 * sizes.max(), COMPARED_FREQUENCIES) if len(sizes) else np.ones(1)
    )
    diagonal = Pattern(list(np.arange(len(bath.orbitals))[:, None]))
    exact = bath.blockwise(1j * omega, diagonal)
    errors = [report.get(name) for name in ("relative_error", "imaginary_axis_error")]
    least_error = min((error for error in errors if isinstance(error, int | float)), default=0)
    allowed = max(ALLOWED_LOSS * least_error, NEGLIGIBLE)
    for decimals in range(_fewest_digits(bath), MOST_DIGITS) if digits is None else [digits]:
        rounded = _rounded_bath(bath, decimals)
        if Misfit(rounded, omega, exact).errors.relative_error <= allowed:
            return Record(rounded, report), decimals
    unknown_errors = dict.fromkeys([*Errors._fields, "self_energy_error", *AXIS_KEYS])
    return Record(rounded, report | unknown_errors), decimals


def _rounded_bath(bath: Bath, digits: int) -> Bath:
    energies = _rounded(bath.energies, digits)
    if bath.statistics == "boson" and not energies.all():
        raise InputError(
            f"{spell('digits', digits)} rounds the frequency of a mode to 0",
            Remedy.increase("digits"),
            code="conflicting-options",
        )
    order = np.argsort(energies, kind="stable")
    offset = None if bath.offset is None else _rounded(bath.offset, digits)
    couplings = _rounded(bath.couplings, digits)
    return Bath.on(bath.orbital_basis, energies[order], couplings[order], offset, bath.statistics)


def _rounded(values: Array, digits: int) -> Array:
    """The numbers go through text, so that they are what a reader of the table gets."""
    parts = np.array(values, order="C").view(float)
    is_nonzero = parts != 0
    parts[is_nonzero] = [float(f"{part:.{digits}f}") for part in parts[is_nonzero].tolist()]
    # Adding 0.0 turns negative zeros into plain ones.
    return parts.view(values.dtype) + 0.0
