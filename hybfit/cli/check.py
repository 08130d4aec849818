"""hybfit check"""

import shlex
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybfit.caller import acting_for, current_caller
from hybfit.cli.options import Input, Output, fit_options, keywords
from hybfit.cli.output import Destinations
from hybfit.cli.report import Rows, data_rows, error_row
from hybfit.cli.terminal import aligned, warn
from hybfit.core.grids import describe_grid
from hybfit.core.results import Misfit
from hybfit.diagnostics.survey import survey
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.io.native.baths import read_bath
from hybfit.io.native.document import VERSION, orbital_basis_keys, to_json
from hybfit.io.raw import SeveralCandidates
from hybfit.io.text.output import encoded
from hybfit.options.declaration import OptionGroup, option
from hybfit.options.fitting import (
    FitOptions,
    GridOptions,
)

SITES_PER_ORBITAL = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckOptions(OptionGroup):
    title = "Output"

    bath: str | None = option(None, "Also give the errors of this bath.", metavar="BATH")
    format: str | None = option(None, "The format: table or json.", metavar="FORMAT")


def run(source: Input, grid: GridOptions, check: CheckOptions, output: Output) -> int:
    """Say what is in a file and whether it can be fitted, and give the command that fits it.

    Examples:
        hybfit check delta.h5
        hybfit check delta.h5 --bath bath.json
    """
    bath, format = check.bath, check.format
    destinations = Destinations(
        output, format, {"table": (".txt",), "json": (".json",)}, [*source.files, bath]
    )

    def deliver(document: dict[str, Any], rows: Rows) -> None:
        whole = {"format": "hybfit-check", "version": VERSION, "file": source.file} | document
        destinations.render(
            lambda form: to_json(whole) if form == "json" else encoded(map("".join, aligned(rows)))
        )
        destinations.write()

    try:
        data = source.read(grid.grid, destinations.protect)
    except SeveralCandidates as error:
        others = {name: value for name, value in source.how_to_read.items() if name != "dataset"}
        commands = [f"{_command('check', source, others)} {choice}" for choice in error.choices]
        rows = [("read", f"{source.name} has {len(commands)} candidates for Δ. Choose one:")]
        deliver({"candidates": error.choices}, rows + [("", each) for each in commands])
        return 0
    model = None if bath is None else read_bath(bath)
    with about(source.name):
        fitter = Fitter(data, fit_options(source, data, FitOptions(**keywords(grid))), "nbath")
    omega, delta = fitter.target.omega, fitter.target.delta
    # The remedies are for the fit that follows.
    with acting_for(replace(current_caller(), offered=frozenset(FitOptions.names()))):
        findings, notices = survey(omega, delta, data.offset)
    notices = [*fitter.target.warnings, *notices]
    given = source.how_to_read | keywords(grid) | ({"wmax": findings["wmax"]} if findings["wmax"] else {})
    orbitals = sum(len(block.copies) * block.problem.size for block in fitter.blocks)
    given |= {"offset": findings["constant"] is not None and not data.offset}
    command = _command(
        "fit", source, given | {"nbath": orbitals * min(SITES_PER_ORBITAL, max(len(omega) // 2, 1))}
    )
    document = {
        "input_format": data.format,
        "dataset": data.dataset,
        **orbital_basis_keys(data.orbital_basis),
        "blocks": [[data.orbitals[index] for index in each] for each in fitter.groups],
        "grid": {"points": len(omega), "first": omega[0], "last": omega[-1], "kind": describe_grid(omega)},
    } | findings
    rows = data_rows(source, data, omega, fitter.blocks)
    rows += [("names", " ".join(data.orbitals))] * (not all(map(str.isdigit, data.orbitals))) + _finding_rows(
        findings
    )
    if model is not None:
        model = model.for_orbitals(data.orbital_basis, str(bath))
        with about(str(bath)):
            errors = Misfit(model, omega, delta).errors
        document |= {"nbath": model.nbath} | errors._asdict()
        rows += [("bath", f"{bath}, {model.nbath} sites"), error_row(*errors)]
    destinations.draw(source.name, lambda plots: plots.fit_figure(omega, delta, data.orbitals, model))
    deliver(
        document | {"warnings": [notice.as_stored() for notice in notices], "command": command},
        [*rows, ("to fit it", command)],
    )
    warn(notices)
    return 0


def _finding_rows(findings: dict[str, Any]) -> Rows:
    acausal, constant, noise, weight = (
        findings[key] for key in ("acausality", "constant", "noise", "total_weight")
    )
    causality = "causal"
    if acausal:
        causality = (
            f"acausal: Im Δ has an eigenvalue of {acausal['eigenvalue']:.2g} at ω = {acausal['omega']:.6g}"
        )
    diagonal = " ".join(f"{each:.5g}" for each in np.diagonal(constant["real"])[:12]) if constant else ""
    return [
        ("causality", causality),
        (
            "noise level",
            "too few frequencies to tell" if noise is None else f"{noise:.1e} of the norm, point to point",
        ),
        ("constant", f"diagonal {diagonal}" if constant else "none found"),
        (
            "total weight",
            "unknown: no clean 1/ω tail" if weight is None else f"{weight:.5g} (Σ|V|², from the 1/ω tail)",
        ),
        ("symmetries", ", ".join(findings["symmetries"]) or "none found"),
    ]


def _command(name: str, source: Input, given: dict[str, Any]) -> str:
    words = [
        "hybfit",
        name,
        f"./{source.file}" if source.file[:1] == "-" and source.file != "-" else source.file,
    ]
    for key, value in given.items():
        for each in value if isinstance(value, list) else [value]:
            if each is not False:
                words += [f"--{key.replace('_', '-')}"] + [
                    str(each).removesuffix(".0" * isinstance(each, float))
                ] * (each is not True)
    return shlex.join(words)
