"""hybfit convert"""

from hybfit.cli.options import BathFile, Output
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import bath_row
from hybfit.cli.terminal import say, summary, warn
from hybfit.errors import about
from hybfit.io.baths import read_stored
from hybfit.io.level import with_level
from hybfit.options.baths import InteractionOptions, StoredBathOptions, StoredLevelOptions, WriteOptions


def run(
    source: BathFile,
    stored: StoredBathOptions,
    level: StoredLevelOptions,
    interaction: InteractionOptions,
    output: Output,
    form: WriteOptions,
) -> int:
    """Write a stored bath in another format, without a new fit.

    Examples:
        hybfit convert bath.json -o bath.tex -o bath.double-chain.h5
        hybfit convert bath.json --level -2 --U 4 --J 0.5 -o FCIDUMP
    """
    inputs = [source.bath, level.given.get("level")]
    destinations = BathDestinations(output, form, inputs, interaction=interaction)
    found = read_stored(source.bath, stored)
    record, level_advice = with_level(found.record, level.level)
    with about(source.bath):
        written, advice = destinations.render_bath(record)
    destinations.draw(source.bath, lambda plots: plots.bath_figure(written.bath))
    destinations.write()
    if not output.quiet:
        summary(
            [
                ("read", f"{source.bath}: {found.reading}"),
                ("orbitals", " ".join(written.bath.orbitals)),
                bath_row(written.bath),
            ]
        )
        for line in level_advice + advice:
            say(line)
    warn(found.notices)
    return 0
