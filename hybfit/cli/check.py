"""`hybfit check`: what a file holds, whether a bath can follow it, and the command that fits it."""

import shlex
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hybfit.caller import acting_for, current_caller, spell, spell_all
from hybfit.cli.files import Destinations, Input, Output, fit_options
from hybfit.cli.report import Rows, counted, data_rows, error_row
from hybfit.cli.terminal import aligned, warn
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import describe_grid
from hybfit.core.hybridization import Hybridization, is_constant
from hybfit.core.results import Notice
from hybfit.diagnostics import review
from hybfit.diagnostics.data import (
    acausality,
    bosonic_constant,
    constant,
    noise_level,
    tail_start,
    total_weight,
)
from hybfit.errors import InputError, about
from hybfit.fitting.fitter import Fitter
from hybfit.io.baths import read_bath
from hybfit.io.files import encoded
from hybfit.io.native.document import Document, complex_parts, heading, orbital_basis_keys, to_json
from hybfit.io.raw import SeveralCandidates
from hybfit.io.read import read_files
from hybfit.options.declaration import OptionGroup, option
from hybfit.options.fitting import FitOptions, GridOptions, LevelOptions
from hybfit.options.reading import ReadOptions
from hybfit.settings import named_files
from hybfit.symmetry.finding import find_symmetries

# The suggested bath has this many sites for each orbital, which ED solvers can still afford.
SITES_PER_ORBITAL = 4
# So few values say too little about whether a bath can follow them. Trying is quick, and tells.
MOST_VALUES_TO_TRY = 150
# The row on the constant shows no more of its diagonal elements.
MOST_SHOWN = 12
# A metal is cold if its Γ exceeds the second Matsubara frequency, which is 3 ω₀ but for rounding.
COLD = 2.999
ENDINGS: dict[str, tuple[str, ...]] = {"table": (".txt",), "json": (".json",)}


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckOptions(OptionGroup):
    title = "Output"

    bath: str | None = option(None, "Also give the errors of this bath.", metavar="BATH")
    offset: bool = option(False, "Expect a constant in the data, as a fit with this option does.")
    format: str | None = option(None, "The format: table or json.", metavar="FORMAT")


def run(source: Input, grid: GridOptions, level: LevelOptions, check: CheckOptions, output: Output) -> int:
    """Say what is in a file and whether it can be fitted, and give the command that fits it.

    Examples:
        hybfit check delta.h5
        hybfit check delta.h5 --bath bath.json
    """
    given: dict[str, Any] = grid.given | level.given | ({"offset": True} if check.offset else {})
    inputs = [*source.files, *named_files(FitOptions(**given)), check.bath]
    destinations = Destinations(output, check.format, ENDINGS, inputs)
    try:
        tested_range = (grid.wmin or 0.0, grid.wmax or np.inf)
        data = read_files(source.paths, source, grid.grid, tested_range)
    except SeveralCandidates as error:
        # To list what an archive holds is a result, while a layout that stays unknown is bad input.
        if not error.lists_datasets:
            raise
        _deliver(destinations, source, *_candidates(error, source, given))
        return 0
    destinations.protect(data.origin.files)
    bath = None
    if check.bath is not None:
        bath = read_bath(check.bath).for_orbitals(data.orbital_basis, check.bath, data.statistics)
    # A fit of bosons refuses a constant that it is not told of.
    if data.statistics == "boson" and bosonic_constant(data.omega, data.stored) is not None:
        given["offset"] = True
    with about(source.name):
        fitter = _fitter(source, data, given)
        findings, warnings = _surveyed(fitter, data)
        suggested = _suggested_options(fitter, findings, source, data, given)
    target = fitter.target
    document = _as_read(data, fitter) | findings
    rows = data_rows(source, data, target.omega, fitter.blocks)
    if not all(name.isdigit() for name in data.orbitals):
        rows.append(("names", " ".join(data.orbitals)))
    rows += _finding_rows(findings, data.statistics == "boson")
    if data.statistics == "fermion" and data.real_axis is None and _is_cold_metal(target.omega, target.delta):
        rows.append(("cost", _cost_advice(target.delta, has_level=data.offset or target.level is not None)))
    if bath is not None:
        with about(str(check.bath)):
            errors = target.with_level.imaginary.misfit(bath).errors
        document |= {"nbath": bath.nbath} | errors._asdict()
        size = counted(bath.nbath, "mode" if data.statistics == "boson" else "site")
        rows += [("bath", f"{check.bath}, {size}"), error_row(*errors)]
    command = _command("fit", source, _estimated_broadening(warnings) | suggested)
    document |= {"warnings": [warning.as_stored() for warning in warnings], "command": command}
    rows.append(("to fit it", command))
    # A bath has the level in its offset, so the data that are drawn beside it need that too.
    drawn = target if bath is None else target.with_level
    destinations.draw(
        source.name,
        lambda plots: plots.fit_figure(
            drawn.omega, drawn.delta, data.orbitals, bath, drawn.real_axis, data.statistics
        ),
    )
    _deliver(destinations, source, document, rows)
    warn(warnings)
    return 0


