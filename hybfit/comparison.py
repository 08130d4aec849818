"""`hybfit.compare`: what baths from anywhere are worth for some data, with no fit.

A bath is judged by its sites. Its offset may hold the impurity's level, which a Δ lacks, and one from another
code has no offset at all. So each bath first gets the offset that a fit of these data would give it.
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import DATA_KEYWORDS, DataKeywords, fitting_call
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.hybridization import Hybridization
from hybfit.core.orbitals import ORBITAL
from hybfit.core.results import Fit, Notice, Record, block_errors
from hybfit.core.samples import best_constant
from hybfit.errors import InputError, about
from hybfit.fitting.blocks import Splitter
from hybfit.fitting.options import Options
from hybfit.fitting.target import Target, prepare
from hybfit.io.baths import StoredBath, read_stored
from hybfit.io.level import fitted_constant, offset_origin
from hybfit.io.read import read
from hybfit.options.baths import StoredBathOptions
from hybfit.options.declaration import Path
from hybfit.options.fitting import FitOptions

GivenBath = Bath | Fit | Path
GivenBaths = GivenBath | Iterable[GivenBath] | Mapping[str, GivenBath]


@dataclass(frozen=True, eq=False)
class Comparison:
    """How well one bath follows the data. `hybfit.compare` returns one for each.

    Attributes
    ----------
    source : str
        The name of the file, the bath's key in a mapping, or else its place in the list.
    nbath : int
        The number of sites.
    error, relative_error, max_error, self_energy_error, imaginary_axis_error, real_axis_error, valid_time
        As for a `Fit`.
    bath : Bath
        The bath as it was judged, with the orbitals of the data, and their level if they have one.
    reading : str
        How the file was read, and what was done to make the bath suit the data.
    warnings : tuple
        Any doubts about reading the file.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 20
    >>> (judged,) = hybfit.compare((omega, 1 / (1j * omega)), hybfit.Bath([0.0], [0.9]))
    >>> judged.nbath, round(judged.relative_error, 6)
    (1, 0.19)
    """

    source: str
    nbath: int
    error: float
    relative_error: float
    max_error: float
    self_energy_error: float | None
    imaginary_axis_error: float
    real_axis_error: float | None
    valid_time: float | None
    bath: Bath = field(repr=False)
    reading: str = field(repr=False)
    warnings: tuple[Notice, ...] = field(repr=False)


def compare(
    data: Hybridization | tuple[ArrayLike, ArrayLike] | Path | Any,
    baths: GivenBaths,
    **options: Unpack[DataKeywords],
) -> tuple[Comparison, ...]:
    """Judge baths from anywhere against the data, with no fit.

    Parameters
    ----------
    data : what `read` returns, a pair (omega, delta), a TRIQS function, or a path
        A file that needs options goes through `read` first.
    baths : Bath, Fit or path, or a list or a dict of these
        The level of the data replaces that of a bath. A bath for one spin stands for both.
    **options
        Those of `fit` that say what the data are and which frequencies count, and `level`. With
        ``offset=True``, each bath gets the constant that suits it best.

    Returns
    -------
    tuple of Comparison
        One for each bath, in their order.

    Raises
    ------
    InputError
        If a bath cannot be read, or has other orbitals than the data.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 50
    >>> semicircle = 0.5j * (omega - np.sqrt(omega**2 + 1))
    >>> mine = hybfit.Bath([-0.5, 0.0, 0.5], [0.3, 0.25, 0.3])
    >>> old, new = hybfit.compare((omega, semicircle), [mine, hybfit.fit(omega, semicircle, nbath=3)])
    >>> new.relative_error < old.relative_error
    True
    """
    if unknown := sorted(options.keys() - DataKeywords.__annotations__.keys()):
        raise InputError(f"this call has no option {unknown[0]!r}", code="invalid-option")
    if isinstance(data, str | os.PathLike):
        data = read(data)
    omega, delta = data if isinstance(data, tuple | list) and len(data) == 2 else (data, None)
    lacks = {*FitOptions.names(), *DATA_KEYWORDS} - DataKeywords.__annotations__.keys()
    with fitting_call(omega, delta, options, {}, lacks) as (checked_data, checked_options):
        comparisons = Judge(checked_data, checked_options).compare(baths)
    for comparison in comparisons:
        for notice in comparison.warnings:
            warnings.warn(f"{comparison.source}: {notice.message}", stacklevel=2)
    return comparisons


class Judge:
    """The data, prepared as for a fit."""

    def __init__(self, data: Hybridization, options: Options) -> None:
        self.data, self.fits_constant = data, options.offset
        # A fit of bosons must be told of the bare interaction, while these baths bring it along.
        options = replace(options, offset=options.offset or data.statistics == "boson")
        self.target: Target = prepare(data, options)
        self.groups = [] if self.target.vanishes else Splitter(self.target, options).groups

    def compare(self, baths: GivenBaths) -> tuple[Comparison, ...]:
        return tuple(self._compare(source, given) for source, given in _named(baths))

    def _compare(self, source: str, given: GivenBath) -> Comparison:
        stored = self._stored(given)
        record, notes = stored.record, [stored.reading]
        if record.bath.statistics == "fermion" and self._is_one_spin(record.bath):
            record = record.with_spins("both")
            notes.append("taken for both spins")
        bath = record.bath.for_orbitals(self.data.orbital_basis, source, self.data.statistics)
        with about(source):
            record, reference = replace(record, bath=bath), self.target.with_level
            offset, note = self._offset(record)
            if self.target.level is None and not self.target.is_from_weiss:
                # The error of Δ does not depend on a level that both sides have, but the estimate needs one.
                level = _own_level(record)
                offset, reference = _sum(level, offset), reference.minus(None if level is None else -level)
            bath = replace(bath, offset=offset)
            misfit = reference.primary.misfit(bath)
            blocks = block_errors(reference, bath, misfit, self.groups)
        # A fit derives the errors on each axis from its data, and that of Σ from its blocks.
        fit = Fit(bath, *misfit.errors, "converged", (), {}, None, {}, reference, blocks)
        return Comparison(
            source,
            bath.nbath,
            fit.error,
            fit.relative_error,
            fit.max_error,
            fit.self_energy_error,
            fit.imaginary_axis_error,
            fit.real_axis_error,
            fit.valid_time,
            bath,
            "; ".join(filter(None, [*notes, note])),
            stored.notices,
        )

    def _stored(self, given: GivenBath) -> StoredBath:
        if isinstance(given, Bath | Fit):
            return StoredBath(Record(given) if isinstance(given, Bath) else Record.of(given), "")
        stored = read_stored(given, StoredBathOptions())
        if given != "-" and any(notice.code == "convention-assumed" for notice in stored.notices):
            # The data settle how many orbitals of a FCIDUMP are the impurity.
            pairs = self.data.orbital_basis.spin_pairs()
            return read_stored(given, StoredBathOptions(norb=len(pairs[0] if pairs else self.data.orbitals)))
        return stored

    def _is_one_spin(self, bath: Bath) -> bool:
        pairs = self.data.orbital_basis.spin_pairs()
        return pairs is not None and len(pairs[0]) == len(bath.orbitals) and bath.space == ORBITAL

    def _offset(self, record: Record) -> tuple[Array | None, str]:
        """The offset that goes with these data, and a note if that is not the bath's own."""
        bath, level, origin = record.bath, self.target.level, offset_origin(record)
        lacks_level = self.target.is_from_weiss and level is None
        if lacks_level and origin in ("level", "unknown"):
            return bath.offset, ""
        if self.fits_constant:
            misfit = self.target.with_level.primary.misfit(replace(bath, offset=None))
            counts = np.ones(len(misfit.difference.values)) if misfit.counts is None else misfit.counts
            constant = -best_constant(misfit.difference, counts)
            if bath.statistics == "boson":
                constant = constant.real
            return constant, "with the constant that suits it best"
        if origin in ("none", "constant"):
            return _sum(level, bath.offset), ""
        if origin == "level":
            # The settings may name a file for the level, and so not tell it from a fitted constant.
            with suppress(InputError):
                return _sum(level, fitted_constant(record)), ""
        # Nothing says whether the offset is a level, a constant in Δ or their sum, so the data must.
        choices = [
            (bath.offset, ""),
            (_sum(level, bath.offset), ""),
            (level, "without its offset, taken for a level"),
        ]
        primary = self.target.with_level.primary
        return min(choices, key=lambda choice: primary.misfit(replace(bath, offset=choice[0])).distance)


def _own_level(record: Record) -> Array | None:
    """The part of a bath's offset that is known to be the impurity's level."""
    if offset_origin(record) == "level":
        with suppress(InputError):
            constant = fitted_constant(record)
            return _sum(record.bath.offset, None if constant is None else -constant)
    return None


def _sum(level: Array | None, constant: Array | None) -> Array | None:
    if level is None or constant is None:
        return constant if level is None else level
    return np.asarray(level + constant)


def _named(baths: Any) -> list[tuple[str, GivenBath]]:
    if isinstance(baths, Bath | Fit | str | os.PathLike):
        baths = [baths]
    if isinstance(baths, Mapping):
        named = [(str(name), given) for name, given in baths.items()]
    else:
        listed = baths if isinstance(baths, Iterable) else []
        named = [
            (os.fsdecode(given) if isinstance(given, str | os.PathLike) else f"baths[{index}]", given)
            for index, given in enumerate(listed)
        ]
    if not named or not all(isinstance(given, Bath | Fit | str | os.PathLike) for _, given in named):
        raise InputError(
            "expected one or more baths, each a Bath, a Fit or the name of a file", code="invalid-option"
        )
    return named
