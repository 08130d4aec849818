"""The state after an iteration as a JSON file, from which a run goes on."""

import hashlib
import math
import os
from typing import Any

from hybfit.caller import spell
from hybfit.core.bath import Bath
from hybfit.core.grids import parse_grid
from hybfit.core.results import Record
from hybfit.dmft.convergence import LoopStep
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.state import Restart, State
from hybfit.errors import InputError, Remedy
from hybfit.io.files import aside, write_files
from hybfit.io.native.document import bath_document, complex_parts, heading, read_document, to_json
from hybfit.io.parsing import json_array, json_complex, parse_json
from hybfit.io.source import opened
from hybfit.options.declaration import Path
from hybfit.options.dmft import PAPER_GRID, LoopFitOptions

FORMAT = "hybfit-dmft-checkpoint"
VERSION = 1
# These options only set the way to the solution, so a resumed run may change them.
CHANGEABLE_OPTIONS = ("mixing", "iterations", "convergence", "init")
# The first release stored these options only among the settings of its fit.
OPTIONS_AMONG_SETTINGS = ("weight", "symmetry", "threshold", "polish", "wmax", "wmin")
DEFAULTS = LoopFitOptions().keywords
# The types of the values in an entry of the history. All others are floats.
HISTORY_TYPES = {"iteration": int, "nbath": int, "metal": bool, "electrons": int, "held": bool}


class Checkpoint:
    """The file `path`, for a run of `model` with the keywords `options`, which name the input `files`."""

    def __init__(self, path: str, model: Hubbard, options: dict[str, Any], files: list[str]) -> None:
        self.path = path
        self.holds_this_run = False
        # This is all that a resumed run must share. Files count by their content.
        self.problem = model.keywords
        self.problem |= {name: value for name, value in options.items() if name not in CHANGEABLE_OPTIONS}
        self.problem["files"] = [_digest(file) for file in files]

    def save(self, state: State) -> str | None:
        """Write the file. If it held anything but this run, returns the name under which that is kept."""
        document = {
            **heading(FORMAT),
            "problem": self.problem,
            "history": list(state.history),
            "bath": bath_document(Record.of(state.fit)),
            "mu": state.restart.mu,
            "omega": state.omega.tolist(),
            "delta": complex_parts(state.delta),
            "steps": [_step_document(step) for step in state.restart.steps],
        }
        contents = {self.path: to_json(document)}
        kept = None if self.holds_this_run else _name_for_earlier(self.path)
        if kept is not None:
            # It is copied, and first, so that it exists whenever the run may end.
            contents = {kept: _content(self.path)} | contents
        write_files(contents)
        self.holds_this_run = True
        return kept

    def load(self) -> Restart:
        with opened(self.path) as source:
            document = parse_json(source.text) if source.is_json else {}
            _check_format(document)
            try:
                if "omega" not in document:
                    document = _from_first_release(document, self.problem)
                _check_same_problem(document["problem"], self.problem)
                restart = _restart(document)
            except InputError:
                raise
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError, IndexError):
                raise InputError(
                    "the checkpoint is damaged",
                    Remedy.leave_out("resume", note="to start again"),
                    code="unreadable-file",
                ) from None
        self.holds_this_run = True
        return restart


def bath_in_checkpoint(path: Path) -> Bath | None:
    """The last bath of a run, if `path` is a checkpoint."""
    if not os.path.isfile(path):
        return None
    with opened(path) as source:
        document = parse_json(source.text) if source.is_json else {}
        if document.get("format") != FORMAT or not isinstance(document.get("bath"), dict):
            return None
        return read_document(document["bath"]).bath


def _name_for_earlier(path: str) -> str | None:
    """A free name for the file at `path`, or None if there is nothing to keep."""
    if not os.path.isfile(path) or os.path.getsize(path) == 0:
        return None
    name = aside(path, if_taken=False, word="earlier")
    # A stream has no other name.
    return None if name == path else name


