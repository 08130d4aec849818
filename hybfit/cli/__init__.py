"""The command line: one module per command, and no numerics."""

from typing import Annotated

import typer

from hybfit.cli import check, dmft, evaluate, fit, scan, sweep
from hybfit.cli.command import as_command
from hybfit.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for name, module in {
    "fit": fit,
    "scan": scan,
    "sweep": sweep,
    "check": check,
    "eval": evaluate,
    "dmft": dmft,
}.items():
    app.command(name)(as_command(module.run))


def _version(asked: bool) -> None:
    if asked:
        print(f"hybfit {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fit a DMFT hybridization function with the best small bath.

    Exit status: 0 done, 2 bad input, 3 result written but not converged.
    """


def main() -> None:
    app(prog_name="hybfit")
