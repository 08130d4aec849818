"""The command line: one module per command, and no numerics."""

import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from hybfit.cli.startup import defer_unused_imports
from hybfit.cli.streams import spell_out_symbols
from hybfit.version import __version__

# Each command, and the module with its function `run`.
COMMANDS = {
    "fit": "fit",
    "scan": "scan",
    "sweep": "sweep",
    "check": "check",
    "eval": "evaluate",
    "convert": "convert",
    "dmft": "dmft",
}


def application(arguments: list[str]) -> typer.Typer:
    """Only the command that `arguments` name is loaded, since most of a fit's time is the start."""
    from hybfit.cli.command import add_command

    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})(_options)
    names = arguments[:1] if arguments and arguments[0] in COMMANDS else list(COMMANDS)
    for name in names:
        add_command(app, name, command_function(name))
    return app


def command_function(name: str) -> Callable[..., int]:
    run: Callable[..., int] = import_module(f"hybfit.cli.{COMMANDS[name]}").run
    return run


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
    after Ctrl+C.
    """


def main() -> None:
    # BLAS would start threads that no command uses, and the collector would search fresh modules in vain.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()
    defer_unused_imports()
    spell_out_symbols()
    app = application(sys.argv[1:])
    gc.freeze()
    gc.enable()
    app(prog_name="hybfit")
