"""One fit per size, with the searches shared between them."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hybfit.api import fitting_call
from hybfit.caller import spell
from hybfit.core.hybridization import Hybridization
from hybfit.core.parallel import workers
from hybfit.core.results import Fit
from hybfit.errors import InputError
from hybfit.fitting.fitter import Fitter
from hybfit.options.declaration import documents
from hybfit.options.studies import SweepOptions
from hybfit.studies.sizes import check_sizes

if TYPE_CHECKING:
    from concurrent.futures import Executor


@documents(SweepOptions)
def sweep(
    omega: ArrayLike | Hybridization | Any,
    delta: ArrayLike | None = None,
    *,
    npoles: Iterable[int] | int | str | None = None,
    nbath: Iterable[int] | int | str | None = None,
    executor: "Executor | None" = None,
    progress: Callable[[], None] | None = None,
    **options: Any,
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
    if options.pop("tol", None) is not None:
        raise InputError(
            f"a sweep takes its sizes as {spell('npoles')} or {spell('nbath')}. For a tolerance, call fit",
            code="invalid-option",
        )
    given_sizes = {"npoles": npoles, "nbath": nbath}
    with fitting_call(omega, delta, options, given_sizes) as (data, checked):
        size_option, sizes = check_sizes(checked, **given_sizes)
        with workers(checked.jobs, executor) as pool:
            return tuple(fit_each(Fitter(data, checked, size_option, pool, progress), sizes))


def fit_each(fitter: Fitter, sizes: list[int]) -> Iterator[Fit]:
    fitter.check_count(sizes[-1])
    return map(fitter.fit, sizes)
