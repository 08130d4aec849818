"""The state after an iteration as JSON, from which a run goes on."""

from typing import Any

from hybfit.arrays import Array
from hybfit.dmft.loop import Restart, State
from hybfit.errors import InputError
from hybfit.readers.baths import from_document
from hybfit.readers.json_files import json_complex, parse_json
from hybfit.readers.source import opened
from hybfit.results import Record
from hybfit.writers.document import bath_document, complex_parts, to_json
from hybfit.writers.files import write_files

FORMAT, VERSION = "hybfit-dmft-checkpoint", 1
_COUNTS = ("iteration", "nbath")


def save(path: str, state: State, problem: dict[str, Any]) -> None:
    """`problem` holds the settings that a resumed run must share."""
    document = {"format": FORMAT, "version": VERSION, "problem": problem, "history": list(state.history)}
    write_files(
        {
            path: to_json(
                document | {"bath": bath_document(Record.of(state.fit)), "delta": complex_parts(state.delta)}
            )
        }
    )


def load(path: str, problem: dict[str, Any], omega: Array) -> Restart:
    with opened(path) as source:
        document = parse_json(source.text) if source.is_json else {}
        if document.get("format") != FORMAT:
            raise InputError("this is not a checkpoint of `hybfit dmft`. To start from a bath, use --init")
        if document.get("version") != VERSION:
            raise InputError(
                f"checkpoint version {document.get('version')} is unknown to this hybfit: upgrade it"
            )
        try:
            for name, value in problem.items():
                if document["problem"][name] != value:
                    raise InputError(
                        f"it was made with {name} = {document['problem'][name]}, not {value}: "
                        "give the same options, or leave out --resume"
                    )
            bath, delta = from_document(document["bath"]), json_complex(document["delta"], "delta")
            history = tuple(
                {name: (int if name in _COUNTS else float)(value) for name, value in entry.items()}
                for entry in document["history"]
            )
            if delta.shape != (len(omega), len(bath.orbitals), len(bath.orbitals)):
                raise TypeError
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError("the checkpoint is damaged: start again without --resume") from None
        return Restart(bath, delta, history)
