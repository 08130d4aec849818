"""`hybfit.fit`, and the set-up that it shares with `sweep` and `scan`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypedDict

from numpy.typing import ArrayLike

from hybfit.caller import called_with
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath, Statistics
from hybfit.core.hybridization import Hybridization
from hybfit.core.orbitals import Spin
from hybfit.core.parallel import single_thread, workers
from hybfit.core.results import Fit
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import Options, check_size
from hybfit.io.in_memory import as_data
from hybfit.options.declaration import Path, documents
from hybfit.options.fitting import Ansatz, Axis, Cost, Fewest, FitOptions, PoleSolver, SizeOptions
from hybfit.options.reading import Kind, ReadOptions
from hybfit.settings import checked_keywords, make_options

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The keywords of `fit` that say what its arrays are.
DATA_KEYWORDS = ("kind", "statistics", "binned", "eta", "beta", "orbitals", "spins")


class DataKeywords(TypedDict, total=False):
    """The keywords that say what the data are and which frequencies count. `compare` takes just these."""

    grid: str | ArrayLike | None
    wmin: float | None
    wmax: float | None
    axis: Axis
    broadening: float | None
    window: str | tuple[float, float] | None
    level: Path | ArrayLike | None
    offset: bool
    kind: Kind | None
    statistics: Statistics | None
    binned: bool | None
    eta: float | None
    beta: float | None
    orbitals: Sequence[str]
    spins: str | Sequence[Spin] | None


class ScanKeywords(DataKeywords, total=False):
    """The keywords that `scan` shares with `fit`, for type checkers. A test compares them with `fit`'s."""

    weight: Path | ArrayLike
    symmetry: Path | Sequence[Path | ArrayLike] | Array | None
    threshold: float | None
    real: bool
    shared_poles: bool
    diagonal: bool
    per_block: bool
    ansatz: Ansatz
    basis: Path | ArrayLike | None
    seed: int
    jobs: int
    maxiter: int
    solver: PoleSolver


class FitKeywords(ScanKeywords, total=False):
    """The keywords of `fit` that other calls pass on to it, as `**options: Unpack[FitKeywords]`."""

    init: Bath | Fit | Path | ArrayLike | None
    local: bool
    polish: bool
    fewest: Fewest
    cost: Cost
    starts: int
    bound: bool


