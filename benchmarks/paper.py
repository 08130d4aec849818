"""All of the paper's DMFT calculations, from U alone and with default options, beside its 16 bath tables."""

import math
from pathlib import Path
from typing import NamedTuple

import hybfit
from benchmarks.common import header, row, target, targets
from benchmarks.paper_runs import FOLDER, TABLES, differences, ending, options_of, run_once, upper_poles


class Limits(NamedTuple):
    iterations: int  # those that linear mixing took
    poles: float | None = None  # the largest relative difference from the paper's poles
    delta: float | None = None  # and from its Δ


# The tables on which selected CI has converged come first.
LIMITS = {
    "2x2_Np4_lin": Limits(6, 0.015, 2e-3),
    "2x2_Np4_log": Limits(6, 0.015, 2e-3),
    "2x2_Np4_mats10": Limits(6, 0.015, 2e-3),
    "2x2_Np4_mats2": Limits(6, 0.015, 2e-3),
    "2x2_Np6": Limits(6, 0.015, 2e-3),
    "1x6_Np2": Limits(14, 0.03),
    "2x4_Np2": Limits(5, 0.03),
    "2x2_Np2": Limits(5),
    "2x2_Np3": Limits(6),
    "2x3_Np2": Limits(5),
    "1x6_Np4": Limits(17),
    "2x3_Np4": Limits(6),
    "2x4_Np4": Limits(5),
    "1x6_Np6": Limits(16),
    "2x3_Np6": Limits(6),
    "2x4_Np6": Limits(5),
}
CHAIN = "--lattice chain --grid linear:0.1:40:200"
PLAQUETTE = "--cluster 2x2 --npoles 2 --grid linear:0.02:40:1000"
# The calculations of the paper's supporting figures.
FOR_FIGURES = {
    "chain4_U2": f"{CHAIN} --cluster 1x4 --U 2 --npoles 4",
    "chain4_U4": f"{CHAIN} --cluster 1x4 --U 4 --npoles 4",
    "chain4_U8": f"{CHAIN} --cluster 1x4 --U 8 --npoles 4",
    "chain8_U8": f"{CHAIN} --cluster 1x8 --U 8 --npoles 8",
    "plaquette_U4_asci": f"{PLAQUETTE} --U 4 --impurity-solver asci",
    "plaquette_U4_exact": f"{PLAQUETTE} --U 4 --impurity-solver exact",
    "plaquette_U8_asci": f"{PLAQUETTE} --U 8 --impurity-solver asci",
    "plaquette_U8_exact": f"{PLAQUETTE} --U 8 --impurity-solver exact",
}
# The exact double occupancy of the half-filled chain at U = 4.
LIEB_WU = 0.1002


def with_spectra(name: str, options: str) -> str:
    return f"{options} --spectrum {name}.spectrum.dat --dos {name}.dos.dat"


def compare(table: str) -> tuple[int, float, float]:
    """Run one table and print its row. Returns the iterations, and the differences of the poles and of Δ."""
    options = options_of(table)
    if table.startswith("2x2"):
        options = with_spectra(table, options)
    outcome = run_once(table, options)["dmft"]
    ours = hybfit.read_bath(FOLDER / f"{table}.json")
    paper = hybfit.read_bath(TABLES / f"{table}.dat")
    of_poles, of_delta = differences(ours, paper, table)
    error = outcome["solver"]["error"]
    row(
        f"`{table}`",
        upper_poles(paper),
        upper_poles(ours),
        f"{100 * of_poles:.1f} %" if math.isfinite(of_poles) else "",
        f"{of_delta:.1e}",
        ending(outcome),
        f"{error:.0e}" if error else "exact",
    )
    return outcome["iterations"], of_poles, of_delta


def run(figures: Path | None) -> None:
    header(
        "Table",
        "Upper poles, paper",
        "hybfit",
        "Largest difference",
        "Difference of Δ",
        "Iterations",
        "Solver's error",
    )
    found = {table: compare(table) for table in LIMITS}
    others = {name: run_once(name, with_spectra(name, options)) for name, options in FOR_FIGURES.items()}
    targets()
    for table, limits in LIMITS.items():
        iterations, of_poles, of_delta = found[table]
        target(f"Iterations of `{table}`", iterations, most=limits.iterations)
        if limits.poles is not None:
            target(f"Poles of `{table}`", of_poles, most=limits.poles)
        if limits.delta is not None:
            target(f"Δ of `{table}`", of_delta, most=limits.delta)
    distance = abs(others["chain4_U4"]["dmft"]["double_occupancy"] - LIEB_WU)
    target("Double occupancy of the chain at U = 4, off Lieb and Wu's", distance, most=0.005)
    if figures is not None:
        from benchmarks.paper_figures import draw

        draw(FOLDER, TABLES, figures)
