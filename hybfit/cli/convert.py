"""hybfit convert"""

from typing import Annotated

from typer import Argument

from hybfit.cli.options import BathFormat, Output, Spins
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import bath_row
from hybfit.cli.terminal import say, summary
from hybfit.errors import about
from hybfit.io.native.baths import read_record


def run(
    *,
    bath: Annotated[
        str, Argument(metavar="BATH", help="A bath table, JSON, HDF5, chain or EDIpack file, or -.")
    ],
    spins: Spins = None,
    output: Output,
    form: BathFormat,
) -> int:
    """Write a stored bath in another format, without a new fit."""
    destinations = BathDestinations(output, form, [bath])
    record = read_record(bath)
    with about(bath):
        written, advice = destinations.render_bath(record.with_spins(spins))
    destinations.draw(bath, lambda plots: plots.bath_figure(written.bath))
    destinations.write()
    if not output.quiet:
        summary([("read", bath), bath_row(written.bath)])
    for line in advice:
        say(line)
    return 0
