"""The state after an iteration as JSON, from which a run goes on."""

import hashlib
from dataclasses import asdict
from typing import Any

from hybfit.core.grids import parse_grid
from hybfit.core.results import Record
from hybfit.dmft.frequencies import PAPER_GRID
from hybfit.dmft.lattice import Hubbard
from hybfit.dmft.loop import Restart, State
from hybfit.errors import InputError
from hybfit.io.files import write_files
from hybfit.io.native.baths import from_document
from hybfit.io.native.document import bath_document, complex_parts, to_json
from hybfit.io.source import opened
from hybfit.io.text.json_files import json_array, json_complex, parse_json

FORMAT, VERSION = "hybfit-dmft-checkpoint", 1
# Options that set the way to the solution, and not the solution. All others define the run.
_WAY = ("mixing", "iterations", "convergence", "init")
# What the first release kept only among the settings of its fit.
_AMONG_SETTINGS = ("weight", "symmetry", "threshold", "polish", "wmax", "wmin")
_TYPES = {"iteration": int, "nbath": int, "metal": bool}


def problem_of(model: Hubbard, options: dict[str, Any], files: list[str]) -> dict[str, Any]:
    """All that a resumed run must share. The `files` that options name count by their content."""
    problem = asdict(model) | {"cluster": list(model.cluster)}
    problem |= {name: value for name, value in options.items() if name not in _WAY}
    digests = []
    for path in files:
        with opened(path) as source:
            digests.append(hashlib.sha256(source.content).hexdigest()[:16])
    return problem | {"files": digests}


def save(path: str, state: State, problem: dict[str, Any]) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "problem": problem,
        "history": list(state.history),
        "bath": bath_document(Record.of(state.fit)),
        "mu": state.next_mu,
        "omega": state.omega.tolist(),
        "delta": complex_parts(state.delta),
    }
    write_files({path: to_json(document)})


def load(path: str, problem: dict[str, Any]) -> Restart:
    with opened(path) as source:
        document = parse_json(source.text) if source.is_json else {}
        if document.get("format") != FORMAT:
            raise InputError("this is not a checkpoint of `hybfit dmft`. To start from a bath, use --init")
        if document.get("version") != VERSION:
            raise InputError(
                f"checkpoint version {document.get('version')} is unknown to this hybfit: upgrade it"
            )
        try:
            document = document if "omega" in document else _completed(document, problem)
            _compare(document["problem"], problem)
            return _restart(document)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError, IndexError):
            raise InputError("the checkpoint is damaged: start again without --resume") from None


def _completed(document: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint of the first release, with what that left unsaid."""
    problem, settings = document["problem"], document["bath"]["settings"]
    omega = parse_grid(problem["grid"])
    known = {name: settings[name] for name in _AMONG_SETTINGS} | {
        "lattice": "square",
        "files": asked["files"],
    }
    # It set wmin itself to leave ω = 0 out of a metal, and wrote its default grid as if that had been given.
    if omega[0] == 0 and known["wmin"] == omega[1] and (asked.get("wmin") or 0) <= omega[1]:
        known["wmin"] = asked.get("wmin")
    if problem["grid"] == PAPER_GRID and asked.get("grid") is None:
        known["grid"] = None
    if asked.get("impurity_solver") == "exact":
        known["impurity_solver"] = "exact"
    return document | {"problem": problem | known, "omega": omega.tolist(), "mu": problem["mu"]}


def _compare(stored: dict[str, Any], asked: dict[str, Any]) -> None:
    for name in asked | stored:
        before, now = (
            None if each.get(name) is False or each.get(name) == [] else each.get(name)
            for each in (stored, asked)
        )
        if before != now:
            shown = ["not given" if each is None else each for each in (before, now)]
            finding = f"it was made with {name.replace('_', '-')} = {shown[0]}, not {shown[1]}"
            raise InputError(
                f"{'a file of weights or symmetries has changed since' if name == 'files' else finding}: "
                "give the same options, or leave out --resume and start from the last bath with --init"
            )


def _restart(document: dict[str, Any]) -> Restart:
    bath, delta = from_document(document["bath"]), json_complex(document["delta"], "delta")
    omega = json_array(document["omega"], "omega")
    history = tuple(
        {name: _TYPES.get(name, float)(value) for name, value in entry.items()}
        for entry in document["history"]
    )
    if delta.shape != (len(omega), len(bath.orbitals), len(bath.orbitals)) or not all(
        "change" in each for each in history
    ):
        raise TypeError
    return Restart(bath, omega, delta, history, float(document["mu"]))
