"""`hybfit.read`: recognise a file by its content, and turn what it holds into Δ(iω)."""

import os
from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from hybfit.caller import called_with
from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.orbitals import ORDERS, Spin, in_order
from hybfit.core.reading import Decision
from hybfit.core.reading import Source as DecisionSource
from hybfit.io.conversion import converted
from hybfit.io.kind import checked_as_delta, is_named_delta
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.source import Path, Source, opened
from hybfit.options.declaration import documents
from hybfit.options.reading import ReadOptions


@documents(ReadOptions)
def read(
    path: Path,
    *,
    kind: str | None = None,
    dataset: str | None = None,
    omega: Path | None = None,
    beta: float | None = None,
    eta: float | None = None,
    block: str | int | Sequence[str | int] | None = None,
    axes: str | Sequence[str] | None = None,
    layout: str | None = None,
    map: Path | None = None,
    columns: str | Sequence[int] | None = None,
    imag_first: bool = False,
    conjugate: bool = False,
    negate: bool = False,
    spins: str | Sequence[Spin] | None = None,
    grid: str | ArrayLike | None = None,
) -> Hybridization:
    """Read a hybridization function from a file, for `fit`.

    The file is recognised by its content: text in columns, HDF5, .npy, .npz or JSON, perhaps compressed with
    gzip. G₀, Δ(τ) and real-axis data are converted to Δ(iω). Where a file can be read in several ways, the
    error lists the options for each.

    Parameters
    ----------
    path : path
        The file, or "-" for standard input.
    {options}
    grid : str or array of shape (frequencies,), optional
        The imaginary frequencies to which real-axis data are taken, as for `fit`.

    Returns
    -------
    Hybridization
        `omega` has the rising frequencies, and `delta` the shape (frequencies, orbitals, orbitals).
        `orbitals` and `spins` say what its indices are, and `reading` lists each decision about the file.
        A Δ that comes from G₀ includes h − μ, which `fit` takes as the offset.

    Raises
    ------
    InputError
        If the file cannot be read, or not in just one way.

    Examples
    --------
    A text file with the rows of spin up above those of spin down:

    >>> import tempfile
    >>> import numpy as np
    >>> import hybfit
    >>> omega = np.tile((2 * np.arange(100) + 1) * np.pi / 20, 2)
    >>> delta = 0.25 / (1j * omega - np.repeat([-0.5, 0.5], 100))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/delta.dat", np.column_stack([omega, delta.real, delta.imag]))
    ...     data = hybfit.read(f"{folder}/delta.dat", axes="spin,w")
    >>> data.delta.shape, data.spins
    ((100, 2, 2), ('up', 'down'))
    >>> [made.what for made in data.reading if made.source == "inferred"]
    ['parts', 'spins']
    """
    arguments = locals()
    keywords = {name: arguments[name] for name in ReadOptions.names()}
    with called_with(keywords | {"grid": grid}, [*keywords, "grid"]):
        request = Request.of(ReadOptions(**keywords), None if grid is None else parse_grid(grid))
        with opened(path) as source:
            return _from_source(source, request)


def _from_source(source: Source, request: Request) -> Hybridization:
    raw = _read_raw(source, request)
    file_name = os.path.basename(source.name)
    is_doubled = isinstance(request.spins, str) and request.spins == "both"
    data = converted(raw, request, None if is_doubled else request.spins)
    if request.kind is None:
        data = checked_as_delta(data, raw, file_name, source.is_hdf5)
    if is_doubled:
        data = data.with_spins("both")
    return replace(data, reading=_all_decisions(data, raw, request, file_name))


def _read_raw(source: Source, request: Request) -> Raw:
    # A reader is loaded only when it is needed, for a quick start.
    if source.is_hdf5:
        from hybfit.io import hdf5_search

        return hdf5_search.read(source, request)
    if source.is_numpy:
        from hybfit.io import bare_arrays

        return bare_arrays.read_numpy(source, request)
    if source.is_json:
        from hybfit.io import json_search

        return json_search.read(source, request)
    from hybfit.io import text_search

    return text_search.read(source, request)


def _all_decisions(data: Hybridization, raw: Raw, request: Request, file_name: str) -> tuple[Decision, ...]:
    """The reader's own decisions, within those that are made for every file."""
    first = [decision("format", raw.format, "file", None)]
    if raw.dataset:
        # In hybfit's own format, the name leaves no choice.
        source: DecisionSource = "file" if raw.dataset == "delta" else "inferred"
        first.append(request.decision("dataset", raw.dataset, "dataset", source))
    first.append(_kind(raw, request, file_name))
    last = [_spins(data, raw, request)] if any(data.spins) else []
    # A reader that has made one of these decisions itself knows better.
    decisions = {made.what: made for made in (*first, *data.reading)}
    for made in last:
        decisions.setdefault(made.what, made)
    return tuple(decisions.values())


def _kind(raw: Raw, request: Request, file_name: str) -> Decision:
    kind = request.kind or ("delta" if raw.axis == "matsubara" else raw.axis)
    if request.kind is None and request.axis is not None:
        return decision("kind", kind, "option", "eta")
    is_stated = raw.axis != "matsubara" or is_named_delta(raw, file_name)
    return request.decision("kind", kind, "kind", "file" if is_stated else "inferred")


def _spins(data: Hybridization, raw: Raw, request: Request) -> Decision:
    """The value is one of the words of the option `spins` if there is one, and else the list of them."""
    value: str | list[Spin] = list(data.spins)
    if isinstance(request.spins, str):
        value = request.spins
    elif len(data.spins) % 2 == 0:
        value = next((order for order in ORDERS if in_order(order, len(data.spins)) == data.spins), value)
    return request.decision("spins", value, "spins", raw.spins_source)
