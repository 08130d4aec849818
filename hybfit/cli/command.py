"""From a function of option groups to a Typer command with the documented exit statuses."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from hybfit.caller import Caller, acting_for
from hybfit.cli.flags import as_flag
from hybfit.cli.help import flag_names, help_text, manual, option_groups
from hybfit.cli.terminal import say
from hybfit.core.parallel import single_thread
from hybfit.errors import InputError
from hybfit.options.declaration import Option

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130


def add_command(app: typer.Typer, name: str, run: Callable[..., int]) -> None:
    """Each parameter of `run` is annotated with an `OptionGroup`, and stands for all its options."""
    groups = option_groups(run)
    options = [option for group in groups.values() for option in group.declared()]
    page = manual(name, run)

    def command(**values: Any) -> None:
        def work() -> int:
            return run(**{parameter: group.picked_from(values) for parameter, group in groups.items()})

        given = {
            option.name: values[option.name]
            for option in options
            if not option.is_default(values[option.name])
        }
        with acting_for(Caller(given, frozenset(values), as_flag)):
            raise typer.Exit(_exit_status(work))

    class WithOwnHelp(TyperCommand):
        def get_help(self, ctx: Any) -> str:
            return help_text(page)

    # Typer reads the options of a command from the signature of its function.
    parameters = [_as_parameter(option) for option in options]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app.command(name, cls=WithOwnHelp, short_help=page.paragraphs[0])(command)


def _as_parameter(option: Option) -> inspect.Parameter:
    value_type: Any = list[str] if option.repeatable else option.plain_type
    if option.default is None:
        value_type = value_type | None
    if option.is_argument:
        annotation: Any = Annotated[value_type, typer.Argument(metavar=option.metavar)]
    else:
        annotation = Annotated[value_type, typer.Option(*flag_names(option), metavar=option.metavar)]
    default = inspect.Parameter.empty if option.is_required else option.default
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _exit_status(work: Callable[[], int]) -> int:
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
