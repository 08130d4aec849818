"""The default search against the lowest errors known and the last release, and warm starts."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hybfit
from benchmarks.common import best_known, header, load, row, spans, target, targets
from benchmarks.release import RELEASE, our_run, release_targets, side_by_side


class Measured(NamedTuple):
    over_known: float
    over_release: float
    seconds: float
    time_over_release: float
    local_over_cold: float


def run(qmc: Path | None) -> None:
    found: dict[str, list[Measured]] = {"npoles": [], "nbath": []}
    times = "Seconds", f"Over those of {RELEASE}", "`--local` over cold time"
    header("Case", "Size", "Error", "Over best known", f"Over that of {RELEASE}", *times)
    with side_by_side() as both:
        for case, option, size, known in best_known(qmc):
            omega, delta = load(case, qmc)
            ours, release = both(omega, delta, **{option: size})
            measured = Measured(
                over_known=ours.error / known,
                over_release=ours.error / release.error,
                seconds=ours.seconds,
                time_over_release=ours.seconds / release.seconds,
                local_over_cold=_local_seconds(omega, delta, **{option: size}) / ours.seconds,
            )
            found[option].append(measured)
            row(case, f"{option} {size}", f"{ours.error:.4e}", *(f"{value:.3f}" for value in measured))

    header("Rows", "Error over best known", *times)
    for option, rows in found.items():
        errors, _, *columns = zip(*rows, strict=True)
        row(f"{len(rows)} `{option}`", f"{min(errors):.4f} to {max(errors):.4f}", *map(spans, columns))

    rows = found["npoles"] + found["nbath"]
    targets()
    target("Error over best known, worst row", max(measured.over_known for measured in rows), most=1.01)
    release_targets([each.time_over_release for each in rows], [each.over_release for each in rows])


def _local_seconds(omega: np.ndarray, delta: np.ndarray, **size: Any) -> float:
    """The time to refine a bath after a change of 0.1 % in Δ, as late in a DMFT loop."""
    bath = hybfit.fit(omega, delta, **size).bath
    # That much weight moves to higher energies, which keeps Δ causal.
    changed = 0.999 * delta + 0.001 * hybfit.Bath(1.5 * bath.energies, bath.couplings)(1j * omega)
    return our_run(omega, changed, init=bath, local=True, **size).seconds
