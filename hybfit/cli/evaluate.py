"""hybfit eval"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from hybfit.cli.options import BathFile, Output
from hybfit.cli.output import Destinations
from hybfit.cli.report import counted
from hybfit.cli.terminal import summary, warn
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import is_real_grid, parse_grid, parse_real_grid
from hybfit.core.limits import check_shape
from hybfit.errors import about
from hybfit.io.baths import read_stored
from hybfit.io.files import HDF5_ENDINGS
from hybfit.io.native.function import native
from hybfit.options.baths import StoredBathOptions
from hybfit.options.declaration import OptionGroup, option, required

ENDINGS = {"table": (".dat", ".txt"), "h5": HDF5_ENDINGS}


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation(OptionGroup):
    title = "Output"

    grid: str = required(
        "The frequencies: linear:FIRST:LAST:POINTS, log:FIRST:LAST:POINTS or matsubara:BETA:LARGEST for "
        "Δ(iω), or real:FIRST:LAST:POINTS:ETA for Δ(ω + iη).",
        metavar="SPEC",
    )
    format: Literal["table", "h5"] | None = option(None, "The format: table or h5.", metavar="FORMAT")


def run(source: BathFile, stored: StoredBathOptions, evaluation: Evaluation, output: Output) -> int:
    """Write Δ of a bath on a grid, in a file that the other commands read.

    Examples:
        hybfit eval bath.json --grid matsubara:100:20 -o delta.dat
        hybfit eval big.json --grid real:-8:8:801:0.1 -o spectrum.h5
    """
    destinations = Destinations(output, evaluation.format, ENDINGS, [source.bath])
    if is_real_grid(evaluation.grid):
        omega, eta = parse_real_grid(evaluation.grid)
        z = omega + 1j * eta
    else:
        omega, eta = parse_grid(evaluation.grid), None
        z = 1j * omega
    found = read_stored(source.bath, stored)
    bath = found.record.bath
    with about(source.bath):
        check_shape(len(omega), len(bath.orbitals))
        delta = bath(z)

    def figure(plots: ModuleType) -> Any:
        if eta is None:
            return plots.fit_figure(omega, Blockwise.whole(delta), bath.orbitals, None)
        return plots.broadened_bath_figure(omega, Blockwise.whole(delta), eta, bath)

    title = f"Delta of the bath {source.bath} on {evaluation.grid}"
    destinations.render(lambda form: native(title, omega, delta, bath.orbital_basis, form == "h5", eta))
    destinations.draw(title, figure)
    destinations.write()
    if not output.quiet:
        sizes = f"{counted(bath.nbath, 'site')}, {counted(len(bath.orbitals), 'orbital')}"
        axis = "frequencies" if eta is None else f"real frequencies with η = {eta:g}"
        summary(
            [("read", f"{source.bath}: {found.reading}"), ("evaluated", f"{sizes}, on {len(omega)} {axis}")]
        )
    warn(found.notices)
    return 0
