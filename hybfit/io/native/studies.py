"""Scans and sweeps as a table, CSV or JSON."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hybfit.core.results import Fit, Record, Scan
from hybfit.io.native.document import VERSION, bath_document, to_json
from hybfit.io.text.output import encoded

ENDINGS = {"table": (".dat", ".txt"), "csv": (".csv",), "json": (".json",)}
MOST_MINIMA_SHOWN = 10
_SCAN = ("npoles", "starts", "success_rate", "best_error", "max_pole_std")


def write_scans(
    scans: Sequence[Scan], form: str, settings: dict[str, Any], interrupted: bool = False
) -> bytes:
    results = [
        {name: getattr(scan, name) for name in _SCAN} | {"minima": [asdict(each) for each in scan.minima]}
        for scan in scans
    ]
    if form == "json":
        mark = {"status": "interrupted"} if interrupted else {}
        return to_json(
            {"format": "hybfit-scan", "version": VERSION, **mark, "results": results, "settings": settings}
        )
    if form == "csv":
        return _csv(
            [{name: result[name] for name in _SCAN} | each for result in results for each in result["minima"]]
        )
    lines = _table([result | {"minima": len(result["minima"])} for result in results])
    if interrupted:
        lines.insert(0, "# status: interrupted")
    for result in results:
        minima = result["minima"]
        shown = f"the best {MOST_MINIMA_SHOWN} of {len(minima)}" if len(minima) > MOST_MINIMA_SHOWN else "the"
        lines += ["", f"# {shown} minima with {result['npoles']} poles"]
        lines += [
            "# " + line.removeprefix("#").rjust(len(line)) for line in _table(minima[:MOST_MINIMA_SHOWN])
        ]
    return encoded(lines)


def write_sweep(fits: Sequence[Fit], form: str, interrupted: bool = False) -> bytes:
    if form == "json":
        results = [bath_document(Record.of(fit)) for fit in fits]
        mark = {"status": "interrupted"} if interrupted else {}
        return to_json({"format": "hybfit-sweep", "version": VERSION, **mark, "results": results})
    mode = "npoles" if "npoles" in fits[0].settings else "nbath"
    rows = [
        {mode: fit.settings[mode], "sites": fit.bath.nbath}
        | {name: getattr(fit, name) for name in ("error", "relative_error", "max_error", "status")}
        | ({} if fit.bound is None else {"lower_bound": fit.lower_bound})
        | {"poles": tuple(fit.bath.poles.tolist())}
        for fit in fits
    ]
    return _csv(rows) if form == "csv" else encoded(["# status: interrupted"] * interrupted + _table(rows))


def _csv(rows: list[dict[str, Any]]) -> bytes:
    def cell(value: Any) -> str:
        return " ".join(map(repr, value)) if isinstance(value, tuple) else str(value)

    return encoded([",".join(rows[0]), *(",".join(map(cell, row.values())) for row in rows)])


def _table(rows: list[dict[str, Any]]) -> list[str]:
    def cell(name: str, value: Any) -> str:
        if isinstance(value, tuple):
            return " ".join(f"{each:.5g}" for each in value)
        return format(value, ".3f" if name == "success_rate" else ".4e" if isinstance(value, float) else "")

    cells = [list(rows[0])] + [[cell(*item) for item in row.items()] for row in rows]
    widths = [
        0 if name == "poles" else max(len(row[index]) for row in cells) for index, name in enumerate(rows[0])
    ]
    lines = ["  ".join(text.rjust(width) for text, width in zip(row, widths, strict=True)) for row in cells]
    return [f"# {lines[0]}"] + [f"  {line}" for line in lines[1:]]
