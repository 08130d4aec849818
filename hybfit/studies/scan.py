"""Many random starts with one local refinement each: how often the best fit is found, and what else is."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fitting_call
from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.grids import parse_interval
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import whole_number
from hybfit.core.parallel import run, workers
from hybfit.core.results import NEGLIGIBLE, Minimum, Scan
from hybfit.errors import InputError
from hybfit.fitting.assembly import Assembler
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.options import Options
from hybfit.fitting.prepare.blocks import Block
from hybfit.fitting.search.block import settle_poles
from hybfit.options.declaration import documents
from hybfit.options.studies import ScanOptions, ScanSearchOptions
from hybfit.studies.sizes import check_sizes

if TYPE_CHECKING:
    from concurrent.futures import Executor

NOT_IN_A_SCAN = ("init", "polish", "bound")
# A start succeeds if it ends within this factor of the best error.
SUCCESS = 1.01
# Two starts have found the same minimum if their errors lie within this factor,
SAME_ERROR = 1.001
# and each pole within this distance in asinh λ, with λ in units of the lowest frequency.
SAME_POLES = 0.02


class End(NamedTuple):
    """Where one start has ended."""

    error: float
    relative_error: float
    nbath: int
    poles: Array


@overload
def scan(
    omega: ArrayLike | Hybridization, delta: ArrayLike | None = None, *, npoles: int, **options: Any
) -> Scan: ...
@overload
def scan(
    omega: ArrayLike | Hybridization, delta: ArrayLike | None = None, *, npoles: Iterable[int], **options: Any
) -> tuple[Scan, ...]: ...
@documents(ScanOptions)
def scan(
    omega: ArrayLike | Hybridization,
    delta: ArrayLike | None = None,
    *,
    npoles: int | Iterable[int],
    range: tuple[float, float] | str | None = None,
    starts: int = ScanSearchOptions.starts,
    executor: "Executor | None" = None,
    progress: Callable[[], None] | None = None,
    **options: Any,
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
    with fitting_call(omega, delta, options | {"starts": starts}, own, NOT_IN_A_SCAN) as (data, checked):
        _, sizes = check_sizes(checked, npoles=npoles)
        with workers(checked.jobs, executor) as pool:
            scanner = Scanner(Fitter(data, checked, "npoles"), sizes, range)
            for _ in scanner.run(pool):
                if progress:
                    progress()
    return scanner.results() if isinstance(npoles, Iterable) else scanner.results()[0]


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
        self.fitter, self.unit = fitter, fitter.blocks[0].problem.frequency_unit
        if interval is None:
            width = self.unit * max(block_fit.poles.width() for block_fit in fitter.fits)
            interval = (-width, width)
        self.interval = parse_interval("range", interval)
        self.ends: dict[int, list[End]] = {size: [] for size in sizes}

    def run(self, executor: "Executor | None") -> Iterator[None]:
        """Yields after each start."""
        fitter, options = self.fitter, self.fitter.options
        chunk = 1 if executor is None else min(max(options.starts // 100, 1), 10)
        for size, ends in self.ends.items():
            starts = np.random.default_rng([options.seed, size]).uniform(
                *self.interval, (options.starts, size)
            )
            parts = np.array_split(starts / self.unit, math.ceil(options.starts / chunk))
            for batch in run(
                _refined, [(fitter.assembler, options, fitter.blocks, part) for part in parts], executor
            ):
                for end in batch:
                    ends.append(end)
                    yield

    def results(self) -> tuple[Scan, ...]:
        return tuple(_summary(size, ends, self.unit) for size, ends in self.ends.items() if ends)


def _refined(assembler: Assembler, options: Options, blocks: list[Block], starts: Array) -> list[End]:
    ends, target = [], assembler.target
    for start in starts:
        fits = [
            (block.problem, settle_poles(block.problem, start, options.maxiter, options.solver))
            for block in blocks
        ]
        bath = assembler.bath(
            blocks,
            [truncate(problem, expand(fit), options.threshold) for problem, fit in fits],
        )
        error, relative, _ = target.bare.primary.misfit(bath).errors
        ends.append(End(error, relative, bath.nbath, bath.poles))
    return ends


def _summary(npoles: int, ends: list[End], unit: float) -> Scan:
    ends = sorted(ends, key=lambda end: end.error)

    def within(end: End, factor: float, other: End) -> bool:
        return end.error <= factor * other.error or end.relative_error < NEGLIGIBLE

    groups: list[list[End]] = []
    first_open = 0
    for end in ends:
        while first_open < len(groups) and not within(end, SAME_ERROR, groups[first_open][0]):
            first_open += 1
        place = np.arcsinh(end.poles / unit)
        for group in groups[first_open:]:
            other = np.arcsinh(group[0].poles / unit)
            if other.shape == place.shape and np.abs(other - place).max(initial=0) < SAME_POLES:
                group.append(end)
                break
        else:
            groups.append([end])
    successes = [end.poles for end in ends if within(end, SUCCESS, ends[0])]
    minima = tuple(
        Minimum(best.error, best.nbath, 1 + len(rest), tuple(best.poles.tolist())) for best, *rest in groups
    )
    return Scan(
        npoles, len(ends), len(successes) / len(ends), ends[0].error, _largest_deviation(successes), minima
    )


def _largest_deviation(successes: list[Array]) -> float:
    """The largest standard deviation of one pole, with the mirror images of the best fit kept apart."""
    sides: dict[tuple[int, bool], list[Array]] = {}
    leaders: dict[int, Array] = {}
    for poles in successes:
        best = leaders.setdefault(len(poles), poles)
        mirrored = np.abs(poles + best[::-1]).sum() < 0.1 * np.abs(poles - best).sum()
        sides.setdefault((len(poles), bool(mirrored)), []).append(poles)
    return max(float(np.std(side, axis=0).max(initial=0)) for side in sides.values())
