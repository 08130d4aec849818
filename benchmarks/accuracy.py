"""The default search against the lowest errors known, and warm starts against cold ones."""

from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import hybfit
from benchmarks.common import best_known, header, load, row, target, targets, timed


def run(qmc: Path | None) -> None:
    ratios: dict[str, list[float]] = {"npoles": [], "nbath": []}
    warm_shares: dict[str, list[float]] = {"npoles": [], "nbath": []}
    slowest = 0.0
    header("Case", "Size", "Error", "Over best known", "Seconds", "Warm over cold")
    for case, mode, size, known in best_known(qmc):
        omega, delta = load(case, qmc)
        cold, seconds = timed(partial(hybfit.fit, omega, delta, **{mode: size}), 3)
        # A causal change of 0.1 %, as late in a DMFT loop: that much weight moves to higher energies.
        changed = (1 - 1e-3) * delta + 1e-3 * _shifted(cold.bath, omega)
        _, warm = timed(partial(hybfit.fit, omega, changed, init=cold.bath, **{mode: size}))
        ratios[mode].append(cold.error / known)
        warm_shares[mode].append(warm / seconds)
        slowest = max(slowest, seconds)
        row(
            case,
            f"{mode} {size}",
            f"{cold.error:.4e}",
            f"{cold.error / known:.4f}",
            f"{seconds:.3f}",
            f"{warm / seconds:.3f}",
        )
    targets()
    target(
        f"Worst of {len(ratios['npoles'])} `npoles` rows, over best known", max(ratios["npoles"]), most=1.01
    )
    target(f"Worst of {len(ratios['nbath'])} `nbath` rows, over best known", max(ratios["nbath"]), most=1.05)
    target("Their geometric mean", geometric_mean(ratios["nbath"]), most=1.01)
    target("Slowest fit, seconds", slowest, most=60)
    for mode, shares in warm_shares.items():
        target(f"Warm over cold time, `{mode}`, geometric mean", geometric_mean(shares), most=0.1)
        target(f"Warm over cold time, `{mode}`, worst", max(shares), most=0.1)


def _shifted(bath: hybfit.Bath, omega: np.ndarray) -> np.ndarray:
    return hybfit.Bath(1.5 * bath.energies, bath.couplings)(1j * omega)
