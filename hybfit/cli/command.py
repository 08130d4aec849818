"""From a function of option groups to a Typer command with the documented exit statuses."""

import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

import typer

from hybfit.advice import advising
from hybfit.cli.terminal import say
from hybfit.core.threads import single_thread
from hybfit.errors import InputError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def as_command(run: Callable[..., int]) -> Callable[..., None]:
    """A parameter of `run` that is a dataclass stands for all its fields, so each option is declared once."""
    parameters = inspect.signature(run).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [
        each
        for name in parameters
        for each in (fields[name].values() if name in groups else [parameters[name]])
    ]

    def command(**values: Any) -> None:
        given = {each.name: values[each.name] for each in flat if values[each.name] != each.default}
        grouped = {
            name: group(**{field: values.pop(field) for field in fields[name]})
            for name, group in groups.items()
        }
        with advising(given, offered=[each.name for each in flat]):
            raise typer.Exit(_status(lambda: run(**values, **grouped)))

    command.__doc__ = run.__doc__
    command.__annotations__ = {each.name: each.annotation for each in flat}
    command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in flat]
    )
    return command


def _status(work: Callable[[], int]) -> int:
    try:
        with single_thread():
            return work()
    except InputError as error:
        say(str(error), "error")
    except MemoryError:
        say("out of memory: use fewer frequencies, orbitals or sites", "error")
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python would otherwise report the closed pipe again as it shuts down.
        for descriptor in (sys.stdout.fileno(), sys.stderr.fileno()):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        return 0
    return BAD_INPUT
