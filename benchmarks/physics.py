"""What each cost does to the physics: interacting models are solved with small baths, beside a large one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import hybfit
from benchmarks import models as functions
from benchmarks.common import header, in_turns, row, target, targets
from benchmarks.physics_models import Model, load
from benchmarks.physics_solver import Solution, hubbard, solve

COSTS: dict[str, dict[str, Any]] = {
    "default": {},
    "1/w": {"weight": "1/w"},
    "self-energy": {"cost": "self-energy"},
}
# The sites for each block: an orbital, a spin, or a whole cluster.
SIZES = {
    "one orbital": (2, 3, 4),
    "two orbitals": (2, 3),
    "three orbitals": (2,),
    "nearly empty orbital": (2, 3),
    "dimer": (2, 4),
    "dimer with replicas": (4,),
    "plaquette": (4,),
    "spin-orbit coupling": (4, 8),
    "antiferromagnet": (2, 3),
    "superconductor": (4, 6),
}
STRUCTURES = {"superconductor": {"symmetry": "nambu"}, "dimer with replicas": {"ansatz": "replica"}}
MEASURES = ("Σ", "Z", "double occupancy", "density")
# These are added to the errors, so that a lucky zero does not rule a geometric mean.
FLOORS = np.array([1e-4, 1e-3, 1e-5, 1e-4])
# The converged loop: a Bethe lattice of half width 1.
U, BETA = 2.0, 200.0
OMEGA = functions.matsubara(BETA, 1024)


class Outcome(NamedTuple):
    """One model, solved with the baths of one cost and size."""

    model: Model
    sites: int
    errors: np.ndarray  # one for each of the measures
    estimate: float
    warned: bool


class Loop(NamedTuple):
    solution: Solution
    iterations: int

    @property
    def weight(self) -> float:
        """Z, from the lowest frequency."""
        return float(1 / (1 - self.solution.sigma[0, 0, 0].imag / OMEGA[0]))

    @property
    def double_occupancy(self) -> float:
        return float(self.solution.double_occupancy[0])


def run(figures: Path | None) -> None:
    models = load()
    dimers = [model for model in models if (model.set, model.group) == ("test", "dimer")]
    models += [replace(model, group="dimer with replicas") for model in dimers]
    outcomes = {
        cost: [outcome(model, sites, options) for model in models for sites in SIZES[model.group]]
        for cost, options in COSTS.items()
    }
    for name in ("design", "test"):
        print(f"\nThe set `{name}`. Each cell has the errors of {', '.join(MEASURES)}.")
        errors({cost: [one for one in found if one.model.set == name] for cost, found in outcomes.items()})
    estimates([one for found in outcomes.values() for one in found])
    loops = converged_loops()
    times()
    if figures is not None:
        draw(loops, outcomes).savefig(figures / "physics.png", dpi=110)


def outcome(model: Model, sites: int, options: dict[str, Any]) -> Outcome:
    options = options | STRUCTURES.get(model.group, {})
    fits = [
        hybfit.fit(omega, delta, nbath=sites, level=level, **options) for omega, delta, level in model.data()
    ]
    estimate = max(fit.self_energy_error for fit in fits)
    warned = any(warning.code == "poor-self-energy" for fit in fits for warning in fit.warnings)
    return Outcome(model, sites, np.array(model.errors([fit.bath for fit in fits])), estimate, warned)


def geometric_mean(rows: Sequence[np.ndarray]) -> np.ndarray:
    return np.exp(np.log(rows).mean(axis=0))


def errors(outcomes: dict[str, list[Outcome]]) -> None:
    header("Models", "Sites", *outcomes)
    means: dict[str, list[np.ndarray]] = {cost: [] for cost in outcomes}
    for group, sites in [(name, size) for name, sizes in SIZES.items() for size in sizes]:
        for cost, found in outcomes.items():
            chosen = [one.errors + FLOORS for one in found if (one.model.group, one.sites) == (group, sites)]
            if chosen:
                means[cost].append(geometric_mean(chosen))
        if chosen:
            row(f"{group} ({len(chosen)})", sites, *(cell(rows[-1]) for rows in means.values()))
    total = {cost: geometric_mean(rows) for cost, rows in means.items()}
    row("all rows", "", *map(cell, total.values()))
    targets()
    best_weight = np.minimum(total["default"], total["1/w"])
    for measure, ratio, most in zip(
        MEASURES, total["self-energy"] / best_weight, (0.7, 1, 1.1, 1), strict=True
    ):
        target(f"Error of {measure} over that of the better cost on Δ", ratio, most=most)


def cell(values: np.ndarray) -> str:
    return ", ".join(f"{value:.2g}" for value in values)


def estimates(outcomes: list[Outcome]) -> None:
    """How well `self_energy_error` and its warning tell the true error of Σ."""

    def shares(chosen: list[Outcome]) -> tuple[float, float, float]:
        return (
            np.mean([1 / 4 < one.estimate / one.errors[0] < 4 for one in chosen]),
            np.mean([one.warned for one in chosen if one.errors[0] > 0.1]),
            np.mean([one.warned for one in chosen if one.errors[0] < 0.02]),
        )

    titles = (
        "Estimate within a factor of 4",
        "Warned, of those off by over 10 %",
        "Warned, of those within 2 %",
    )
    header("Set", "Fits", *titles)
    for name in ("design", "test"):
        chosen = [one for one in outcomes if one.model.set == name]
        row(name, len(chosen), *(f"{share:.0%}" for share in shares(chosen)))
    close, caught, false_alarms = shares(outcomes)
    targets()
    target(titles[0], close, least=0.85)
    target(titles[1], caught, least=0.85)
    target(titles[2], false_alarms, most=0.1)


def converged_loop(sites: int, options: dict[str, Any]) -> Loop:
    """At half filling and finite temperature, from the free lattice and with half of each new Δ mixed in."""
    bath = None
    delta = functions.bethe(OMEGA)[1][:, 0]
    for iteration in range(1, 101):  # noqa: B007
        bath = hybfit.fit(OMEGA, delta, nbath=sites, symmetry="ph", init=bath, **options).bath
        couplings = np.kron(np.eye(2), bath.couplings)
        h = np.block([[-U / 2 * np.eye(2), couplings.T], [couplings, np.diag(np.tile(bath.energies, 2))]])
        solution = solve(h, 2, hubbard(1, U), BETA, OMEGA)
        new = functions.bethe(OMEGA - solution.sigma[:, 0, 0].imag)[1][:, 0]
        if abs(new - delta).max() < 1e-4:
            break
        delta = (delta + new) / 2
    return Loop(solution, iteration)


def converged_loops() -> dict[str, Loop]:
    loops = {cost: converged_loop(2, options) for cost, options in COSTS.items()}
    large = converged_loop(6, COSTS["1/w"])
    header("Sites", "Cost", "Z", "Double occupancy", "Iterations")
    for sites, cost, loop in [*((2, *item) for item in loops.items()), (6, "1/w", large)]:
        row(sites, cost, f"{loop.weight:.3f}", f"{loop.double_occupancy:.4f}", loop.iterations)
    small = loops["self-energy"]
    targets()
    target("Z with 2 sites, off that with 6", abs(small.weight / large.weight - 1), most=0.1)
    target(
        "The double occupancy, likewise", abs(small.double_occupancy / large.double_occupancy - 1), most=0.1
    )
    target("Iterations", small.iterations, most=loops["1/w"].iterations)
    return loops | {"large": large}


def times() -> None:
    first = {model.group: next(model.data()) for model in reversed(load())}
    sizes = [
        ("one orbital", 2),
        ("one orbital", 5),
        ("dimer", 4),
        ("plaquette", 4),
        ("spin-orbit coupling", 8),
    ]
    cases = [(group, sites, *first[group]) for group, sites in sizes]
    cases += [
        ("d shell", sites, *functions.crystal(5, 9, 40, real=True), np.zeros((5, 5))) for sites in (10, 15)
    ]
    header("Block", "Sites", "Cost on Δ", "Cost on Σ", "Ratio")
    ratios = []
    for name, sites, omega, delta, level in cases:
        fit = partial(hybfit.fit, omega, delta, nbath=sites, level=level)
        (_, plain), (_, physical) = in_turns(fit, partial(fit, cost="self-energy"), rounds=2)
        ratios.append(physical / plain)
        row(name, sites, f"{plain:.2g} s", f"{physical:.2g} s", f"{ratios[-1]:.1f}")
    targets()
    target("Time over that of the cost on Δ, worst", max(ratios), most=5)


def draw(loops: dict[str, Loop], outcomes: dict[str, list[Outcome]]) -> Figure:
    figure = Figure(figsize=(9.5, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, label, style in [
        ("large", "6 sites", {"color": "0.75", "linewidth": 6}),
        ("default", "2 sites, least error in Δ", {"color": "C3", "marker": "s", "markersize": 3}),
        ("self-energy", "2 sites, --cost self-energy", {"color": "C0", "marker": "o", "markersize": 3}),
    ]:
        sigma = loops[name].solution.sigma[:, 0, 0].imag
        left.plot(OMEGA, sigma, label=f"{label}: Z = {loops[name].weight:.2f}", **style)
    left.set(xlim=(0, 1.5), ylim=(-2, 0), xlabel="ω / D", ylabel="Im Σ(iω) / D")
    left.set_title("Two sites keep the metal\nconverged DMFT, Bethe lattice, U = 2D, β = 200/D", fontsize=10)
    left.legend(loc="lower right", frameon=False)

    pairs = zip(outcomes["default"], outcomes["self-energy"], strict=True)
    points = np.array([(old.errors[0], new.errors[0]) for old, new in pairs if old.model.set == "test"])
    limits = 3e-4, 6
    right.loglog(limits, limits, color="0.75")
    right.loglog(*points.T, "o", color="C0", markersize=4)
    right.annotate("better with\n--cost self-energy", (0.97, 0.05), xycoords="axes fraction", ha="right")
    right.set(xlim=limits, ylim=limits, xlabel="with the least error in Δ", ylabel="with --cost self-energy")
    right.set_title(f"Relative error of Σ\n{len(points)} small baths, solved exactly", fontsize=10)
    return figure
