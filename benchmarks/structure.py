"""What an imposed symmetry of the data costs at sizes that fill whole multiplets, and what replicas cost."""

from functools import partial

import hybfit
from benchmarks import models
from benchmarks.common import header, in_turns, load, row, spans, target, targets, timed


def run() -> None:
    cases = [
        ("kramers", models.kramers(), "kramers", (6, 12, 18, 24)),
        ("nambu", models.nambu(), "nambu", (4, 8, 12)),
        ("hubbard_2x2", load("hubbard_2x2"), "ph", (8, 16, 24)),
        ("hubbard_2x2", load("hubbard_2x2"), "auto", (8, 16, 24)),
        ("hubbard_3x3", load("hubbard_3x3"), "auto", (16, 32)),
        ("doped_2x2_beta100", load("doped_2x2_beta100"), "auto", (8, 16, 24)),
    ]
    errors = []
    header("Case", "`--symmetry`", "Sites", "Error over the free fit's, worst", "Time over its")
    for case, data, symmetry, sizes in cases:
        ratios = []
        for size in sizes:
            work = partial(hybfit.fit, *data, nbath=size)
            (free, free_time), (kept, kept_time) = in_turns(work, partial(work, symmetry=symmetry), rounds=2)
            errors.append(kept.error / free.error)
            ratios.append(kept_time / free_time)
        row(case, symmetry, ", ".join(map(str, sizes)), f"{max(errors[-len(sizes) :]):.3f}", spans(ratios))
    header("Orbitals", "Relative error of three general replicas", "Seconds")
    for orbitals in (3, 6, 12):
        data = models.crystal(orbitals, 14, 40)
        fit, seconds = timed(partial(hybfit.fit, *data, nbath=3 * orbitals, ansatz="general"), 1)
        row(orbitals, f"{fit.relative_error:.2e}", f"{seconds:.1f}")
    targets()
    target("Error over the free fit's, worst", max(errors), most=1.15)
