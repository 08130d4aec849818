"""What all pictures share: their panels, their axes, and the way to a file's content."""

import io
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.io.files import printable

PANEL_HEIGHT = 3.3  # inches
# A panel with more curves cannot be read.
MOST_ELEMENTS = 5
# An element under this share of the largest would be drawn as zero.
VISIBLE_RTOL = 1e-6
# Elements whose moduli differ by less than this share would be drawn on top of each other.
DISTINCT_RTOL = 1e-3
# A longer label would push the curves out of their panel.
LONGEST_LABEL = 40
# An axis of energies turns logarithmic if one lies this many times further out than the median.
FAR_ENERGY_FACTOR = 20
# The dates that these formats would store.
_NO_DATE: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def rendered(figure: Figure, title: str, path: str) -> bytes:
    """In the format of the ending, without dates or random ids, so that one input gives the same bytes."""
    ending = path.rpartition(".")[2].lower()
    figure.suptitle(printable(title), parse_math=False, usetex=False)
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "hybfit"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=ending, dpi=130, metadata=_NO_DATE.get(ending, {}))
    return buffer.getvalue()


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure with its panels, row by row."""
    figure = Figure(figsize=(4.8 * columns, PANEL_HEIGHT * rows + 0.4), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def add_row(figure: Figure) -> list[Axes]:
    """Another row of panels, under those of a figure from `panels`."""
    above = figure.axes[0].get_gridspec()
    assert above is not None
    rows, columns = above.get_geometry()
    grid = figure.add_gridspec(rows + 1, columns)
    for index, axes in enumerate(figure.axes):
        axes.set_subplotspec(grid[index])
    figure.set_figheight(figure.get_figheight() + PANEL_HEIGHT)
    return [figure.add_subplot(grid[rows, column]) for column in range(columns)]


def distinct_elements(delta: Blockwise, among: Array) -> list[int]:
    """The largest stored elements of the mask `among`, without those that repeat one already taken."""
    moduli = np.abs(delta.values)
    sizes = np.where(among, np.linalg.norm(moduli, axis=0), 0)
    if not sizes.any():
        return [0]
    taken: list[int] = []
    # Elements that are equal but for noise keep their order, so that the first of them is drawn.
    for element in np.argsort(-np.round(sizes / sizes.max(), 4), kind="stable").tolist():
        if sizes[element] < VISIBLE_RTOL * sizes.max() or len(taken) == MOST_ELEMENTS:
            break
        differences = np.abs(moduli[:, [element]] - moduli[:, taken]).max(axis=0)
        if (differences > DISTINCT_RTOL * sizes[taken]).all():
            taken.append(element)
    return taken


def orbital_label(names: Iterable[str]) -> str:
    # The space keeps matplotlib from hiding a label that starts with an underscore.
    return " " + printable(", ".join(names))[:LONGEST_LABEL]


def orbital_legend(axes: Axes, title: str | None = "orbitals") -> None:
    """A legend in which the user's names stay text, and are not taken for formulas."""
    for text in axes.legend(title=title, fontsize="small").get_texts():
        text.set(parse_math=False, usetex=False)


def scale_for_energies(axes: Axes, axis: Literal["x", "y"], energies: Array) -> None:
    """Make an axis logarithmic away from zero if a few far poles would squeeze the rest."""
    if not len(energies):
        return
    typical = float(np.median(np.abs(energies)))
    if np.abs(energies).max() > FAR_ENERGY_FACTOR * typical > 0:
        set_scale = axes.set_xscale if axis == "x" else axes.set_yscale
        set_scale("symlog", linthresh=10 ** np.round(np.log10(typical)))
        axes.autoscale(axis=axis)


def span_at_least(axes: Axes, span: float) -> None:
    """Widen the y axis if it would show less than `span`, and so magnify the rounding in a constant."""
    low, high = axes.dataLim.intervaly
    if high - low < span:
        centre = (low + high) / 2
        axes.set_ylim(centre - 0.55 * span, centre + 0.55 * span)
