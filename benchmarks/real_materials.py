"""Large fits of Wannier models and clusters, beside the earlier releases.

Unlike the shells of `large.py`, these data have residues of low rank, or a noise floor. The QMC cases run
only if their folder is given.
"""

from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from benchmarks import models
from benchmarks.common import header, load, row, source, target, targets
from benchmarks.release import FIRST, SECOND, side_by_side

# The 14 orbitals with 16 bands, of `models.bands`.
BANDS = "bands"
# For each option, its cases and their sizes.
TIMED = {
    "nbath": {"t2g_soc_beta40": (36, 48), "hubbard_4x4": (64, 128), "qmc_4x4": (64, 128)},
    "npoles": {"t2g_soc_beta40": (8, 10), "hubbard_4x4": (10, 14), "qmc_4x4": (14,), BANDS: (16,)},
}
# Sizes at which the first release found a better minimum than the second.
HARD = [("hubbard_4x4", "nbath", 45), ("hubbard_3x3", "nbath", 57), ("t2g_soc_beta40", "npoles", 11)]


class Ratios(NamedTuple):
    error: float  # ours over the release's
    speedup: float


def run(qmc: Path | None) -> None:
    found = {}
    for option, cases in TIMED.items():
        fits = [(case, option, size) for case, sizes in cases.items() for size in sizes]
        found[option] = _compared(fits, SECOND, qmc)
    hard = _compared(HARD, FIRST, qmc)
    targets()
    for option, ratios in found.items():
        speedup = geometric_mean(ratio.speedup for ratio in ratios)
        target(f"`--{option}`, times faster than {SECOND}, geometric mean", speedup, least=5)
        target(
            f"`--{option}`, error over that of {SECOND}, worst",
            max(ratio.error for ratio in ratios),
            most=1.03,
        )
    target(f"Hard sizes, error over that of {FIRST}, worst", max(ratio.error for ratio in hard), most=1.01)


def _compared(fits: list[tuple[str, str, int]], commit: str, qmc: Path | None) -> list[Ratios]:
    """Print a table of these fits, each given as its case, option and size."""
    header("Case", "Size", "Error", "Seconds", f"Seconds of {commit}", "Error over its", "Times faster")
    found = []
    with side_by_side(commit) as both:
        for case, option, size in fits:
            if case != BANDS and source(case, qmc) is None:
                continue
            data = models.bands(14, 100) if case == BANDS else load(case, qmc)
            ours, theirs = both(*data, **{option: size})
            ratios = Ratios(ours.error / theirs.error, theirs.seconds / ours.seconds)
            found.append(ratios)
            row(
                case,
                f"`--{option} {size}`",
                f"{ours.error:.3e}",
                f"{ours.seconds:.2f}",
                f"{theirs.seconds:.2f}",
                f"{ratios.error:.3f}",
                f"{ratios.speedup:.1f}",
            )
    return found