def _fitter(source: Input, data: Hybridization, given: dict[str, Any]) -> Fitter:
    return Fitter(data, fit_options(source, data, FitOptions(**given)), "nbath")


def _deliver(destinations: Destinations, source: Input, document: Document, rows: Rows) -> None:
    def render(format: str) -> bytes:
        if format == "json":
            return to_json(heading("hybfit-check") | {"file": source.file} | document)
        return encoded(label + value for label, value in aligned(rows))

    destinations.render(render)
    destinations.write()


def _candidates(error: SeveralCandidates, source: Input, given: dict[str, Any]) -> tuple[Document, Rows]:
    """For an archive with several functions: the command that checks each."""
    rows = [("read", f"{source.name}: {error.cause}")]
    rows += [("", _command("check", source, given | dict(choice))) for choice in error.choices]
    return {"candidates": [spell_all(choice) for choice in error.choices]}, rows


def _surveyed(fitter: Fitter, data: Hybridization) -> tuple[Document, list[Notice]]:
    """The findings and the warnings, for Δ without any level that is known."""
    target = fitter.target
    if data.statistics == "boson":
        limit = bosonic_constant(target.omega, target.delta)
        findings = _findings_without_bath(np.zeros(1) if limit is None else limit)
        findings |= {"noise": noise_level(target.omega, target.delta), "total_weight": None}
        return findings, list(target.warnings)
    # The remedies are for the fit that follows.
    offered = frozenset([*FitOptions.names(), *ReadOptions.names()])
    with acting_for(replace(current_caller(), offered=offered)):
        expects_constant = fitter.options.offset and target.level is None
        findings, warnings = _findings(target.omega, target.bare.delta, expects_constant)
        return findings, list(fitter.fit(1).warnings) if target.vanishes else [*target.warnings, *warnings]


def _findings(omega: Array, delta: Blockwise, has_offset: bool) -> tuple[dict[str, Any], list[Notice]]:
    """Findings in the types that JSON has, and warnings. None stands for what the data cannot tell.

    `has_offset` says that a constant is expected, as it is in a Δ that came from G₀.
    """
    # A single value at ω = 0 is a constant too, and has no tail to measure.
    if is_constant(delta) or omega[-1] == 0:
        return _findings_without_bath(delta[:1].hermitian_part().dense()[0]), []
    weight, tail = total_weight(omega, delta), tail_start(omega, delta)
    offset_warnings = review.offset_warning(omega, delta, suspected=tail is not None)
    has_constant = has_offset or bool(offset_warnings)
    acausal = acausality(omega, delta)
    sample = review.symmetry_sample(delta[review.symmetry_points(omega)].dense(), has_constant)
    findings = {
        "causal": acausal is None,
        "acausality": None if acausal is None else asdict(acausal),
        "noise": noise_level(omega, delta),
        "constant": complex_parts(constant(omega, delta).value) if has_constant else None,
        "total_weight": float(np.trace(weight.value).real) if weight.sure else None,
        "wmax": None if tail is None else float(f"{tail:.2g}"),
        "symmetries": list(find_symmetries(sample)),
    }
    warnings = review.acausal_warning(omega, delta)
    if not has_offset:
        warnings += offset_warnings
    return findings, warnings + review.tail_warning(omega, delta)


def _findings_without_bath(matrix: Array) -> dict[str, Any]:
    """For a Δ that is this matrix at every frequency."""
    return {
        "causal": True,
        "acausality": None,
        "noise": 0.0,
        "constant": complex_parts(matrix) if matrix.any() else None,
        "total_weight": 0.0,
        "wmax": None,
        "symmetries": [],
    }


