"""hybfit convert"""

from hybfit.cli.options import BathFile, Output
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import bath_row
from hybfit.cli.terminal import say, summary
from hybfit.errors import about
from hybfit.io.native.baths import read_record
from hybfit.options.reading import SpinOptions
from hybfit.options.writing import WriteOptions


def run(source: BathFile, spins: SpinOptions, output: Output, form: WriteOptions) -> int:
    """Write a stored bath in another format, without a new fit.

    Examples:
        hybfit convert bath.json -o FCIDUMP
    """
    bath = source.bath
    destinations = BathDestinations(output, form, [bath])
    record = read_record(bath)
    with about(bath):
        written, advice = destinations.render_bath(record.with_spins(spins.spins))
    destinations.draw(bath, lambda plots: plots.bath_figure(written.bath))
    destinations.write()
    if not output.quiet:
        summary([("read", bath), bath_row(written.bath)])
    for line in advice:
        say(line)
    return 0
