"""`hybfit.read`: recognise a file by its content, and turn what it holds into Δ(iω).

A reader gives the numbers as the file has them, and `conversion` makes Δ(iω) of them. Last, the names of the
file are held against the data, since a Green's function or a self-energy would pass for a Δ. Any refusal goes
through `advice`, which tries what it suggests.
"""

import os
import posixpath
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, cast

from numpy.typing import ArrayLike

from hybfit.caller import called_with
from hybfit.core.arrays import Array, norm, numeric
from hybfit.core.bath import Statistics
from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.orbitals import ORDERS, Spin, in_order, spin_of
from hybfit.core.reading import Authority, Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.data import noise_level
from hybfit.diagnostics.quantity import green_warning, looks_like
from hybfit.errors import InputError, Remedy
from hybfit.io import archive, hdf5, names
from hybfit.io.advice import read_with_advice
from hybfit.io.baths import bath_advice
from hybfit.io.codes import alps, comctqmc, fcdmft, rspt, text_formats, w2dynamics
from hybfit.io.columns import TableFile
from hybfit.io.conversion import as_blocks, converted
from hybfit.io.parsing import Table, leading_comments, parse_json
from hybfit.io.raw import Raw, Request, SeveralCandidates, decision
from hybfit.io.source import Source, numpy_arrays, opened
from hybfit.io.tables import read_table
from hybfit.options.declaration import Path, documents
from hybfit.options.reading import Kind, Layout, ReadOptions

# The tables that a text has been parsed to, by the columns that were picked.
Parsed = dict[tuple[int, ...], Table]

# A matrix that differs from its transpose by less than this share is the same either way.
ASYMMETRY_RTOL = 1e-3
# The readers of other codes' files, in the order in which they are asked. Each gives None for a file that is
# not its own. w2dynamics has words in its first column, so it comes before any that parses the table.
TEXT_READERS: tuple[Callable[[TableFile, Request], Raw | None], ...] = (
    w2dynamics.read_text,
    rspt.read,
    alps.read,
    text_formats.read_iqist,
    text_formats.read_edipack_fit,
    text_formats.read_comdmft,
    text_formats.read_edmft,
)
HDF5_READERS: tuple[Callable[[hdf5.Node, Request], Raw | None], ...] = (w2dynamics.read_hdf5, fcdmft.read)

# A header is no longer than this. Further lines are not searched for names.
MOST_TITLES = 200
LONGEST_TITLE = 2000

_DESCRIPTIONS = {"weiss": "the Weiss field G₀", "green": "a Green's function", "sigma": "a self-energy"}


