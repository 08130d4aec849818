"""Many random starts with one local refinement each: how often the best fit is found, and what else is."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import make_options
from hybfit.core.arrays import Array
from hybfit.core.hybridization import Hybridization, hybridization
from hybfit.core.limits import real_number, whole_number
from hybfit.core.parallel import run, workers
from hybfit.core.results import NEGLIGIBLE, Minimum, Misfit, Scan
from hybfit.core.threads import single_thread
from hybfit.errors import InputError
from hybfit.fitting.assembly import Assembler
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.options import Options
from hybfit.fitting.prepare.blocks import Block
from hybfit.fitting.search.block import settle_poles
from hybfit.studies.sizes import check_sizes

if TYPE_CHECKING:
    from concurrent.futures import Executor

DEFAULT_STARTS = 200
# A start succeeds if it ends within this factor of the best error.
SUCCESS = 1.01
# Ends this close in error, and in asinh of every pole, are one minimum.
SAME_ERROR, SAME_POLES = 1.001, 0.02


class End(NamedTuple):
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
def scan(
    omega: ArrayLike | Hybridization,
    delta: ArrayLike | None = None,
    *,
    npoles: int | Iterable[int],
    starts: int = DEFAULT_STARTS,
    range: tuple[float, float] | str | None = None,
    executor: "Executor | None" = None,
    progress: Callable[[], None] | None = None,
    **options: Any,
) -> Scan | tuple[Scan, ...]:
    """Refine `starts` sets of poles, drawn uniformly from `range` (default: the spectral width).

    One size gives a `Scan`, and several a tuple of them. `progress` is called after each start. The
    other keywords are those of `fit`. The result does not depend on `jobs` or `executor`.
    """
    data = hybridization(omega, delta, options.pop("orbitals", ()), options.pop("spins", None))
    checked = make_options(data, starts=starts, **options)
    _, sizes = check_sizes(checked, npoles=npoles)
    with single_thread(), workers(checked.jobs, executor) as pool:
        scanner = Scanner(Fitter(data, checked, "npoles"), sizes, range)
        for _ in scanner.run(pool):
            if progress:
                progress()
    return scanner.results() if isinstance(npoles, Iterable) else scanner.results()[0]


class Scanner:
    """A scan whose results can be taken at any time."""

    def __init__(self, fitter: Fitter, sizes: list[int], interval: tuple[float, float] | str | None) -> None:
        whole_number("starts", fitter.options.starts, 1)
        if fitter.options.init is not None or fitter.options.polish or fitter.options.bound:
            raise InputError(
                "a scan refines poles from random starts: it takes neither --init nor --polish nor --bound"
            )
        for size in sizes:
            fitter.check_count(size)
        self.fitter, self.unit = fitter, fitter.blocks[0].problem.frequency_unit
        if interval is None:
            width = self.unit * max(each.poles.width() for each in fitter.fits)
            interval = (-width, width)
        self.interval = _interval(interval)
        self.ends: dict[int, list[End]] = {size: [] for size in sizes}

    def run(self, executor: "Executor | None") -> Iterator[None]:
        """Yields after each start."""
        fitter, options = self.fitter, self.fitter.options
        chunk = 1 if executor is None else min(max(options.starts // 100, 1), 10)
        for size, ends in self.ends.items():
            starts = np.random.default_rng([options.seed, size]).uniform(
                *self.interval, (options.starts, size)
            )
            parts = np.array_split(starts / self.unit, -(-options.starts // chunk))
            for batch in run(
                _refined, [(fitter.assembler, options, fitter.blocks, part) for part in parts], executor
            ):
                for end in batch:
                    ends.append(end)
                    yield

    def results(self) -> tuple[Scan, ...]:
        return tuple(_summary(size, ends, self.unit) for size, ends in self.ends.items() if ends)


def _interval(given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"--range {given}: expected LO:HI, such as -10:10") from None
    if real_number("range", low) >= real_number("range", high):
        raise InputError(f"--range {given}: LO must lie below HI")
    return low, high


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
        error, relative, _ = Misfit(bath, target.omega, target.delta).errors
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
    return Scan(npoles, len(ends), len(successes) / len(ends), ends[0].error, _spread(successes), minima)


def _spread(successes: list[Array]) -> float:
    sides: dict[tuple[int, bool], list[Array]] = {}
    leaders: dict[int, Array] = {}
    for poles in successes:
        best = leaders.setdefault(len(poles), poles)
        mirrored = np.abs(poles + best[::-1]).sum() < 0.1 * np.abs(poles - best).sum()
        sides.setdefault((len(poles), bool(mirrored)), []).append(poles)
    return max(float(np.std(side, axis=0).max(initial=0)) for side in sides.values())
