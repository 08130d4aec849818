"""The default search against the lowest errors known and the last release, and warm starts."""

from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import hybfit
from benchmarks.common import best_known, header, load, row, spans, target, targets, timed
from benchmarks.release import SECOND, side_by_side


class Measured(NamedTuple):
    error: float  # over the best known
    seconds: float
    time_over_release: float
    warm_over_cold: float


def run(qmc: Path | None) -> None:
    found: dict[str, list[Measured]] = {"npoles": [], "nbath": []}
    header("Case", "Size", "Error", "Over best known", "Seconds", f"Over those of {SECOND}", "Warm over cold")
    with side_by_side(SECOND) as both:
        for case, option, size, known in best_known(qmc):
            omega, delta = load(case, qmc)
            ours, release = both(omega, delta, **{option: size})
            warm = _warm_seconds(omega, delta, **{option: size})
            measured = Measured(
                ours.error / known, ours.seconds, ours.seconds / release.seconds, warm / ours.seconds
            )
            found[option].append(measured)
            row(case, f"{option} {size}", f"{ours.error:.4e}", *(f"{value:.3f}" for value in measured))

    header("Rows", "Error over best known", "Seconds", f"Time over that of {SECOND}", "Warm over cold time")
    for option, rows in found.items():
        errors, *times = zip(*rows, strict=True)
        row(f"{len(rows)} `{option}`", f"{min(errors):.4f} to {max(errors):.4f}", *map(spans, times))

    rows = found["npoles"] + found["nbath"]
    targets()
    target("Error over best known, worst row", max(measured.error for measured in rows), most=1.01)
    target("Slowest fit, seconds", max(measured.seconds for measured in rows), most=60)
    slowdown = geometric_mean(measured.time_over_release for measured in rows)
    target(f"Time over that of {SECOND}, geometric mean", slowdown, most=1)


def _warm_seconds(omega: np.ndarray, delta: np.ndarray, **size: Any) -> float:
    """The time of a warm start after a change of 0.1 % in Δ, as late in a DMFT loop."""
    bath = hybfit.fit(omega, delta, **size).bath
    # That much weight moves to higher energies, which keeps Δ causal.
    changed = 0.999 * delta + 0.001 * hybfit.Bath(1.5 * bath.energies, bath.couplings)(1j * omega)
    return timed(partial(hybfit.fit, omega, changed, init=bath, **size))[1]
