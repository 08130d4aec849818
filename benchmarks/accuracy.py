"""The default search against the lowest errors known and the first release, and warm starts."""

from functools import partial
from pathlib import Path
from statistics import geometric_mean

import hybfit
from benchmarks.common import best_known, header, load, row, spans, target, targets, timed
from benchmarks.release import side_by_side


def run(qmc: Path | None) -> None:
    found: dict[str, list[tuple[float, ...]]] = {"npoles": [], "nbath": []}
    header("Case", "Size", "Error", "Over best known", "Seconds", "Over the release", "Warm over cold")
    with side_by_side() as both:
        for case, mode, size, known in best_known(qmc):
            omega, delta = load(case, qmc)
            ours, release = both(omega, delta, **{mode: size})
            bath = hybfit.fit(omega, delta, **{mode: size}).bath
            # A causal change of 0.1 %, as late in a DMFT loop: that much weight moves to higher energies.
            changed = 0.999 * delta + 0.001 * hybfit.Bath(1.5 * bath.energies, bath.couplings)(1j * omega)
            _, warm = timed(partial(hybfit.fit, omega, changed, init=bath, **{mode: size}))
            ratios = ours.error / known, ours.seconds, ours.seconds / release.seconds, warm / ours.seconds
            found[mode].append(ratios)
            row(case, f"{mode} {size}", f"{ours.error:.4e}", *(f"{each:.3f}" for each in ratios))
    header("Rows", "Error over best known", "Seconds", "Time over the release", "Warm over cold time")
    for mode, rows in found.items():
        errors, *times = zip(*rows, strict=True)
        row(f"{len(rows)} `{mode}`", f"{min(errors):.4f} to {max(errors):.4f}", *map(spans, times))
    errors, seconds, slower, _ = zip(*found["npoles"], *found["nbath"], strict=True)
    targets()
    target("Error over best known, worst row", max(errors), most=1.01)
    target("Slowest fit, seconds", max(seconds), most=60)
    target("Time over the release, geometric mean", geometric_mean(slower), most=1)