def _as_read(data: Hybridization, fitter: Fitter) -> Document:
    omega = fitter.target.omega
    grid = describe_grid(omega, data.statistics == "boson")
    return {
        "input_format": data.format,
        "dataset": data.dataset,
        "statistics": data.statistics,
        "reading": [asdict(decision) for decision in data.reading],
        **orbital_basis_keys(data.orbital_basis),
        "blocks": [[data.orbitals[index] for index in group] for group in fitter.groups],
        "grid": {"points": len(omega), "first": omega[0], "last": omega[-1], "kind": grid},
    }


def _finding_rows(findings: Document, is_bosonic: bool) -> Rows:
    causality = "causal"
    if acausal := findings["acausality"]:
        eigenvalue, omega = acausal["eigenvalue"], acausal["omega"]
        causality = f"acausal: Im Δ has an eigenvalue of {eigenvalue:.2g} at ω = {omega:.6g}"
    noise = "too few frequencies to tell"
    if findings["noise"] is not None:
        noise = f"{findings['noise']:.1e} of the norm, point to point"
    constant = "none found"
    if findings["constant"] is not None:
        diagonal = np.diagonal(findings["constant"]["real"])[:MOST_SHOWN]
        constant = "diagonal " + " ".join(f"{element:.5g}" for element in diagonal)
    if is_bosonic:
        return [("statistics", "bosonic: U(iν)"), ("noise level", noise), ("constant", constant)]
    weight = "unknown: no clean 1/ω tail"
    if findings["total_weight"] is not None:
        weight = f"{findings['total_weight']:.5g} (Σ|V|², from the 1/ω tail)"
    return [
        ("causality", causality),
        ("noise level", noise),
        ("constant", constant),
        ("total weight", weight),
        ("symmetries", ", ".join(findings["symmetries"]) or "none found"),
    ]


def _is_cold_metal(omega: Array, delta: Blockwise) -> bool:
    """Whether some orbital has a Γ = −Im Δ(iω₀) far above the lowest frequency ω₀, and no gap."""
    positive = np.flatnonzero(omega > 0)
    above = np.flatnonzero(omega >= COLD * omega[positive[:1]].sum())
    if not len(positive) or not len(above):
        return False
    gamma = -delta.diagonal.imag
    lowest = gamma[positive[0]]
    return bool(((lowest > COLD * omega[positive[0]]) & (lowest > gamma[above[0]] / 2)).any())


def _cost_advice(delta: Blockwise, has_level: bool) -> str:
    advice = f"a cold metal: with few sites, {spell('cost', 'self-energy')} gives a much better Σ and Z"
    is_diagonal = delta.values.shape[1] == delta.size
    return advice if is_diagonal or has_level else f"{advice}; it needs {spell('level')}"


def _estimated_broadening(warnings: list[Notice]) -> dict[str, Any]:
    """The option `eta`, for data that look broadened. Without it the bath would follow the broadening."""
    for warning in warnings:
        if warning.code == "broadening-unknown" and warning.remedies:
            estimate = warning.remedies[0].options.get("eta")
            if isinstance(estimate, float):
                return {"eta": estimate}
    return {}


def _suggested_options(
    fitter: Fitter, findings: Document, source: Input, data: Hybridization, given: dict[str, Any]
) -> dict[str, Any]:
    """The options that were given, those that the findings call for, and a size that can be fitted."""
    added: dict[str, Any] = {}
    if findings["wmax"]:
        added["wmax"] = findings["wmax"]
    if findings["constant"] is not None and not fitter.options.offset:
        added["offset"] = True
    if added:
        try:
            fitter = _fitter(source, data, given | added)
        except InputError:
            # Too little would be left of the data.
            added = {}
    nbath = _suggested_size(fitter)
    if fitter.target.delta.values.size <= MOST_VALUES_TO_TRY:
        fitter.fit(nbath)
    return given | added | {"nbath": nbath}


def _suggested_size(fitter: Fitter) -> int:
    orbitals = sum(len(block.copies) * block.problem.size for block in fitter.blocks)
    most = min(SITES_PER_ORBITAL, max(len(fitter.target.omega) // 2, 1))
    for sites_per_orbital in range(most, 1, -1):
        with suppress(InputError):
            fitter.check_count(orbitals * sites_per_orbital)
            return max(orbitals * sites_per_orbital, 1)
    fitter.check_count(orbitals)
    return max(orbitals, 1)


def _command(name: str, source: Input, options: dict[str, Any]) -> str:
    """The command with the options that read this file, and then these."""
    # A name that starts with a dash would pass for an option.
    files = [f"./{path}" if path.startswith("-") and path != "-" else path for path in source.paths]
    return f"hybfit {name} {shlex.join(files)} {spell_all(source.how_to_read | options)}".rstrip()
