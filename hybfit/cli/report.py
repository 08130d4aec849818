"""Data and fits in words, for the summaries."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR, Context
from itertools import groupby
from textwrap import shorten

import numpy as np

from hybfit.caller import spell
from hybfit.cli.options import Input
from hybfit.cli.terminal import say, summary, warn
from hybfit.core.bath import Bath
from hybfit.core.grids import describe_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import LIMITS
from hybfit.core.results import BlockError, Fit
from hybfit.fitting.prepare.blocks import Block
from hybfit.remedies import Remedy, with_remedies

Rows = list[tuple[str, str]]
MOST_BLOCKS = 14


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def data_rows(source: Input, data: Hybridization, omega: np.ndarray, blocks: list[Block]) -> Rows:
    """`omega` is the grid that is fitted."""
    origin = ", ".join(filter(None, [data.format, data.dataset, "Δ from G₀" * data.offset]))
    size = len(data.orbitals)
    parts = [
        f"{len(block.copies)} equal " * (len(block.copies) > 1) + f"{block.problem.size}×{block.problem.size}"
        for block in blocks
    ]
    idle = size - sum(len(block.copies) * block.problem.size for block in blocks)
    structure = f"; blocks: {shorten(', '.join(parts), 100, placeholder=' …')}" * (
        len(parts) > 1 or len(blocks[0].copies) > 1
    )
    related = [block.relation for block in blocks if block.relation]
    structure += (
        f" ({len(related)} from another by {' or '.join(dict.fromkeys(related))}: fitted once)"
        * bool(related)
    )
    return [
        ("read", f"{source.name} ({origin})"),
        ("orbitals", f"{size}{structure}" + f"; {idle} not hybridizing" * (idle > 0)),
        *[("spins", _spins(data))] * any(data.spins),
        ("frequencies", f"{len(omega)} from {omega[0]:.6g} to {omega[-1]:.6g} ({describe_grid(omega)})"),
    ]


def _spins(data: Hybridization) -> str:
    runs = [(spin or "unknown", len(list(alike))) for spin, alike in groupby(data.spins)]
    return shorten(", ".join(f"{count} " * (count > 1) + spin for spin, count in runs), 80, placeholder=" …")


def block_rows(blocks: Sequence[BlockError]) -> Rows:
    """All blocks, or of many the worst."""
    if len(blocks) < 2:
        return []
    shown = (
        sorted(blocks, key=lambda each: -each.relative_error)[:MOST_BLOCKS]
        if len(blocks) > MOST_BLOCKS
        else blocks
    )
    lines = [
        f"{counted(each.nbath, 'site')}, relative error {each.relative_error:.2e}: "
        + shorten(" ".join(each.orbitals), 50, placeholder=" …")
        for each in shown
    ]
    lines += [f"and {len(blocks) - len(shown)} with smaller errors"] * (len(shown) < len(blocks))
    return [("" if index else "blocks", line) for index, line in enumerate(lines)]


def bath_row(bath: Bath) -> tuple[str, str]:
    kind = "complex" if bath.couplings.dtype.kind == "c" else "real"
    replicas = (
        ""
        if bath.replicas is None
        else f"; {counted(len(bath.replicas.couplings), 'replica')} on a basis of {len(bath.replicas.basis)}"
    )
    return (
        "bath",
        f"{counted(bath.nbath, 'site')} on {counted(len(bath.poles), 'pole')}, {kind} couplings{replicas}",
    )


def error_row(error: float, relative: float, largest: float) -> tuple[str, str]:
    return "error", f"{error:.4e}   relative {relative:.4e}   max {largest:.4e}"


def bound_rows(fit: Fit) -> Rows:
    if fit.bound is None:
        return []
    # Rounded down, so that the sentence stays true.
    least = float(Context(3, ROUND_FLOOR).create_decimal(fit.bound.error))
    sites, needed = counted(fit.bound.nbath, "site"), fit.least_nbath
    lines = [
        f"no bath of {sites} has an error below {least:.2e} ({least / fit.error:.0%} of this one)"
        if least
        else f"none above 0 can be proven for {sites}"
    ]
    if needed is not None:
        is_possible = needed <= LIMITS["sites"]
        lines.append(
            f"this tolerance needs at least {counted(needed, 'site')}"
            if is_possible
            else "no bath of any size meets this tolerance"
        )
    return [("" if index else "bound", line) for index, line in enumerate(lines)]


def show_fit(fit: Fit, before: Rows, advice: list[str], quiet: bool, unfinished: str | None = None) -> None:
    """`unfinished` replaces the usual explanation of the status."""
    bath = fit.bath
    rows = [
        bath_row(bath),
        error_row(fit.error, fit.relative_error, fit.max_error),
        *bound_rows(fit),
        *block_rows(fit.blocks),
    ]
    if bath.offset is not None:
        rows.append(
            ("offset", "diagonal " + " ".join(f"{each:.6g}" for each in bath.offset.diagonal().real[:12]))
        )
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
        say(
            f"{prefix}Interrupted; the best bath so far is written. {spell('init')} goes on from it.",
            "warning",
        )
    elif fit.status == "tolerance-missed":
        say(prefix + _why_tolerance_missed(fit), "warning")


def _why_tolerance_missed(fit: Fit) -> str:
    error = fit.error_against_tolerance
    missed = f"{spell('tol')} {fit.settings['tol']:g} was missed: the relative error is {error:.2e}."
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
