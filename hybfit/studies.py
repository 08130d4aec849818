"""The two studies of the paper.

`sweep` fits each of several sizes, with the searches shared between them. `scan` refines many random starts
locally, to see how often the best fit is found and what else is.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import FitKeywords, ScanKeywords, fitting_call
from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.grids import parse_interval
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import whole_number
from hybfit.core.parallel import WorkerLost, run, workers
from hybfit.core.results import NEGLIGIBLE, SUCCESS_FACTOR, Fit, Minimum, Notice, Scan
from hybfit.errors import InputError
from hybfit.fitting.fitter import Fitter, PoleDescent
from hybfit.fitting.options import Options, check_size
from hybfit.options.declaration import documents
from hybfit.options.fitting import FitOptions
from hybfit.options.studies import ScanFitOptions, ScanOptions, SweepOptions

# FIRST, FIRST:LAST or FIRST:LAST:STEP.
_RANGE = re.compile(r"\s*(\d{1,9})(?::(\d{1,9})(?::(\d{1,9}))?)?\s*", re.ASCII)
NOT_IN_A_SCAN = [name for name in FitOptions.names() if name not in ScanFitOptions.names()]
# Two starts have found the same minimum if their errors lie within this factor,
SAME_ERROR_FACTOR = 1.001
# and the positions of their poles within this distance.
SAME_POSITION = 0.02


@documents(SweepOptions)
def sweep(
    omega: ArrayLike | Hybridization | Any,
    delta: ArrayLike | None = None,
    *,
    npoles: Iterable[int] | int | str | None = None,
    nbath: Iterable[int] | int | str | None = None,
    executor: Executor | None = None,
    progress: Callable[[], None] | None = None,
    **options: Unpack[FitKeywords],
) -> tuple[Fit, ...]:
    """Fit each of several sizes, to see how the error falls.

    Parameters
    ----------
    omega, delta
        The data, as for `fit`.
    {options}
    executor, progress, **options
        As for `fit`, without `tol`.

    Returns
    -------
    tuple of Fit
        One fit for each size, by rising size.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 50
    >>> semicircle = 0.5j * (omega - np.sqrt(omega**2 + 1))
    >>> fits = hybfit.sweep(omega, semicircle, nbath=[3, 5, 7])
    >>> [fit.bath.nbath for fit in fits]
    [3, 5, 7]
    >>> fits[0].error > fits[1].error > fits[2].error
    True
    """
    keywords: dict[str, Any] = dict(options)
    if keywords.pop("tol", None) is not None:
        raise InputError(
            f"a sweep takes its sizes as {spell('npoles')} or {spell('nbath')}. For a tolerance, call fit",
            code="invalid-option",
        )
    given_sizes = {"npoles": npoles, "nbath": nbath}
    with fitting_call(omega, delta, keywords, given_sizes) as (data, checked):
        size_option, sizes = check_sizes(checked, **given_sizes)
        with workers(checked.jobs, executor) as pool:
            return tuple(fit_each(Fitter(data, checked, size_option, pool, progress), sizes))


def fit_each(fitter: Fitter, sizes: list[int]) -> Iterator[Fit]:
    """After the loss of a worker, the last fit is the unfinished one that tells of it."""
    fitter.check_count(sizes[-1])
    for size in sizes:
        fitted = fitter.fit(size)
        yield fitted
        if fitted.status == "interrupted":
            return


def check_sizes(options: Options, **given: Any) -> tuple[str, list[int]]:
    """The option that was given, and its sizes, rising. `2,3,4`, `2:10` and `4:24:4` include their ends."""
    # The size 1 stands in for each list, to find out which option was given.
    option, _ = check_size(options, **{name: None if value is None else 1 for name, value in given.items()})
    sizes = {check_size(options, **{option: size})[1] for size in _listed(option, given[option])}
    if not sizes:
        raise InputError(f"{spell(option)} lists no size", code="invalid-option")
    return option, sorted(sizes)


def _listed(option: str, given: Any) -> Iterator[Any]:
    if isinstance(given, str):
        for part in given.split(","):
            yield from _range(part, spell(option, given))
    elif isinstance(given, Iterable):
        yield from given
    else:
        yield given


def _range(text: str, subject: str) -> range:
    if match := _RANGE.fullmatch(text):
        first, last, step = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        if first <= last and step > 0:
            return range(first, last + 1, step)
    raise InputError(f"{subject}: expected sizes such as 4, 2,3,4, 2:10 or 4:24:4", code="invalid-option")


class End(NamedTuple):
    """Where one start has ended."""

    error: float
    relative_error: float
    nbath: int
    poles: Array

    def is_within(self, factor: float, other: "End") -> bool:
        return self.error <= factor * other.error or self.relative_error < NEGLIGIBLE


@overload
def scan(
    omega: ArrayLike | Hybridization | Any,
    delta: ArrayLike | None = None,
    *,
    npoles: int,
    range: tuple[float, float] | str | None = None,
    starts: int = ...,
    executor: Executor | None = None,
    progress: Callable[[], None] | None = None,
    **options: Unpack[ScanKeywords],
) -> Scan: ...
@overload
def scan(
    omega: ArrayLike | Hybridization | Any,
    delta: ArrayLike | None = None,
    *,
    npoles: Iterable[int] | str,
    range: tuple[float, float] | str | None = None,
    starts: int = ...,
    executor: Executor | None = None,
    progress: Callable[[], None] | None = None,
    **options: Unpack[ScanKeywords],
) -> tuple[Scan, ...]: ...
@documents(ScanOptions)
def scan(
    omega: ArrayLike | Hybridization | Any,
    delta: ArrayLike | None = None,
    *,
    npoles: int | Iterable[int] | str,
    range: tuple[float, float] | str | None = None,
    starts: int = ScanFitOptions.starts,
    executor: Executor | None = None,
    progress: Callable[[], None] | None = None,
    **options: Unpack[ScanKeywords],
) -> Scan | tuple[Scan, ...]:
    """Refine many random sets of poles, to see how often the best fit is found and which other minima exist.

    Parameters
    ----------
    omega, delta
        The data, as for `fit`.
    {options}
    starts : int, optional
        The number of random starts for each size.
    executor, **options
        As for `fit`, without `init`, `polish` and `bound`. The result does not depend on the workers.
    progress : callable, optional
        A function without arguments that is called after each start.

    Returns
    -------
    Scan, or a tuple of them for several sizes
        With the fields `npoles`, `starts`, `success_rate`, `best_error`, `max_pole_std` and `minima`.

    Warns
    -----
    RuntimeWarning
        If a worker was killed. The result then holds the starts that had finished.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 50
    >>> semicircle = 0.5j * (omega - np.sqrt(omega**2 + 1))
    >>> result = hybfit.scan(omega, semicircle, npoles=3, starts=10)
    >>> result.starts, len(result.minima[0].poles)
    (10, 3)
    """
    own = {"npoles": npoles, "range": range}
    with fitting_call(omega, delta, {**options, "starts": starts}, own, NOT_IN_A_SCAN) as (data, checked):
        _, sizes = check_sizes(checked, npoles=npoles)
        with workers(checked.jobs, executor) as pool:
            scanner = Scanner(Fitter(data, checked, "npoles"), sizes, range)
            scanner.run(pool, progress)
    for notice in scanner.warnings:
        warnings.warn(notice.message, RuntimeWarning, stacklevel=2)
    if isinstance(npoles, Iterable):
        return scanner.results()
    return scanner.results()[0]


class Scanner:
    """A scan whose results can be taken at any time."""

    def __init__(self, fitter: Fitter, sizes: list[int], interval: tuple[float, float] | str | None) -> None:
        whole_number("starts", fitter.options.starts, 1)
        for option in NOT_IN_A_SCAN:
            if option in fitter.options.user.given:
                raise InputError(
                    f"a scan refines poles from random starts, so it takes no {spell(option)}",
                    code="conflicting-options",
                )
        if fitter.target.vanishes:
            raise InputError(
                "Δ is zero or a constant, so there are no poles to scan for", code="invalid-data"
            )
        for size in sizes:
            fitter.check_count(size)
        self.fitter = fitter
        if interval is None:
            width = fitter.width()
            interval = fitter.options.window or (-width, width)
        self.interval = parse_interval("range", interval)
        self.ends: dict[int, list[End]] = {size: [] for size in sizes}
        self.warnings: list[Notice] = []

    @property
    def done(self) -> int:
        """The number of starts that have finished."""
        return sum(map(len, self.ends.values()))

    def run(self, executor: Executor | None, on_step: Callable[[], None] | None = None) -> None:
        """Refine all starts, or as many as finish before a worker is lost."""
        try:
            for size, end in self._ends(executor):
                self.ends[size].append(end)
                if on_step:
                    on_step()
        except WorkerLost as lost:
            if not self.done:
                raise
            self.warnings.append(lost.notice)

    def _ends(self, executor: Executor | None) -> Iterator[tuple[int, End]]:
        descent, options = self.fitter.descender(), self.fitter.options
        # Workers take a few starts at a time, since every task carries the problems with it.
        batch_size = 1 if executor is None else min(max(options.starts // 100, 1), 10)
        for size in self.ends:
            random = np.random.default_rng([options.seed, size])
            starts = random.uniform(*self.interval, (options.starts, size))
            batches = np.array_split(starts, math.ceil(options.starts / batch_size))
            tasks = [(descent, batch) for batch in batches]
            for finished in run(_refined, tasks, executor):
                yield from ((size, end) for end in finished)

    def results(self) -> tuple[Scan, ...]:
        """One for each size of which a start has finished."""
        return tuple(_summary(size, ends, self._positions) for size, ends in self.ends.items() if ends)

    def _positions(self, end: End) -> Array:
        """The poles on the scale on which the frequencies of the fit tell them apart."""
        problem = self.fitter.blocks[0].problem
        return problem.nodes.position(end.poles / problem.frequency_unit)


def _refined(descent: PoleDescent, starts: Array) -> list[End]:
    """Where each row of `starts` leads."""
    ends = []
    for bath in map(descent, starts):
        errors = descent.assembler.target.bare.primary.misfit(bath).errors
        ends.append(End(errors.error, errors.relative_error, bath.nbath, bath.poles))
    return ends


def _summary(npoles: int, ends: list[End], positions_of: Callable[[End], Array]) -> Scan:
    ends = sorted(ends, key=lambda end: end.error)
    successes = [end.poles for end in ends if end.is_within(SUCCESS_FACTOR, ends[0])]
    minima = [
        Minimum(group[0].error, group[0].nbath, len(group), tuple(group[0].poles.tolist()))
        for group in _by_minimum(ends, positions_of)
    ]
    return Scan(
        npoles=npoles,
        starts=len(ends),
        success_rate=len(successes) / len(ends),
        best_error=ends[0].error,
        max_pole_std=_largest_deviation(successes),
        minima=tuple(minima),
    )


def _by_minimum(ends: list[End], positions_of: Callable[[End], Array]) -> list[list[End]]:
    """The ends, which come by rising error, in groups that have found the same minimum."""
    groups: list[list[End]] = []
    # The groups before this one have errors too low for any end that is still to come.
    first_open = 0
    for end in ends:
        while first_open < len(groups) and not end.is_within(SAME_ERROR_FACTOR, groups[first_open][0]):
            first_open += 1
        positions = positions_of(end)
        for group in groups[first_open:]:
            others = positions_of(group[0])
            if others.shape == positions.shape and np.abs(others - positions).max(initial=0) < SAME_POSITION:
                group.append(end)
                break
        else:
            groups.append([end])
    return groups


def _largest_deviation(successes: list[Array]) -> float:
    """The largest standard deviation of one pole, with the mirror images of the best fit kept apart."""
    sides: dict[tuple[int, bool], list[Array]] = {}
    leaders: dict[int, Array] = {}
    for poles in successes:
        best = leaders.setdefault(len(poles), poles)
        mirrored = np.abs(poles + best[::-1]).sum() < 0.1 * np.abs(poles - best).sum()
        sides.setdefault((len(poles), bool(mirrored)), []).append(poles)
    return max(float(np.std(side, axis=0).max(initial=0)) for side in sides.values())
