"""Data and fits in words, for the summaries."""

from decimal import ROUND_FLOOR, Context
from itertools import groupby
from textwrap import shorten

import numpy as np

from hybfit.caller import spell
from hybfit.cli.files import Input
from hybfit.cli.terminal import say, summary, warn
from hybfit.core.bath import Bath
from hybfit.core.grids import describe_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import LIMITS
from hybfit.core.reading import Decision
from hybfit.core.results import Fit
from hybfit.errors import Remedy, with_remedies
from hybfit.fitting.blocks import Block

Rows = list[tuple[str, str]]  # labels, each with its text
# The summary shows at most so many blocks, and so many elements of the offset.
MOST_BLOCKS = 14
MOST_LEVELS = 12
# From this relative error on the real axis, a fit of the imaginary axis alone is no picture of the spectrum.
LARGE_ON_REAL_AXIS = 0.05
BOTH_AXES = Remedy.use(
    "only if your solver needs Δ itself in real time or frequency: with few sites it can double the error of "
    "the interacting spectrum",
    axis="both",
)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def site_or_mode(bath: Bath) -> str:
    return "mode" if bath.statistics == "boson" else "site"


def data_rows(source: Input, data: Hybridization, omega: np.ndarray, blocks: list[Block]) -> Rows:
    """What was read. `omega` is the grid that is fitted."""
    origin = [data.format]
    if data.dataset:
        origin.append(data.dataset)
    if data.offset:
        origin.append("Δ from G₀")
    rows = [("read", f"{source.name} ({', '.join(origin)})")]
    rows += _under(
        "inferred", [_in_words(decision) for decision in data.reading if decision.source == "inferred"]
    )
    rows.append(("orbitals", _orbitals(len(data.orbitals), blocks)))
    if any(data.spins):
        rows.append(("spins", _spins(data)))
    grid = describe_grid(omega, data.statistics == "boson")
    rows.append(("frequencies", f"{len(omega)} from {omega[0]:.6g} to {omega[-1]:.6g} ({grid})"))
    return rows


def _under(label: str, lines: list[str]) -> Rows:
    """Several lines with one label, which stands beside the first."""
    return [(label if index == 0 else "", line) for index, line in enumerate(lines)]


def _in_words(decision: Decision) -> str:
    value = decision.value
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, float):
        value = f"{value:.6g}"
    elif isinstance(value, list | tuple):
        value = shorten(", ".join(map(str, value)), 80, placeholder=" …")
    if decision.option is None:
        return f"{decision.what}: {value}"
    return f"{decision.what}: {value} ({decision.option} overrides this)"


def _orbitals(count: int, blocks: list[Block]) -> str:
    """Such as "6; blocks: 2 equal 2×2, 1×1; Δ has rank 5"."""
    text = str(count)
    if sum(len(block.copies) for block in blocks) > 1:
        text += f"; blocks: {shorten(', '.join(map(_block_shape, blocks)), 100, placeholder=' …')}"
    relations = [block.relation for block in blocks if block.relation]
    if relations:
        text += f" ({len(relations)} from another by {' or '.join(dict.fromkeys(relations))}: fitted once)"
    idle = count - sum(len(block.copies) * block.problem.size for block in blocks)
    if idle > 0:
        # These may be orbitals, or combinations of them.
        text += f"; Δ has rank {count - idle}"
    return text


def _block_shape(block: Block) -> str:
    shape = f"{block.problem.size}×{block.problem.size}"
    return shape if len(block.copies) == 1 else f"{len(block.copies)} equal {shape}"


def _spins(data: Hybridization) -> str:
    runs = []
    for spin, orbitals in groupby(data.spins):
        count, name = len(list(orbitals)), spin or "unknown"
        runs.append(name if count == 1 else f"{count} {name}")
    return shorten(", ".join(runs), 80, placeholder=" …")


def block_rows(fit: Fit) -> Rows:
    """All blocks, or of many the worst."""
    blocks, unit = fit.blocks, site_or_mode(fit.bath)
    if len(blocks) < 2:
        return []
    shown = list(blocks)
    if len(blocks) > MOST_BLOCKS:
        shown = sorted(blocks, key=lambda block: -block.relative_error)[:MOST_BLOCKS]
    lines = []
    for block in shown:
        names = shorten(" ".join(block.orbitals), 50, placeholder=" …")
        lines.append(f"{counted(block.nbath, unit)}, relative error {block.relative_error:.2e}: {names}")
    if len(shown) < len(blocks):
        lines.append(f"and {len(blocks) - len(shown)} with smaller errors")
    return _under("blocks", lines)


def bath_row(bath: Bath) -> tuple[str, str]:
    if bath.statistics == "boson":
        return "bath", counted(bath.nbath, "bosonic mode")
    if not bath.nbath:
        return "bath", "no sites"
    kind = "complex" if bath.couplings.dtype.kind == "c" else "real"
    text = f"{counted(bath.nbath, 'site')} on {counted(len(bath.poles), 'pole')}, {kind} couplings"
    if bath.replicas is not None:
        text += (
            f"; {counted(len(bath.replicas.couplings), 'replica')} on a basis of {len(bath.replicas.basis)}"
        )
    return "bath", text