def _content(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise InputError(
            f"{path}: the earlier file cannot be kept: {error.strerror}",
            Remedy.other(f"name another {spell('checkpoint')}"),
            code="unreadable-file",
        ) from None


def _digest(path: str) -> str:
    with opened(path) as source:
        return hashlib.sha256(source.content).hexdigest()[:16]


def _check_format(document: dict[str, Any]) -> None:
    if document.get("format") != FORMAT:
        raise InputError(
            "this is not a checkpoint of the DMFT loop",
            Remedy.use("to start from a bath", init=...),
            code="unreadable-file",
        )
    if document.get("version") != VERSION:
        raise InputError(
            f"checkpoint version {document.get('version')} is unknown to this hybfit",
            Remedy.other("upgrade hybfit"),
            code="unreadable-file",
        )


def _from_first_release(document: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    """Fill in what the first release left unsaid."""
    problem, settings = dict(document["problem"]), document["bath"]["settings"]
    omega = parse_grid(problem["grid"])
    problem |= {name: settings[name] for name in OPTIONS_AMONG_SETTINGS}
    problem |= {"lattice": "square", "files": asked["files"]}
    # It set wmin itself, to leave ω = 0 out of a metal.
    if omega[0] == 0 and problem["wmin"] == omega[1] and (asked.get("wmin") or 0) <= omega[1]:
        problem["wmin"] = asked.get("wmin")
    # It wrote its default grid as if that had been given.
    if problem["grid"] == PAPER_GRID and asked.get("grid") is None:
        problem["grid"] = None
    # It had no other solver.
    if asked.get("impurity_solver") == "exact":
        problem["impurity_solver"] = "exact"
    return document | {"problem": problem, "omega": omega.tolist(), "mu": problem["mu"]}


def _check_same_problem(stored: dict[str, Any], asked: dict[str, Any]) -> None:
    for name in asked | stored:
        before, now = _value_if_given(stored, name), _value_if_given(asked, name)
        if before == now:
            continue
        if name == "files":
            cause = "a file of weights or symmetries has changed since"
        else:
            cause = f"it was made with {_in_words(name, before)}, not {_in_words(name, now)}"
        raise InputError(
            cause,
            Remedy.other("give the same options"),
            Remedy.leave_out("resume", note=f"and start from its bath by giving it to {spell('init')}"),
            code="conflicting-options",
        )


def _value_if_given(problem: dict[str, Any], name: str) -> Any:
    """None for a default, so that an option which the writer did not know yet counts as not given."""
    value = problem.get(name)
    if value == [] or value is False or (name in DEFAULTS and value == DEFAULTS[name]):
        return None
    return value


def _in_words(name: str, value: Any) -> str:
    if value is None:
        return f"the default {spell(name)}"
    if name == "cluster":
        value = "x".join(map(str, value))
    return spell(name, value)


def _restart(document: dict[str, Any]) -> Restart:
    """A document that is incomplete raises one of Python's own errors."""
    bath = read_document(document["bath"]).bath
    omega = json_array(document["omega"], "omega")
    delta = json_complex(document["delta"], "delta")
    history = tuple(
        {name: HISTORY_TYPES.get(name, float)(value) for name, value in entry.items()}
        for entry in document["history"]
    )
    size = len(bath.orbitals)
    if delta.shape != (len(omega), size, size):
        raise ValueError
    if not history or any("change" not in entry for entry in history):
        raise ValueError
    # The checkpoints of earlier releases have no steps, so the mixing starts anew from those.
    steps = tuple(_read_step(stored) for stored in document.get("steps", ()))
    if any(step.delta.shape != delta.shape or step.delta_change.shape != delta.shape for step in steps):
        raise ValueError
    return Restart(bath, omega, delta, history, _finite(document["mu"]), steps)


def _step_document(step: LoopStep) -> dict[str, Any]:
    return {
        "delta": complex_parts(step.delta),
        "mu": step.mu,
        "delta_change": complex_parts(step.delta_change),
        "mu_change": step.mu_change,
    }


def _read_step(stored: dict[str, Any]) -> LoopStep:
    return LoopStep(
        delta=json_complex(stored["delta"], "delta").astype(complex),
        mu=_finite(stored["mu"]),
        delta_change=json_complex(stored["delta_change"], "delta_change").astype(complex),
        mu_change=_finite(stored["mu_change"]),
    )


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return float(value)
