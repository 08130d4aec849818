"""`hybfit.fit`, and the step from the user's keywords to checked options."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.advice import advising
from hybfit.arrays import Array, numeric
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import DEFAULT_MAXITER, Options, check_size
from hybfit.grids import is_weight_formula
from hybfit.hybridization import Hybridization, hybridization
from hybfit.orbitals import Spin
from hybfit.parallel import workers
from hybfit.results import Fit
from hybfit.symmetry.generators import as_generator
from hybfit.threads import single_thread
from hybfit.version import __version__

if TYPE_CHECKING:
    from concurrent.futures import Executor

Path = str | os.PathLike[str]


def fit(
    omega: ArrayLike | Hybridization,
    delta: ArrayLike | None = None,
    *,
    npoles: int | None = None,
    nbath: int | None = None,
    tol: float | None = None,
    grid: str | ArrayLike | None = None,
    wmin: float | None = None,
    wmax: float | None = None,
    weight: Path | ArrayLike = "1",
    starts: int = 0,
    seed: int = 0,
    init: Bath | Fit | Path | ArrayLike | None = None,
    jobs: int = 1,
    maxiter: int = DEFAULT_MAXITER,
    solver: str = "fast",
    threshold: float | None = None,
    polish: bool = False,
    offset: bool = False,
    real: bool = False,
    shared_poles: bool = False,
    symmetry: Path | Sequence[Path | ArrayLike] | Array | None = None,
    orbitals: Sequence[str] = (),
    spins: str | Sequence[Spin] | None = None,
    executor: "Executor | None" = None,
    progress: Callable[[], None] | None = None,
) -> Fit:
    """Fit Δ_ab(iω) ≈ offset_ab + Σ_l V_la conj(V_lb) / (iω − ε_l).

    `omega` is real, with shape (frequencies,). `delta` has shape (frequencies, n, n); (frequencies,),
    (frequencies, n) and (frequencies, spins, n, n) stand for one orbital, a diagonal and spin blocks.
    In place of both, `fit` takes the data that `read` returns, with their names, spins and offset.

    Give one size: `npoles` (the paper's fit), `nbath` (at most so many sites) or `tol` (the fewest sites
    with that relative error). The other keywords are the options of `hybfit fit`; where one takes a file
    there, it takes an array too. `orbitals` and `spins` say what the columns are, `executor` runs the
    random starts, and `progress` is called now and then. Bad input raises `InputError`.
    """
    data = hybridization(omega, delta, orbitals, spins)
    options = make_options(
        data, grid=grid, wmin=wmin, wmax=wmax, weight=weight, starts=starts, seed=seed, init=init, jobs=jobs,
        maxiter=maxiter, solver=solver, threshold=threshold, polish=polish, offset=offset, real=real,
        shared_poles=shared_poles, symmetry=symmetry,
    )  # fmt: skip
    mode, size = check_size(options, npoles=npoles, nbath=nbath, tol=tol)
    with (
        single_thread(),
        workers(jobs if starts else 1, executor) as pool,
        advising(options.given | {mode: size}),
    ):
        return Fitter(data, options, pool, progress or (lambda: None)).fit(mode, size)


def make_options(
    data: Hybridization,
    *,
    grid: Any = None,
    weight: Any = "1",
    init: Any = None,
    symmetry: Any = None,
    offset: bool = False,
    **rest: Any,
) -> Options:
    """Read the files that the keywords name, and note the keywords for the result's `settings`."""
    init = init.bath if isinstance(init, Fit) else init
    symmetry = _listed(symmetry)
    weight = "1" if weight is None or (isinstance(weight, int | float) and weight == 1) else weight
    given = {"grid": grid, "weight": weight, "init": init, "symmetry": symmetry}
    named = [each for each in symmetry if isinstance(each, str) and each == "ph"]
    settings: dict[str, Any] = {}
    options = Options(
        grid=grid if grid is None or isinstance(grid, str) else numeric(grid, "grid", real=True),
        weight=_weight(weight),
        init=_init(init),
        particle_hole=bool(named),
        generators=tuple(matrix for each in symmetry for matrix in _generators(each)),
        offset=offset or data.offset,
        settings=settings,
        **rest,
    )
    # The result does not depend on `jobs`, so neither do its bytes.
    for name in (
        "wmin",
        "wmax",
        "starts",
        "seed",
        "maxiter",
        "solver",
        "threshold",
        "polish",
        "offset",
        "real",
    ):
        given[name] = getattr(options, name)
    given["shared_poles"] = options.shared_poles
    settings.update({name: plain(value) for name, value in given.items()}, hybfit=__version__)
    settings.update({"kind": data.origin.kind} if data.offset else {})
    return options


def plain(value: Any) -> Any:
    """The value in the types that JSON has."""
    if isinstance(value, Bath):
        return {"energies": value.energies.tolist(), "couplings": plain(value.couplings.astype(complex))}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic | complex):
        array = np.asarray(value)
        return (
            {"real": array.real.tolist(), "imag": array.imag.tolist()}
            if array.dtype.kind == "c"
            else array.tolist()
        )
    return value


def _listed(symmetry: Any) -> list[Any]:
    if symmetry is None:
        return []
    if isinstance(symmetry, str | os.PathLike) or (isinstance(symmetry, np.ndarray) and symmetry.ndim < 3):
        return [symmetry]
    if not isinstance(symmetry, list | tuple | np.ndarray):
        raise InputError(f"symmetry must be 'ph', a file, a matrix or a list of these, not {symmetry!r}")
    return list(symmetry)


def _generators(given: Any) -> list[Array]:
    if not isinstance(given, str | os.PathLike):
        return [as_generator(numeric(given, "a symmetry generator"))]
    if given == "ph":
        return []
    from hybfit.readers.auxiliary import read_generators

    return read_generators(given)


def _weight(given: Any) -> str | Array:
    if not isinstance(given, str | os.PathLike):
        return numeric(given, "weight", real=True)
    if isinstance(given, str) and is_weight_formula(given):
        return given
    from hybfit.readers.auxiliary import read_weights

    return read_weights(given)


def _init(given: Any) -> Bath | Array | None:
    if given is None or isinstance(given, Bath):
        return given
    if isinstance(given, str | os.PathLike):
        from hybfit.readers.baths import read_init

        return read_init(given)
    energies = numeric(given, "init", real=True)
    if energies.ndim != 1 or not len(energies):
        raise InputError("init must be a bath, a bath file or a list of energies")
    return energies
