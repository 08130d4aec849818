"""The command line: one module per command, and no numerics."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from hybfit.cli.streams import spell_out_symbols
from hybfit.version import __version__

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
    from hybfit.cli.command import as_command

    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})(_options)
    for name in [name for name in COMMANDS if arguments[:1] == [name]] or COMMANDS:
        app.command(name)(as_command(import_module(f"hybfit.cli.{COMMANDS[name]}").run))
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

    Exit status: 0 done, 2 bad input, 3 result written but not converged.
    """


def main() -> None:
    # BLAS would start threads that no command uses, and the collector would search fresh modules in vain.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()
    spell_out_symbols()
    app = application(sys.argv[1:])
    gc.freeze()
    gc.enable()
    app(prog_name="hybfit")
