"""hybfit eval"""

from typing import Annotated

from typer import Argument, Option

from hybfit.cli.options import Output, option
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


def run(
    *,
    bath: Annotated[str, Argument(metavar="BATH", help="A bath table, JSON, HDF5 or EDIpack file, or -.")],
    grid: Annotated[str, Option(metavar="SPEC", help="linear:0:40:50, log:0.01:40:50 or matsubara:600:10.")],
    output: Output,
    format: Annotated[str | None, option("F", "table (default) or h5.")] = None,
) -> int:
    """Write Δ of a bath on a grid, in the native input format."""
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
