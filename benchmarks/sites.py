"""Error against the number of sites, for the three ways to spend them."""

from pathlib import Path

from matplotlib.figure import Figure

import hybfit
from benchmarks.common import header, load, row

CASES = {"hubbard_2x2": 7, "hubbard_3x3": 6, "doped_2x2_beta100": 7}


def run(figures: Path | None) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    header("Case", "Sites", "`--npoles`", "`--npoles --polish`", "`--nbath`", "Gain")
    for axes, (case, most) in zip(figure.subplots(1, len(CASES)), CASES.items(), strict=True):
        omega, delta = load(case)
        plain, polished = (
            hybfit.sweep(omega, delta, npoles=range(1, most + 1), polish=each) for each in (False, True)
        )
        sites = [fit.bath.nbath for fit in plain]
        free = {
            fit.settings["nbath"]: fit
            for fit in hybfit.sweep(omega, delta, nbath={*sites, *range(sites[0], sites[-1], 2)})
        }
        for count, first, second in zip(sites, plain, polished, strict=True):
            errors = [fit.relative_error for fit in (first, second, free[count])]
            row(case, count, *(f"{each:.2e}" for each in errors), f"{errors[0] / errors[2]:.1f}")
        for fits, style, label in (
            (plain, "s-", "--npoles"),
            (polished, "^--", "--npoles --polish"),
            (free.values(), ".-", "--nbath"),
        ):
            axes.semilogy(
                [fit.bath.nbath for fit in fits], [fit.relative_error for fit in fits], style, label=label
            )
        axes.set(title=case, xlabel="bath sites", ylabel="relative error")
    figure.axes[0].legend()
    if figures is not None:
        figure.savefig(figures / "sites.png", dpi=110)