def error_row(error: float, relative: float, largest: float) -> tuple[str, str]:
    return "error", f"{error:.4e}   relative {relative:.4e}   max {largest:.4e}"


def self_energy_rows(fit: Fit) -> Rows:
    if fit.self_energy_error is None:
        if fit.bath.statistics == "boson" or fit.bath.offset is not None or not fit.blocks:
            return []
        return [("self-energy", f"no estimate, which for a matrix needs {spell('level')}")]
    where = " in the worst block" if len(fit.blocks) > 1 else ""
    return [("self-energy", f"estimated relative error {fit.self_energy_error:.1e}{where}")]


def axis_rows(fit: Fit) -> Rows:
    """For real-axis data: the error on each axis, and the time up to which the bath holds."""
    if fit.real_axis is None:
        return []
    if fit.real_axis_error is None:
        on_real_axis = with_remedies(
            "no error, since the data have no broadening", [Remedy.use(broadening=...)]
        )
    else:
        on_real_axis = f"relative error {fit.real_axis_error:.4e} on ω + {fit.real_axis.broadening:g}i"
        if fit.axis == "imaginary" and fit.real_axis_error > LARGE_ON_REAL_AXIS:
            on_real_axis = with_remedies(on_real_axis, [BOTH_AXES])
    rows = [("real axis", on_real_axis), ("imaginary axis", f"relative error {fit.imaginary_axis_error:.4e}")]
    if fit.valid_time is not None:
        rows.append(("valid time", f"Δ(t) holds to 5 % of Δ(0) up to t = {fit.valid_time:.3g}"))
    return rows


def bound_rows(fit: Fit) -> Rows:
    if fit.bound is None or not fit.bath.nbath:
        return []
    # Rounded down, so that the sentence stays true.
    least = float(Context(3, ROUND_FLOOR).create_decimal(fit.bound.error))
    sites = counted(fit.bound.nbath, site_or_mode(fit.bath))
    if least:
        lines = [f"no bath of {sites} has an error below {least:.2e} ({least / fit.error:.0%} of this one)"]
    else:
        lines = [f"none above 0 can be proven for {sites}"]
    if fit.least_nbath is not None and fit.least_nbath <= LIMITS["sites"]:
        lines.append(f"this tolerance needs at least {counted(fit.least_nbath, site_or_mode(fit.bath))}")
    elif fit.least_nbath is not None:
        lines.append("no bath of any size meets this tolerance")
    return _under("bound", lines)


def show_fit(fit: Fit, before: Rows, advice: list[str], quiet: bool, unfinished: str | None = None) -> None:
    """`unfinished` replaces the usual explanation of the status."""
    bath = fit.bath
    rows = [
        bath_row(bath),
        error_row(fit.error, fit.relative_error, fit.max_error),
        *self_energy_rows(fit),
        *axis_rows(fit),
        *bound_rows(fit),
        *block_rows(fit),
    ]
    if bath.offset is not None:
        levels = bath.offset.diagonal().real[:MOST_LEVELS]
        rows.append(("offset", "diagonal " + " ".join(f"{level:.6g}" for level in levels)))
    verdicts = [f"{name} {'kept' if kept else 'broken'}" for name, kept in fit.symmetries.items()]
    rows += [("symmetries", ", ".join(verdicts) or "none found in the data"), ("status", fit.status)]
    if not quiet:
        summary(before + rows)
        for line in advice:
            say(line)
    warn(fit.warnings)
    if unfinished:
        say(unfinished, "warning")
    else:
        explain_status(fit)


def explain_status(fit: Fit, prefix: str = "") -> None:
    if fit.status == "max-iterations":
        finding = "The iteration limit was hit; the best bath so far is written."
        say(prefix + with_remedies(finding, [Remedy.increase("maxiter")]), "warning")
    elif fit.status == "interrupted":
        finding = f"Interrupted; the best bath so far is written. {spell('init')} goes on from it."
        say(prefix + finding, "warning")
    elif fit.status == "tolerance-missed":
        say(prefix + _why_tolerance_missed(fit), "warning")


def _why_tolerance_missed(fit: Fit) -> str:
    error = fit.error_against_tolerance
    what = "estimated error of Σ" if fit.settings.get("cost") == "self-energy" else "relative error"
    missed = f"{spell('tol')} {fit.settings['tol']:g} was missed: the {what} is {error:.2e}."
    if fit.limited_by:
        return (
            f"{missed} No size would meet it with {fit.limited_by}, which leaves out that much of the data."
        )
    if fit.noise is not None:
        also = "the fit's own rounding" if fit.noise < 1e-8 else "all else that no bath can follow"
        return (
            f"{missed} The noise level of the data, with {also}, is about {fit.noise:.2e}. "
            f"More sites would only fit noise: choose a {spell('tol')} above it."
        )
    return with_remedies(missed, [Remedy.increase("digits"), Remedy.leave_out("threshold")])