@documents(SizeOptions, FitOptions)
def fit(
    omega: ArrayLike | Hybridization | Any,
    delta: ArrayLike | None = None,
    *,
    npoles: int | None = None,
    nbath: int | None = None,
    tol: float | None = None,
    fewest: Fewest = FitOptions.fewest,
    grid: str | ArrayLike | None = FitOptions.grid,
    wmin: float | None = FitOptions.wmin,
    wmax: float | None = FitOptions.wmax,
    cost: Cost = FitOptions.cost,
    weight: Path | ArrayLike = FitOptions.weight,
    axis: Axis = FitOptions.axis,
    broadening: float | None = FitOptions.broadening,
    window: str | tuple[float, float] | None = FitOptions.window,
    level: Path | ArrayLike | None = FitOptions.level,
    symmetry: Path | Sequence[Path | ArrayLike] | Array | None = FitOptions.symmetry,
    threshold: float | None = FitOptions.threshold,
    offset: bool = FitOptions.offset,
    real: bool = FitOptions.real,
    shared_poles: bool = FitOptions.shared_poles,
    diagonal: bool = FitOptions.diagonal,
    per_block: bool = FitOptions.per_block,
    ansatz: Ansatz = FitOptions.ansatz,
    basis: Path | ArrayLike | None = FitOptions.basis,
    init: Bath | Fit | Path | ArrayLike | None = FitOptions.init,
    local: bool = FitOptions.local,
    polish: bool = FitOptions.polish,
    starts: int = FitOptions.starts,
    seed: int = FitOptions.seed,
    jobs: int = FitOptions.jobs,
    maxiter: int = FitOptions.maxiter,
    solver: PoleSolver = FitOptions.solver,
    bound: bool = FitOptions.bound,
    kind: Kind | None = None,
    statistics: Statistics | None = None,
    binned: bool | None = None,
    eta: float | None = None,
    beta: float | None = None,
    orbitals: Sequence[str] = (),
    spins: str | Sequence[Spin] | None = None,
    executor: "Executor | None" = None,
    progress: Callable[[], None] | None = None,
) -> Fit:
    """Fit a hybridization function with the best bath of a given size.

    The model is Δ_ab(z) = offset_ab + Σ_l V_la conj(V_lb) / (z − ε_l), with real energies ε_l. Give exactly
    one size: `nbath`, `tol` or `npoles`. No start is needed.

    Parameters
    ----------
    omega : array of shape (frequencies,), data from `read`, or a TRIQS Green's function
        The real numbers ω of the points iω, of either sign and in any order. Data from `read` and a TRIQS
        ``Gf``, ``BlockGf`` or ``Block2Gf`` bring their own values, names and spins, and take no `delta`.
    delta : complex array, optional
        The values. The shape is (frequencies, n, n) for a matrix, (frequencies,) for one orbital,
        (frequencies, n) for a diagonal, or (frequencies, spins, n, n) for spin blocks.
    {options}
    kind : {"delta", "weiss", "inverse-weiss", "tau", "real", "spectral"}, optional
        What the arrays hold, as for `read`. With "tau", "real" or "spectral", `omega` has the times or the
        real frequencies.
    statistics : {"fermion", "boson"}, optional
        With "boson", the arrays are U(iν) = offset − Σ_l 2Ω_l g_l g_lᵀ / (ν² + Ω_l²), and a site is a mode.
    binned : bool, optional
        Whether Δ(τ) lies at the centres of equal bins, as for `read`.
    eta, beta : float, optional
        For arrays on the real axis, their broadening, and the inverse temperature of the Matsubara
        frequencies that go with them, as for `read`.
    orbitals : list of str, optional
        The names of the orbitals.
    spins : str or list of str, optional
        The spin of each orbital, "up" or "down", or their order as for `read`.
    executor : concurrent.futures.Executor, optional
        Workers of your own, in place of `jobs`.
    progress : callable, optional
        A function without arguments that is called as the work goes on.

    Returns
    -------
    Fit
        The bath, its errors and any warnings. A missed tolerance raises nothing: look at its `status`.

    Raises
    ------
    InputError
        If the data or the options cannot be used.

    Examples
    --------
    Two levels at −1 and 0.5 are found again from 200 Matsubara frequencies:

    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 20
    >>> delta = 0.5**2 / (1j * omega + 1) + 0.4**2 / (1j * omega - 0.5)
    >>> result = hybfit.fit(omega, delta, nbath=2)
    >>> result.bath.energies.round(6).tolist(), result.bath.couplings.round(6).tolist()
    ([-1.0, 0.5], [[0.5], [0.4]])

    In a DMFT loop, the last bath is the start of the next fit:

    >>> again = hybfit.fit(omega, 1.01 * delta, nbath=2, init=result.bath)
    >>> again.relative_error < 1e-8
    True
    """
    # The signature names each keyword, where `**options` would do, so that notebooks can complete them.
    keywords = FitKeywords(
        grid=grid, wmin=wmin, wmax=wmax, weight=weight, axis=axis, broadening=broadening, window=window,
        level=level, symmetry=symmetry, threshold=threshold, offset=offset, real=real,
        shared_poles=shared_poles, diagonal=diagonal, per_block=per_block, ansatz=ansatz, basis=basis,
        init=init, local=local, polish=polish, starts=starts, seed=seed, jobs=jobs, maxiter=maxiter,
        solver=solver, fewest=fewest, cost=cost, bound=bound, kind=kind, statistics=statistics, binned=binned,
        eta=eta, beta=beta, orbitals=orbitals, spins=spins,
    )  # fmt: skip
    sizes = {"npoles": npoles, "nbath": nbath, "tol": tol}
    with fitting_call(omega, delta, keywords, sizes) as (data, options):
        size_option, size = check_size(options, **sizes)
        with workers(options.jobs, executor) as pool:
            return Fitter(data, options, size_option, pool, progress).fit(size)


@contextmanager
def fitting_call(
    omega: Any, delta: Any, keywords: Mapping[str, Any], own: dict[str, Any], lacks: Iterable[str] = ()
) -> Iterator[tuple[Hybridization, Options]]:
    """The data and the options of a public call, and the setting in which it runs.

    `keywords` are those that the call shares with `fit`, apart from the options that it `lacks`. `own` has
    its other options, such as its sizes.
    """
    about_data = {name: keywords[name] for name in DATA_KEYWORDS if name in keywords}
    user = checked_keywords({name: value for name, value in keywords.items() if name not in about_data})
    offered = {*FitOptions.names(), *DATA_KEYWORDS, *own} - set(lacks)
    if isinstance(omega, Hybridization):
        # Such data came from `read`, so its options are at hand too.
        offered |= set(ReadOptions.names())
    with single_thread(), called_with(user.given | about_data | own, offered):
        data = as_data(omega, delta, grid=user.grid, **about_data)
        yield data, make_options(data, user)
