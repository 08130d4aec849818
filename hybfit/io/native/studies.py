"""Scans, sweeps and comparisons as a table, CSV or JSON."""

import csv
import io
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hybfit.core.results import AXIS_KEYS, Errors, Fit, Notice, Record, Scan
from hybfit.io.files import encoded, printable
from hybfit.io.native.document import Document, bath_document, heading, to_json
from hybfit.version import __version__

ENDINGS = {"table": (".dat", ".txt"), "csv": (".csv",), "json": (".json",)}
# A table lists so many minima of each size. CSV and JSON have them all.
MOST_MINIMA_SHOWN = 10
# Programs take the names of the columns from the first line, so the version comes last.
LAST_LINE = f"# hybfit {__version__}"
SCAN_COLUMNS = ("npoles", "starts", "success_rate", "best_error", "max_pole_std")

Row = dict[str, Any]  # values by the name of their column


def write_scans(
    scans: Sequence[Scan], form: str, settings: dict[str, Any], interrupted: bool = False
) -> bytes:
    if form == "json":
        results = [_summary(scan) | {"minima": _minima(scan)} for scan in scans]
        return to_json(_heading("hybfit-scan", interrupted) | {"results": results, "settings": settings})
    if form == "csv":
        return _csv([_summary(scan) | minimum for scan in scans for minimum in _minima(scan)])
    lines = _table([_summary(scan) | {"minima": len(scan.minima)} for scan in scans], interrupted)
    for scan in scans:
        count = len(scan.minima)
        which = f"the best {MOST_MINIMA_SHOWN} of {count}" if count > MOST_MINIMA_SHOWN else "the"
        lines += ["", f"# {which} minima with {scan.npoles} poles"]
        # As comments, so that a program which loads the file gets the summary alone.
        lines += [f"#   {line}" for line in _aligned(_minima(scan)[:MOST_MINIMA_SHOWN])]
    return encoded([*lines, LAST_LINE])


def _summary(scan: Scan) -> Row:
    return {name: getattr(scan, name) for name in SCAN_COLUMNS}


def _minima(scan: Scan) -> list[Row]:
    return [asdict(minimum) for minimum in scan.minima]


def write_sweep(fits: Sequence[Fit], form: str, interrupted: bool = False) -> bytes:
    if form == "json":
        results = [bath_document(Record.of(fit)) for fit in fits]
        return to_json(_heading("hybfit-sweep", interrupted) | {"results": results})
    rows = [_sweep_row(fit) for fit in fits]
    return _csv(rows) if form == "csv" else encoded([*_table(rows, interrupted), LAST_LINE])


def _sweep_row(fit: Fit) -> Row:
    size_option = "npoles" if "npoles" in fit.settings else "nbath"
    row = {size_option: fit.settings[size_option], "sites": fit.bath.nbath}
    row |= {name: getattr(fit, name) for name in (*Errors._fields, "status")}
    if fit.bound is not None:
        row["lower_bound"] = fit.lower_bound
    if fit.real_axis is not None:
        row |= {name: getattr(fit, name) for name in AXIS_KEYS}
    row["self_energy_error"] = fit.self_energy_error
    # The poles differ in number, so they come last.
    return row | {"poles": tuple(fit.bath.poles.tolist())}


def write_comparison(data: str, rows: list[Row], warnings: Sequence[Notice], form: str) -> bytes:
    """There is a row for each bath. `data` is the name of the file, and the `warnings` are about that."""
    if form == "json":
        stored = [warning.as_stored() for warning in warnings]
        return to_json(heading("hybfit-compare") | {"file": data, "baths": rows, "warnings": stored})
    has_real_axis = any(row["real_axis_error"] is not None or row["valid_time"] is not None for row in rows)
    names = [name for name in rows[0] if name != "warnings" and (has_real_axis or name not in AXIS_KEYS)]
    rows = [{name: row[name] for name in names} | {"source": printable(row["source"])} for row in rows]
    return _csv(rows) if form == "csv" else encoded([*_table(rows, interrupted=False), LAST_LINE])


def _heading(stored_format: str, interrupted: bool) -> Document:
    return heading(stored_format) | ({"status": "interrupted"} if interrupted else {})


def _csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [rows[0], *(map(_csv_cell, row.values()) for row in rows)]
    )
    return text.getvalue().encode()


def _csv_cell(value: Any) -> str:
    if value is None:
        return ""
    return " ".join(map(repr, value)) if isinstance(value, tuple) else str(value)


def _table(rows: list[Row], interrupted: bool) -> list[str]:
    names, *body = _aligned(rows)
    lines = [f"# {names}", *(f"  {line}" for line in body)]
    if interrupted:
        lines.insert(0, "# status: interrupted")
    return lines


def _aligned(rows: list[Row]) -> list[str]:
    """The names of the columns, and then the rows."""
    columns = []
    for name in rows[0]:
        cells = [name, *(_table_cell(name, row[name]) for row in rows)]
        width = 0 if name == "poles" else max(map(len, cells))
        columns.append([cell.ljust(width) if name == "source" else cell.rjust(width) for cell in cells])
    return ["  ".join(cells) for cells in zip(*columns, strict=True)]


def _table_cell(name: str, value: Any) -> str:
    if value is None:
        return "nan"
    if isinstance(value, tuple):
        return " ".join(f"{pole:.5g}" for pole in value)
    if name == "success_rate":
        return f"{value:.3f}"
    return f"{value:.4e}" if isinstance(value, float) else str(value)
