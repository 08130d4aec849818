"""Error against the number of sites, for the three ways to spend them."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hybfit
from benchmarks.common import header, load, row

# The cases, each with its largest number of poles.
CASES = {"hubbard_2x2": 7, "hubbard_3x3": 6, "doped_2x2_beta100": 7}


def run(figures: Path | None) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    header("Case", "Sites", "`--npoles`", "`--npoles --polish`", "`--nbath`", "Gain")
    for axes, (case, most_poles) in zip(figure.subplots(1, len(CASES)), CASES.items(), strict=True):
        omega, delta = load(case)
        plain = hybfit.sweep(omega, delta, npoles=range(1, most_poles + 1))
        polished = hybfit.sweep(omega, delta, npoles=range(1, most_poles + 1), polish=True)
        counts = [fit.bath.nbath for fit in plain]
        # Free sites are fitted at the same sizes for the table, and in between for the figure.
        free = hybfit.sweep(omega, delta, nbath={*counts, *range(counts[0], counts[-1], 2)})
        free_by_count = {fit.settings["nbath"]: fit for fit in free}
        for count, plain_fit, polished_fit in zip(counts, plain, polished, strict=True):
            errors = [fit.relative_error for fit in (plain_fit, polished_fit, free_by_count[count])]
            row(case, count, *(f"{error:.2e}" for error in errors), f"{errors[0] / errors[2]:.1f}")
        _draw(axes, plain, "s-", "--npoles")
        _draw(axes, polished, "^--", "--npoles --polish")
        _draw(axes, free, ".-", "--nbath")
        axes.set(title=case, xlabel="bath sites", ylabel="relative error")
    figure.axes[0].legend()
    if figures is not None:
        figure.savefig(figures / "sites.png", dpi=110)


def _draw(axes: Axes, fits: Sequence[hybfit.Fit], style: str, label: str) -> None:
    axes.semilogy([fit.bath.nbath for fit in fits], [fit.relative_error for fit in fits], style, label=label)
