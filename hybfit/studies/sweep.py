"""One fit per size, with the searches shared between them."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hybfit.advice import advising
from hybfit.api import make_options
from hybfit.core.hybridization import Hybridization, hybridization
from hybfit.core.parallel import workers
from hybfit.core.results import Fit
from hybfit.core.threads import single_thread
from hybfit.errors import InputError
from hybfit.fitting.fitter import Fitter
from hybfit.studies.sizes import check_sizes

if TYPE_CHECKING:
    from concurrent.futures import Executor


def sweep(
    omega: ArrayLike | Hybridization,
    delta: ArrayLike | None = None,
    *,
    npoles: Iterable[int] | int | str | None = None,
    nbath: Iterable[int] | int | str | None = None,
    executor: "Executor | None" = None,
    progress: Callable[[], None] | None = None,
    **options: Any,
) -> tuple[Fit, ...]:
    """The fit for each size in `npoles` or `nbath`, by rising size. The other keywords are those of `fit`."""
    if options.pop("tol", None) is not None:
        raise InputError("a sweep takes sizes, as npoles or nbath. For a tolerance, call fit")
    data = hybridization(omega, delta, options.pop("orbitals", ()), options.pop("spins", None))
    checked = make_options(data, **options)
    mode, sizes = check_sizes(checked, npoles=npoles, nbath=nbath)
    with (
        single_thread(),
        workers(checked.jobs, executor) as pool,
        advising(checked.given),
    ):
        return tuple(fit_each(Fitter(data, checked, mode, pool, progress), sizes))


def fit_each(fitter: Fitter, sizes: list[int]) -> Iterator[Fit]:
    fitter.check_count(sizes[-1])
    return map(fitter.fit, sizes)
