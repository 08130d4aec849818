"""The bath table of the paper's supporting information: a row `ε V_1 … V_n` for each site."""

import json
from itertools import groupby
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import AXIS_KEYS, BOUND_KEYS, Errors, Record
from hybfit.io.text.output import as_pairs, encoded, orbital_basis_lines, printable
from hybfit.io.writer import Job, Written
from hybfit.version import __version__

# A setting of this many characters is too long for a header, where a word stands in for it.
LONGEST_SETTING = 300
LONG_SETTING = "(array)"


def write(job: Job) -> Written:
    bath, digits = job.record.bath, job.digits
    rows = np.column_stack([bath.energies, _real_columns(bath.couplings)])
    widest = f"{-np.abs(rows).max(initial=0):.{digits}f}"
    width = max(len(widest) + 1, digits + 4)

    def formatted(row: Array) -> str:
        return " ".join(f"{value:{width}.{digits}f}" for value in row.tolist())

    lines = [f"# {line}" for line in header(job.record)] + orbital_basis_lines(bath.orbital_basis)
    if bath.offset is not None:
        lines += [f"# offset: {formatted(row)}" for row in _real_columns(bath.offset)]
    names = [f"V_{orbital + 1}" for orbital in range(len(bath.orbitals))]
    if np.iscomplexobj(bath.couplings):
        lines.append("# complex couplings: two columns each, Re then Im")
        names = [f"{part}_{name}" for name in names for part in ("Re", "Im")]
    lines.append(" ".join(["# epsilon", *names]))
    poles = sites_by_pole(bath)
    has_degenerate_sites = len(poles) < bath.nbath
    for pole, sites in enumerate(poles):
        if pole > 0 and has_degenerate_sites:
            lines.append("")
        lines += [formatted(rows[site]) for site in sites]
    return Written(encoded(lines))


def _real_columns(matrix: Array) -> Array:
    return as_pairs(matrix) if np.iscomplexobj(matrix) else matrix


def sites_by_pole(bath: Bath) -> list[list[int]]:
    """The runs of neighbouring sites that have one energy."""
    return [list(sites) for _, sites in groupby(range(bath.nbath), key=lambda site: bath.energies[site])]


def header(record: Record) -> list[str]:
    """What is known of the fit, as lines without their comment sign."""
    bath, report = record.bath, record.report
    settings = {name: value for name, value in report["settings"].items() if _is_set(value)}
    lines = [f"hybfit {settings.pop('hybfit', __version__)} bath"]
    if "source" in settings:
        lines.append(f"source: {settings.pop('source')}")
    if settings:
        lines.append("settings: " + " ".join(f"{name}={_brief(value)}" for name, value in settings.items()))
    sizes = f"sites: {bath.nbath}  poles: {len(bath.poles)}"
    lines.append(f"{sizes}  status: {report['status']}" if report["status"] else sizes)
    if report["error"] is not None:
        lines.append(_figures(report, Errors._fields, ".9e"))
    # For data on the imaginary axis, this line would only repeat the relative error.
    if _numbers(report, ("real_axis_error", "valid_time")):
        lines.append(_figures(report, AXIS_KEYS, ".9e"))
    if _numbers(report, BOUND_KEYS):
        lines.append(_figures(report, BOUND_KEYS, ""))
    if report["warnings"]:
        lines.append("warnings: " + " ".join(warning["code"] for warning in report["warnings"]))
    return [printable(line) for line in lines]


def _is_set(setting: Any) -> bool:
    return setting is not None and setting is not False and setting != []


def _brief(setting: Any) -> str:
    text = json.dumps(setting, separators=(",", ":"))
    return text if len(text) < LONGEST_SETTING else LONG_SETTING


def _numbers(report: dict[str, Any], names: tuple[str, ...]) -> dict[str, float]:
    return {name: report[name] for name in names if isinstance(report.get(name), int | float)}


def _figures(report: dict[str, Any], names: tuple[str, ...], style: str) -> str:
    return "  ".join(f"{name}: {value:{style}}" for name, value in _numbers(report, names).items())
