"""EDIpack's record of its own fit, `fit_delta_*.ed` or `fit_weiss_*.ed`: ω, Im data, Im fit, Re data, Re fit.

Its other functions are plain tables of ω, Im, Re, which the option `imag_first` reads.
"""

from dataclasses import replace

from hybfit.core.arrays import is_count, norm
from hybfit.io.columns import TableFile
from hybfit.io.raw import Raw, Request
from hybfit.io.tables import read_table

# The columns of ω, Re data and Im data.
DATA_COLUMNS = (0, 3, 1)
# A fit misses its data by less than this share. As Re and Im, such columns would have Re ≈ Im throughout.
CLOSE_FIT = 0.2
# In a file with EDIpack's name, even a poor fit is taken for one.
POOR_FIT = 0.8


def read(file: TableFile, request: Request) -> Raw | None:
    cells = file.cells
    if cells.width != 5 or cells.is_ordered or request.axis or request.columns or request.states_layout:
        return None
    omega, data, fitted = cells.values[:, 0], cells.values[:, 1::2], cells.values[:, 2::2]
    has_own_name = file.name.startswith(("fit_delta", "fit_weiss")) and file.name.endswith(".ed")
    reaches_the_tail = 0 < 8 * omega[0] < omega[-1] and not is_count(omega)
    if has_own_name and norm(data - fitted) < POOR_FIT * norm(data):
        cells = cells.taken(DATA_COLUMNS, "file")
    elif reaches_the_tail and norm(data - fitted) < CLOSE_FIT * norm(data):
        cells = cells.taken_on_a_guess(DATA_COLUMNS, "EDIpack's own fit of the others")
    else:
        return None
    return read_table(replace(cells, format="EDIpack fit", is_ordered=True), request)
