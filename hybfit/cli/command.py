"""From the words of a command line to the call of a command, its help, and its exit status.

A command is a function whose parameters are groups of options, and which returns the exit status. Its flags
and its help come from the declarations of those options, and from its docstring.
"""

import inspect
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from hybfit.caller import Caller, acting_for
from hybfit.cli import BAD_INPUT, FAILED, INTERRUPTED, baths, check, dmft, fit
from hybfit.cli.terminal import as_flag, flag_name, say, silence
from hybfit.core.parallel import WorkerLost, single_thread
from hybfit.errors import InputError
from hybfit.options.declaration import Option, OptionGroup
from hybfit.version import __version__

Command = Callable[..., int]

COMMANDS: dict[str, Command] = {
    "fit": fit.fit,
    "scan": fit.scan,
    "sweep": fit.sweep,
    "check": check.run,
    "compare": baths.compare,
    "eval": baths.evaluate,
    "convert": baths.convert,
    "dmft": dmft.run,
}
# The column at which descriptions start, and the widest that a line gets on a wide terminal.
DESCRIPTION_COLUMN = 22
MOST_COLUMNS = 100


def application(words: list[str]) -> typer.Typer:
    """Only the command that `words` name is set up, since most of a small fit's time is the start."""
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})(_options)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        _add_command(app, name)
    return app


def _version(asked: bool) -> None:
    if asked:
        print(f"hybfit {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fit a DMFT hybridization function with the best small bath.

    Start with `hybfit check FILE`, which says what is in a file and how to fit it. Each command has a help of
    its own, with examples.

    The exit status is 0 when done, 2 for bad input, 3 if the result is written but has not converged, and 130
    after Ctrl+C or SIGTERM.
    """


def _add_command(app: typer.Typer, name: str) -> None:
    groups, page = _option_groups(name), manual(name)
    options = [option for group in groups.values() for option in group.declared()]
    # Only the last argument can take several words.
    single = [option for option in options if option.is_argument][:-1]

    def command(**values: Any) -> None:
        values |= {option.name: [values[option.name]] for option in single if option.repeatable}
        given = {
            option.name: values[option.name]
            for option in options
            if not option.is_default(values[option.name])
        }
        with acting_for(Caller(given, frozenset(values), as_flag)):
            raise typer.Exit(_exit_status(COMMANDS[name], groups, values))

    class WithOwnHelp(TyperCommand):
        def get_help(self, ctx: Any) -> str:
            return _help_text(page)

    # Typer takes the flags of a command from the signature of its function, and has no other way that lasts
    # from one release to the next. Nothing else sees this function or its signature.
    parameters = [_as_parameter(option, option.repeatable and option not in single) for option in options]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app.command(name, cls=WithOwnHelp, short_help=page.paragraphs[0])(command)


def _as_parameter(option: Option, takes_several: bool) -> inspect.Parameter:
    value_type: Any = list[str] if takes_several else option.plain_type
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


def _exit_status(command: Command, groups: dict[str, type[OptionGroup]], values: dict[str, Any]) -> int:
    try:
        with single_thread():
            return command(**{parameter: group.picked_from(values) for parameter, group in groups.items()})
    except InputError as error:
        say(str(error), "error")
        return BAD_INPUT
    except MemoryError:
        say("out of memory: use fewer frequencies, orbitals or sites", "error")
        return BAD_INPUT
    except WorkerLost as lost:
        say(f"{lost.notice.message} Nothing is written.", "error")
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader of the result has had enough, as `head` does.
        silence(sys.stdout)
        return 0


def _option_groups(name: str) -> dict[str, type[OptionGroup]]:
    parameters = inspect.signature(COMMANDS[name]).parameters
    return {parameter.name: parameter.annotation for parameter in parameters.values()}


# The help


class Manual(NamedTuple):
    """All that the help and the reference say of one command."""

    usage: str
    paragraphs: list[str]
    sections: dict[str, list[Option]]
    examples: list[str]


def manual(name: str) -> Manual:
    """The docstring of a command has the description, and after the line `Examples:` some commands."""
    sections: dict[str, list[Option]] = {}
    for group in _option_groups(name).values():
        for option in group.declared():
            sections.setdefault(option.section, []).append(option)
    arguments = [option for options in sections.values() for option in options if option.is_argument]
    usage = " ".join(["hybfit", name, *map(synopsis, arguments)])
    if arguments and arguments[-1].repeatable:
        usage += "..."
    description, _, examples = (inspect.getdoc(COMMANDS[name]) or "").partition("Examples:")
    return Manual(
        usage=f"{usage} [OPTIONS]",
        paragraphs=[" ".join(paragraph.split()) for paragraph in description.strip().split("\n\n")],
        sections=sections,
        examples=[line.strip() for line in examples.strip().splitlines()],
    )


def flag_names(option: Option) -> list[str]:
    aliases = [f"-{alias}" if len(alias) == 1 else flag_name(alias) for alias in option.aliases]
    if option.plain_type is bool and option.default is None:
        # Such a switch can be left open, or be stated either way.
        return [f"{as_flag(option.name, True)}/{as_flag(option.name, False)}", *aliases]
    return [flag_name(option.name), *aliases]


def synopsis(option: Option) -> str:
    """Such as `--output, -o FILE`."""
    if option.is_argument:
        return str(option.metavar)
    return f"{', '.join(flag_names(option))} {option.metavar or ''}".rstrip()


def description(option: Option) -> str:
    sentences = [option.describe(as_flag)]
    unnamed = [word for word in option.choices if word not in option.description]
    if unnamed:
        sentences.append(f"One of {', '.join(option.choices)}.")
    if option.repeatable and not option.is_argument:
        sentences.append("It can be given several times.")
    if option.is_required and not option.is_argument:
        sentences.append("It is required.")
    return " ".join(sentences)


def _help_text(page: Manual) -> str:
    lines = [f"Usage: {page.usage}"]
    for paragraph in page.paragraphs:
        lines += ["", *_wrapped(paragraph, indent=2)]
    for title, options in page.sections.items():
        lines += ["", f"{title}:"]
        for option in options:
            lines += _entry(synopsis(option), description(option))
    lines += ["", "Help:", *_entry("--help, -h", "Show this text.")]
    lines += ["", "Examples:", *(f"  {example}" for example in page.examples)]
    return "\n".join(lines)


def _entry(label: str, text: str) -> Iterator[str]:
    first, *rest = _wrapped(text, DESCRIPTION_COLUMN)
    label = f"  {label}  "
    if len(label) <= DESCRIPTION_COLUMN:
        yield label + first[len(label) :]
    else:
        yield label.rstrip()
        yield first
    yield from rest


def _wrapped(text: str, indent: int) -> list[str]:
    width = min(max(shutil.get_terminal_size().columns, 60), MOST_COLUMNS) - 1
    margin: dict[str, Any] = {"initial_indent": " " * indent, "subsequent_indent": " " * indent}
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False, **margin)
