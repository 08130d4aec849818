"""`hybfit.fit`, and the step from the user's keywords to checked options."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.advice import advising
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.grids import is_weight_formula
from hybfit.core.hybridization import Hybridization, hybridization
from hybfit.core.orbitals import Spin
from hybfit.core.parallel import workers
from hybfit.core.results import Fit
from hybfit.core.threads import single_thread
from hybfit.errors import InputError, about
from hybfit.fitting.constraints import CONSTRAINTS, words_of
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import DEFAULT_MAXITER, Options, check_size
from hybfit.symmetry.generators import as_generator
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
    diagonal: bool = False,
    per_block: bool = False,
    ansatz: str = "free",
    bound: bool = False,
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
    there, it takes an array too. `orbitals` and `spins` say what the columns are, `executor` takes the
    place of `jobs`, and `progress` is called now and then. Bad input raises `InputError`.
    """
    data = hybridization(omega, delta, orbitals, spins)
    options = make_options(
        data, grid=grid, wmin=wmin, wmax=wmax, weight=weight, starts=starts, seed=seed, init=init, jobs=jobs,
        maxiter=maxiter, solver=solver, threshold=threshold, polish=polish, offset=offset, real=real,
        shared_poles=shared_poles, diagonal=diagonal, per_block=per_block, ansatz=ansatz, symmetry=symmetry,
        bound=bound,
    )  # fmt: skip
    mode, size = check_size(options, npoles=npoles, nbath=nbath, tol=tol)
    with (
        single_thread(),
        workers(options.jobs, executor) as pool,
        advising(options.given | {mode: size}),
    ):
        return Fitter(data, options, mode, pool, progress).fit(size)


def make_options(data: Hybridization, **keywords: Any) -> Options:
    """Read the files that the keywords name, and note the keywords for the result's `settings`."""
    if unknown := sorted(keywords.keys() - _DEFAULTS.keys()):
        raise InputError(f"this call has no option {unknown[0]!r}")
    given = _DEFAULTS | keywords
    init, weight, grid = given["init"], given["weight"], given["grid"]
    given |= {
        "init": init.bath if isinstance(init, Fit) else init,
        "weight": "1" if weight is None or (isinstance(weight, int | float) and weight == 1) else weight,
        "symmetry": _listed(given["symmetry"]),
        "offset": given["offset"] or data.offset,
    }
    generators = tuple(matrix for each in given["symmetry"] for matrix in _generators(each))
    # The result does not depend on `jobs`, so neither do its bytes.
    settings = {name: plain(value) for name, value in given.items() if name != "jobs"}
    return Options(
        **{name: given[name] for name in _PASSED_ON},
        grid=grid if grid is None or isinstance(grid, str) else numeric(grid, "grid", real=True),
        weight=_weight(given["weight"]),
        init=_init(given["init"]),
        constraints=_constraints(given) + ("--symmetry FILE",) * bool(generators),
        generators=generators,
        settings=settings | ({"kind": data.origin.kind} if data.offset else {}) | {"hybfit": __version__},
    )


_PASSED_ON = (
    "wmin",
    "wmax",
    "starts",
    "seed",
    "jobs",
    "maxiter",
    "solver",
    "threshold",
    "polish",
    "offset",
    "bound",
)
_DEFAULTS: dict[str, Any] = {
    name: value
    for name, value in (fit.__kwdefaults__ or {}).items()
    if name not in ("npoles", "nbath", "tol", "orbitals", "spins", "executor", "progress")
}


def _constraints(given: dict[str, Any]) -> tuple[str, ...]:
    """Those that the keywords ask for: by a flag, or by a word."""
    if given["ansatz"] not in ("free", *words_of("--ansatz")):
        raise InputError(
            f"--ansatz must be free, {' or '.join(words_of('--ansatz'))}, not {given['ansatz']!r}"
        )
    asked = []
    for name in CONSTRAINTS:
        option, _, word = name.partition(" ")
        value = given[option[2:].replace("-", "_")]
        words = [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)]
        asked += [name] * bool(word.islower() and word in words if word else value)
    return tuple(asked)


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
        raise InputError(f"symmetry must be a name, a file, a matrix or a list of these, not {symmetry!r}")
    return list(symmetry)


def _generators(given: Any) -> list[Array]:
    if not isinstance(given, str | os.PathLike):
        return [as_generator(numeric(given, "a symmetry generator"))]
    if given in words_of("--symmetry"):
        return []
    from hybfit.io.auxiliary import read_generators

    with about(f"--symmetry takes {', '.join(words_of('--symmetry'))} or a file of generators"):
        return read_generators(given)


def _weight(given: Any) -> str | Array:
    if not isinstance(given, str | os.PathLike):
        return numeric(given, "weight", real=True)
    if isinstance(given, str) and is_weight_formula(given):
        return given
    from hybfit.io.auxiliary import read_weights

    return read_weights(given)


def _init(given: Any) -> Bath | Array | None:
    if given is None or isinstance(given, Bath):
        return given
    if isinstance(given, str | os.PathLike):
        from hybfit.io.native.baths import read_init

        return read_init(given)
    energies = numeric(given, "init", real=True)
    if energies.ndim != 1 or not len(energies):
        raise InputError("init must be a bath, a bath file or a list of energies")
    return energies
