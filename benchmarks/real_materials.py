"""Large fits of Wannier models and clusters, beside the last release.

Unlike the shells of `large.py`, these data have residues of low rank, or a noise floor. The QMC cases run
only if their folder is given.
"""

from pathlib import Path

from benchmarks import models
from benchmarks.common import header, load, row, source, targets
from benchmarks.release import RELEASE, release_targets, side_by_side

# The 14 orbitals with 16 bands, of `models.bands`.
BANDS = "bands"
# For each option, its cases and their sizes.
FITS = {
    "nbath": {
        "t2g_soc_beta40": (36, 48),
        "hubbard_3x3": (57,),
        "hubbard_4x4": (45, 64, 128),
        "qmc_4x4": (64, 112, 128),
    },
    "npoles": {"t2g_soc_beta40": (8, 10, 11), "hubbard_4x4": (10, 14), "qmc_4x4": (14,), BANDS: (16,)},
}


def run(qmc: Path | None) -> None:
    times, errors = [], []
    header("Case", "Size", "Error", "Seconds", f"Error over that of {RELEASE}", "Time over its")
    with side_by_side() as both:
        for option, cases in FITS.items():
            for case, sizes in cases.items():
                if case != BANDS and source(case, qmc) is None:
                    continue
                data = models.bands(14, 100) if case == BANDS else load(case, qmc)
                for size in sizes:
                    ours, theirs = both(*data, **{option: size})
                    times.append(ours.seconds / theirs.seconds)
                    errors.append(ours.error / theirs.error)
                    ratios = f"{errors[-1]:.3f}", f"{times[-1]:.2f}"
                    row(case, f"`--{option} {size}`", f"{ours.error:.3e}", f"{ours.seconds:.2f}", *ratios)
    targets()
    release_targets(times, errors)
