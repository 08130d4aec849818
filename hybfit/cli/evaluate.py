"""hybfit eval"""

from dataclasses import dataclass

from hybfit.cli.options import BathFile, Output
from hybfit.cli.output import Destinations
from hybfit.cli.report import counted
from hybfit.cli.terminal import summary
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import parse_grid
from hybfit.core.limits import check_shape
from hybfit.errors import about
from hybfit.io.formats import HDF5_ENDINGS
from hybfit.io.native.baths import read_bath
from hybfit.io.native.function import native
from hybfit.options.declaration import OptionGroup, option, required


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation(OptionGroup):
    title = "Output"

    grid: str = required(
        "The frequencies: linear:FIRST:LAST:POINTS, log:FIRST:LAST:POINTS or matsubara:BETA:LARGEST.",
        metavar="SPEC",
    )
    format: str | None = option(None, "The format: table or h5.", metavar="FORMAT")


def run(source: BathFile, evaluation: Evaluation, output: Output) -> int:
    """Write Δ of a bath on a grid, in a file that the other commands read.

    Examples:
        hybfit eval bath.json --grid matsubara:100:20 -o delta.dat
    """
    bath, grid, format = source.bath, evaluation.grid, evaluation.format
    destinations = Destinations(output, format, {"table": (".dat", ".txt"), "h5": HDF5_ENDINGS}, [bath])
    omega, model = parse_grid(grid), read_bath(bath)
    with about(bath):
        check_shape(len(omega), len(model.orbitals))
        delta = model(1j * omega)
    title = f"Delta of the bath {bath} on {grid}"
    destinations.render(lambda form: native(title, omega, delta, model.orbital_basis, as_hdf5=form == "h5"))
    destinations.draw(
        title, lambda plots: plots.fit_figure(omega, Blockwise.whole(delta), model.orbitals, None)
    )
    destinations.write()
    if not output.quiet:
        sizes = f"{counted(model.nbath, 'site')}, {counted(len(model.orbitals), 'orbital')}"
        summary([("evaluated", f"{sizes}, on {len(omega)} frequencies")])
    return 0
