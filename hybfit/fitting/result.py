"""A bath with its level, errors, status and warnings, and what is to blame for a missed tolerance."""

from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.hybridization import ROUNDING
from hybfit.core.results import Bound, Fit, Notice, block_errors
from hybfit.core.samples import Misfit
from hybfit.diagnostics.review import Review, ThinResidue, wrong_level_warning
from hybfit.fitting.blocks import Block
from hybfit.fitting.options import Options
from hybfit.fitting.problem import Sites
from hybfit.fitting.target import Target

# A constraint is to blame for a missed tolerance if it alone loses this share of the error,
BLAMED_SHARE = 0.7
# and if that loss is this many times the noise of the data.
ABOVE_NOISE = 3.0
# Real or diagonal couplings are worth a warning once they lose this share of the error.
NOTICED_SHARE = 0.1


def build_result(
    target: Target,
    groups: list[Array],
    bath: Bath,
    pieces: list[tuple[Block, Sites]],
    settings: dict[str, Any],
    noise: float | None,
) -> Fit:
    """`bath` still lacks the level. `groups` has the orbitals of each independent block of the data."""
    review = Review(target.bare, bath, groups)
    misfit = review.misfit
    has_pole_structure = "npoles" in settings and not settings.get("polish")
    symmetries, about_symmetries = review.symmetries(target.evidence.allows_mirror)
    blocks = block_errors(target.with_level, with_level(bath, target.level), misfit, groups)
    warnings = (
        *_warnings_that_matter(target, misfit),
        *review.about_data(level_was_subtracted=target.is_from_weiss and target.level is not None),
        *review.about_ranks(_thin_residues(pieces) if has_pole_structure else []),
        *about_symmetries,
        *review.about_orbitals(blocks),
        *review.about_self_energy(blocks),
        *review.about_gaps(),
        *review.about_transform(target.transform_error),
    )
    fit = Fit(
        with_level(bath, target.level),
        *misfit.errors,
        status="converged" if all(sites.converged for _, sites in pieces) else "max-iterations",
        warnings=warnings,
        symmetries=symmetries,
        noise=noise,
        settings=settings,
        reference=target.with_level,
        blocks=blocks,
        reading=target.reading,
    )
    return _with_missed_tolerance(target, fit) if fit.misses_tolerance else fit


def empty_result(target: Target, options: Options, settings: dict[str, Any]) -> Fit:
    """The result for a Δ that is zero or a constant. No sites follow a constant, so it is the offset."""
    reference = target.with_level
    constant = reference.delta[-1:].hermitian_part().dense()[0]
    has_offset = constant.any() or options.offset or target.level is not None
    no_couplings = np.zeros((0, len(constant)))
    bath = Bath.on(
        target.structure.orbital_basis,
        np.zeros(0),
        no_couplings,
        constant if has_offset else None,
        target.statistics,
    )
    finding = "Δ vanishes but for rounding, as for an isolated atom, so the bath is empty."
    if target.bare.delta.values.any():
        finding = "Δ is a constant but for rounding, as for an isolated atom, so the bath has only an offset."
    fit = Fit(
        bath,
        error=0.0,
        relative_error=0.0,
        max_error=0.0,
        status="converged",
        warnings=(*target.warnings, Notice.of("no-hybridization", finding)),
        symmetries={},
        noise=None,
        settings=settings,
        reference=reference,
        reading=target.reading,
    )
    if options.bound:
        fit = replace(fit, bound=Bound(nbath=0, error=0.0, least_nbath=0 if "tol" in settings else None))
    if target.level is None or not target.is_from_weiss or options.offset:
        return fit
    excess = constant - target.level
    if np.abs(excess).max() <= ROUNDING * max(np.abs(constant).max(), reference.omega[0]):
        return fit
    fit = replace(fit, warnings=(*fit.warnings, wrong_level_warning(excess)))
    return fit.with_bath(replace(bath, offset=target.level))


def with_level(bath: Bath, level: Array | None) -> Bath:
    if level is None:
        return bath
    return replace(bath, offset=level if bath.offset is None else level + bath.offset)


def _warnings_that_matter(target: Target, misfit: Misfit) -> list[Notice]:
    """Those from the preparation, less those about a constraint whose loss lies far below the error."""
    noticed = NOTICED_SHARE * misfit.errors.relative_error
    return [
        warning
        for warning in target.warnings
        if warning.code not in ("forced-real", "off-diagonal-dropped")
        or target.structure.loss(target.evidence.delta) >= noticed
    ]


def _with_missed_tolerance(target: Target, fit: Fit) -> Fit:
    """More sites stop helping at the noise of the data, or else at what the constraints give up."""
    structure, evidence = target.structure, target.evidence
    if _presses_on_window(target, fit.bath):
        return replace(fit, status="tolerance-missed", noise=None, limited_by=spell("window"))
    loss = structure.loss(evidence.delta) if structure.causes else 0.0
    if loss > max(BLAMED_SHARE * fit.imaginary_axis_error, ABOVE_NOISE * evidence.noise):
        fit = replace(fit, noise=None, limited_by=" and ".join(dict.fromkeys(structure.causes)))
    return replace(fit, status="tolerance-missed")


def _presses_on_window(target: Target, bath: Bath) -> bool:
    """Whether a site lies at an edge of the window, where it stands in for the bands beyond."""
    window = target.evidence.window
    if window is None or target.real_axis is None:
        return False
    return bool((np.abs(bath.energies[:, None] - window) < target.real_axis.broadening).any())


def _thin_residues(pieces: list[tuple[Block, Sites]]) -> list[ThinResidue]:
    """The residues that lack directions of their block."""
    thin = []
    for block, sites in pieces:
        problem, energies = block.problem, sites.energies.tolist()
        for pole in dict.fromkeys(energies):
            if energies.count(pole) < problem.size:
                thin.append(ThinResidue(pole * problem.frequency_unit, energies.count(pole), problem.size))
    return thin