@documents(ReadOptions)
def read(
    path: Path | Sequence[Path],
    *,
    kind: Kind | None = None,
    statistics: Statistics | None = None,
    binned: bool | None = None,
    dataset: str | Sequence[str] | None = None,
    omega: Path | None = None,
    beta: float | None = None,
    eta: float | None = None,
    block: str | int | Sequence[str | int] | None = None,
    axes: str | Sequence[str] | None = None,
    layout: Layout | None = None,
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
    path : path or list of paths
        The file, or "-" for standard input. Several files are independent blocks, in that order, and must
        have the same frequencies.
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
    keywords: dict[str, Any] = {
        "kind": kind,
        "statistics": statistics,
        "binned": binned,
        "dataset": dataset,
        "omega": omega,
        "beta": beta,
        "eta": eta,
        "block": block,
        "axes": axes,
        "layout": layout,
        "map": map,
        "columns": columns,
        "imag_first": imag_first,
        "conjugate": conjugate,
        "negate": negate,
        "spins": spins,
    }
    with called_with(keywords | {"grid": grid}, [*keywords, "grid"]):
        paths = [*path] if isinstance(path, list | tuple) else [cast(Path, path)]
        return read_files(paths, ReadOptions(**keywords), grid)


def read_files(
    paths: Sequence[Path],
    options: ReadOptions,
    grid: str | ArrayLike | None,
    tested_range: tuple[float, float] | None = None,
) -> Hybridization:
    """Each dataset of each file as an independent block. A bath must follow them in a `tested_range`."""
    if not paths:
        raise InputError("expected the name of at least one file", code="invalid-option")
    requests = Request.each_of(options, None if grid is None else parse_grid(grid))
    is_alone = len(paths) == len(requests) == 1
    parts, labels = [], []
    for path in paths:
        with opened(path) as source:
            reader = partial(_read_one, source, {}, is_alone)
            for request in requests:
                with _naming_a_bath(source):
                    parts.append(read_with_advice(reader, request, tested_range))
                dataset = posixpath.basename((request.dataset or "").strip("/"))
                file = os.path.splitext(os.path.basename(source.name).removesuffix(".gz"))[0]
                if len(requests) == 1:
                    labels.append(file)
                else:
                    labels.append(dataset if len(paths) == 1 else f"{file}:{dataset}")
    return parts[0] if is_alone else as_blocks(parts, labels, requests[0])


@contextmanager
def _naming_a_bath(source: Source) -> Iterator[None]:
    """A file that holds a bath gets that as its error, in place of advice that cannot help."""
    try:
        yield
    except InputError as error:
        has_function = isinstance(error, SeveralCandidates) and error.lists_datasets
        if error.code == "limit-exceeded" or has_function or not (advice := bath_advice(source)):
            raise
        raise InputError(advice, code="invalid-data") from None


def _read_one(source: Source, parsed: Parsed, is_alone: bool, request: Request) -> tuple[Raw, Hybridization]:
    raw = _read_raw(source, parsed, request)
    file_name = os.path.basename(source.name)
    # Among several parts, the order of the spins is that of the whole, unless a part has spins of its own.
    has_spins = is_alone or any(raw.spins) or any(map(spin_of, (*raw.blocks, *raw.names)))
    data = converted(raw, request, request.spins if has_spins and not request.doubles_spins else None)
    if request.kind is None and data.statistics == "fermion":
        data = _checked_as_delta(data, raw, file_name, source.is_hdf5)
    if request.doubles_spins and is_alone:
        data = data.with_spins("both")
    reading = _all_decisions(data, raw, request, file_name)
    warnings = (*data.warnings, *_transposition_warning(data, raw, reading))
    if raw.holds is None and _is_named_delta(raw, file_name):
        raw = replace(raw, holds="delta")
    return raw, replace(data, reading=reading, warnings=warnings)


def _read_raw(source: Source, parsed: Parsed, request: Request) -> Raw:
    if source.is_hdf5:
        request.refuse("an HDF5 file", "layout", "map", "imag_first", "columns")
        with hdf5.open_hdf5(source) as file:
            for reader in HDF5_READERS:
                if raw := reader(file, request):
                    return raw
            return archive.read_hdf5(file, request)
    if source.is_numpy:
        stored = numpy_arrays(source.content)
        only = stored.get("")
        if only is None or only.is_complex or len(only.shape) != 2 or 0 in only.shape:
            return archive.read_numpy(stored, request)
        table = numeric(only.load(), "the array")
        return replace(_read_columns("", table, parsed, request), format="NumPy table")
    if source.is_json:
        document = parse_json(source.text)
        if str(document.get("format")).startswith("hybfit-"):
            raise InputError(
                "this is a result of hybfit, not Δ: `hybfit eval` turns a bath into Δ", code="invalid-data"
            )
        return comctqmc.read(document, source.name, request)
    return _read_text(source, parsed, request)


def _read_text(source: Source, parsed: Parsed, request: Request) -> Raw:
    comments = leading_comments(source.text)
    if names.is_bath(comments):
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ", code="invalid-data")
    if names.states_bosons(comments):
        return _read_columns(source.name, source.text, parsed, replace(request, statistics="boson"))
    stated = names.stated_kind(comments)
    if stated is None or request.kind not in (None, "delta", stated):
        return _read_columns(source.name, source.text, parsed, request)
    # hybfit's own files say which axis they are on.
    raw = _read_columns(source.name, source.text, parsed, replace(request, kind=stated))
    made = decision("kind", stated, "option" if request.kind == stated else "file", "kind")
    return replace(raw, holds="delta", reading=(made, *raw.reading))


def _read_columns(path: str, content: str | Array, parsed: Parsed, request: Request) -> Raw:
    file = TableFile(path, content, request, parsed)
    for reader in () if request.axis == "bosonic" else TEXT_READERS:
        if raw := reader(file, request):
            break
    else:
        raw = read_table(file.cells, request)
    if raw.dataset is None:
        request.refuse("a table", "dataset")
    return raw


def _transposition_warning(data: Hybridization, raw: Raw, reading: tuple[Decision, ...]) -> list[Notice]:
    """For a matrix that is not its own transpose, where nothing says whether rows or columns come first."""
    made = next((each for each in reading if each.what == "axes" and each.source == "inferred"), None)
    if made is None or "row" not in made.value or raw.format == "ComDMFT" or data.vanishes:
        return []
    # An array has its rows first, unless its order is so unusual that it may be Fortran's.
    if raw.format in ("HDF5", "NumPy") and made.value.startswith("w"):
        return []
    values = data.stored.values
    odd = data.stored.like(values - values[:, data.stored.pattern.transposed])
    if norm(odd.values) <= ASYMMETRY_RTOL * norm(values) or (noise_level(data.omega, odd) or 0.0) > 0.5:
        return []
    turned = ",".join({"row": "col", "col": "row"}.get(name, name) for name in made.value.split(","))
    notice = Notice.of(
        "convention-assumed",
        "The matrix is taken row by row, and is not its own transpose. If it is stored column by column, as "
        "in Fortran, every coupling is conjugated.",
        Remedy.use("for rows", axes=made.value),
        Remedy.use("for columns", axes=turned),
    )
    return [notice]


def _all_decisions(data: Hybridization, raw: Raw, request: Request, file_name: str) -> tuple[Decision, ...]:
    """The reader's own decisions, within those that are made for every file."""
    first = [decision("format", raw.format, "file", None)]
    if raw.dataset:
        # In hybfit's own format, the name leaves no choice.
        source: Authority = "file" if raw.dataset == "delta" else "inferred"
        first.append(request.decision("dataset", raw.dataset, "dataset", source))
    if raw.axis == "bosonic":
        first.append(request.decision("statistics", "boson", "statistics", "file"))
    else:
        first.append(_kind(raw, request, file_name))
    # A reader that has made one of these decisions itself knows better.
    decisions = {made.what: made for made in (*first, *data.reading)}
    if any(data.spins):
        decisions.setdefault("spins", _spins(data, raw, request))
    return tuple(decisions.values())


def _kind(raw: Raw, request: Request, file_name: str) -> Decision:
    kind = request.kind or ("delta" if raw.axis == "matsubara" else raw.axis)
    if request.kind is None and request.axis is not None:
        return decision("kind", kind, "option", "eta")
    is_stated = raw.axis != "matsubara" or _is_named_delta(raw, file_name)
    return request.decision("kind", kind, "kind", "file" if is_stated else "inferred")


def _spins(data: Hybridization, raw: Raw, request: Request) -> Decision:
    """The value is one of the words of the option `spins` if there is one, and else the list of them."""
    value: str | list[Spin] = list(data.spins)
    if isinstance(request.spins, str):
        value = request.spins
    elif len(data.spins) % 2 == 0:
        value = next((order for order in ORDERS if in_order(order, len(data.spins)) == data.spins), value)
    return request.decision("spins", value, "spins", raw.spins_source)


def _titles(raw: Raw) -> list[str]:
    return [title[:LONGEST_TITLE] for title in raw.titles[:MOST_TITLES]]


def _is_named_delta(raw: Raw, file_name: str) -> bool:
    texts = (file_name, raw.dataset or "", *_titles(raw))
    return raw.holds == "delta" or any("delta" in names.mentions(text) for text in texts)


def _checked_as_delta(data: Hybridization, raw: Raw, file_name: str, is_archive: bool) -> Hybridization:
    """Refuse data that are named as another quantity and may be it. Warn of those that only look so."""
    if raw.holds == "delta":
        return data
    if raw.holds:
        raise _refusal("the file says that it holds", raw.holds, "")
    titles = _titles(raw)
    # An archive holds many things, so its own name says little about the one that was read.
    own_names = [raw.dataset or ""] if is_archive else [file_name, raw.dataset or ""]
    is_named = _is_named_delta(raw, file_name)
    claims = [(f"{name} is named like", names.subject(name), name) for name in own_names]
    claims += [("the header names", names.sole_subject(title), title) for title in titles]
    for claim, quantity, text in claims:
        if quantity is None or quantity == "delta":
            continue
        verdict = looks_like(quantity, data.omega, data.stored)
        if verdict or (verdict is None and not is_named):
            raise _refusal(claim, quantity, text)
    if is_named:
        return data
    speaks_of_sigma = any("sigma" in names.mentions(text) for text in (*own_names, *titles))
    if speaks_of_sigma and looks_like("sigma", data.omega, data.stored):
        raise _refusal("the data have a constant, and their name or header speaks of", "sigma", "")
    return replace(data, warnings=(*data.warnings, *green_warning(data.omega, data.stored)))


def _refusal(claim: str, quantity: str, text: str) -> InputError:
    weiss = names.weiss_kind(text)
    remedies = [Remedy.use("if it is Δ all the same", kind="delta")]
    if quantity != "sigma":
        remedies.insert(0, Remedy.use("for G₀" if weiss == "weiss" else "for G₀⁻¹", kind=weiss))
    return InputError(f"{claim} {_DESCRIPTIONS[quantity]}, not Δ", *remedies, code="ambiguous-input")
