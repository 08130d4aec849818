"""A bath with its errors, status and warnings, and what is to blame for a missed tolerance."""

from dataclasses import replace
from typing import Any

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import Fit, Misfit, Notice, Status
from hybfit.diagnostics.review import review
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.prepare.blocks import Block
from hybfit.fitting.prepare.target import Target

# A constraint is to blame for an error of which it alone loses this share, if that is so far above the noise.
BLAMED, ABOVE_NOISE = 0.7, 3.0
# It is worth a warning from this share of the error on.
NOTICED = 0.1


def build_result(
    target: Target,
    groups: list[Array],
    bath: Bath,
    pieces: list[tuple[Block, Sites]],
    settings: dict[str, Any],
    noise: float | None,
) -> Fit:
    """`groups` has the orbitals of each independent block of the data, and `pieces` what was fitted."""
    misfit = Misfit(bath, target.omega, target.delta)
    thin = _thin_poles(pieces) if "npoles" in settings and not settings.get("polish") else []
    warnings, symmetries = review(target.omega, target.delta, misfit, groups, target.transform_error, thin)
    status: Status = "converged" if all(sites.converged for _, sites in pieces) else "max-iterations"
    fit = Fit(
        bath, *misfit.errors, status, _prepared_warnings(target, misfit) + warnings, symmetries, noise,
        settings, target.omega, target.delta, misfit.by_block(groups), reading=target.reading,
    )  # fmt: skip
    return _missed(target, fit) if fit.misses_tolerance else fit


def _prepared_warnings(target: Target, misfit: Misfit) -> tuple[Notice, ...]:
    def is_minor(warning: Notice) -> bool:
        least = NOTICED * misfit.errors.relative_error
        return warning.code == "forced-real" and target.structure.loss(target.evidence.delta) < least

    return tuple(each for each in target.warnings if not is_minor(each))


def _missed(target: Target, fit: Fit) -> Fit:
    """More sites stop helping at the noise of the data, or else at what the constraints give up."""
    structure, evidence = target.structure, target.evidence
    loss = structure.loss(evidence.delta) if structure.causes else 0.0
    if loss > max(BLAMED * fit.relative_error, ABOVE_NOISE * evidence.noise):
        fit = replace(fit, noise=None, limited_by=" and ".join(dict.fromkeys(structure.causes)))
    return replace(fit, status="tolerance-missed")


def _thin_poles(pieces: list[tuple[Block, Sites]]) -> list[tuple[float, int, int]]:
    """The energy, rank and full rank of each residue that lacks directions of its block."""
    thin = []
    for block, sites in pieces:
        energies, problem = sites.energies.tolist(), block.problem
        ranks = {pole * problem.frequency_unit: energies.count(pole) for pole in energies}
        thin += [(pole, rank, problem.size) for pole, rank in ranks.items() if rank < problem.size]
    return thin
