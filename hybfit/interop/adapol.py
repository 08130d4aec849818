"""hybfit in place of the functions `hybfit` and `hybfit_triqs` of adapol 0.1.0, which later releases lack.

In an existing script, change the import::

    from hybfit.interop import adapol  # was: import adapol
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.core.arrays import Array, norm, numeric, outer
from hybfit.core.limits import real_number, whole_number
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError, Remedy
from hybfit.interop.common import DropInOptions, SizeName, in_its_words, notices_of, warn_once
from hybfit.io.codes.triqs import as_function, members
from hybfit.options.declaration import Path
from hybfit.options.fitting import FitOptions

__all__ = ["hybfit", "hybfit_triqs"]

Solver = Literal["lstsq", "sdp"]
Statistics = Literal["Fermion", "Boson", "fermion", "boson"]

# The norm of the misfit of a good fit is about this many times its largest element. It is only a first guess.
NORM_OVER_LARGEST = 3.0
# More poles are of no use once this many in a row have not lowered the error.
PATIENCE = 2


class AdapolOptions(DropInOptions, total=False):
    """With the level, which some costs need."""

    level: Path | ArrayLike | None


@dataclass(frozen=True, eq=False)
class PoleSum:
    """Σ_l V_l V_lᴴ / (z − E_l), which for bosons has E_l in each numerator too."""

    energies: Array
    couplings: Array
    is_bosonic: bool

    def __call__(self, z: ArrayLike) -> Array:
        kernel = 1 / (np.ravel(z)[:, None] - self.energies)
        return np.tensordot(kernel * self.energies if self.is_bosonic else kernel, outer(self.couplings), 1)


class Trial(NamedTuple):
    """A fit, with what adapol would return of it."""

    poles: PoleSum
    error: float
    fit: Fit


def hybfit(
    Delta: ArrayLike,
    iwn_vec: ArrayLike,
    tol: float | None = None,
    Np: int | None = None,
    svdtol: float = 1e-7,
    solver: Solver = "lstsq",
    maxiter: int = 500,
    mmin: int | None = 4,
    mmax: int = 50,
    verbose: bool = False,
    statistics: Statistics = "Fermion",
    **options: Unpack[AdapolOptions],
) -> tuple[Array, Array, float, Callable[[ArrayLike], Array]]:
    """Fit Δ with poles that all orbitals share, with the arguments and results of adapol's function.

    The model is Δ_ab(z) = Σ_l V[l, a] conj(V[l, b]) / (z − E[l]). Give either `tol` or `Np`. Each kind of
    warning goes to Python's `warnings`, once.

    Parameters
    ----------
    Delta : complex array of shape (frequencies,) or (frequencies, orbitals, orbitals)
    iwn_vec : complex array of shape (frequencies,)
        The points iω, of either sign.
    tol : float, optional
        Find the fewest poles whose largest absolute misfit is under this.
    Np : int, optional
        The number of poles. Unlike in adapol, an even number is not raised by one.
    svdtol : float
        The eigenvalues of a residue under this give no site.
    solver : {"lstsq", "sdp"}
        Both give the same, since the residues are always positive semidefinite.
    maxiter : int
        The limit on the iterations of one refinement.
    mmin, mmax : int
        With `tol`, adapol's least and largest number of support points, which is one more than that of the
        poles. The default of `mmin` sets no limit.
    verbose : bool
        Whether to print the size and the error.
    statistics : {"Fermion", "Boson"}
        For bosons each term has the factor E[l], as in the adapol that CoQuí calls. Their poles come in
        pairs ±Ω, so an odd `Np` is raised by one.
    **options
        Options of `hybfit.fit`, such as ``weight="1/w"``. With ``cost="self-energy"`` there are `Np` sites
        for each orbital, each with an energy of its own.

    Returns
    -------
    E : array of shape (sites,)
        The energies. A pole has one site for each eigenvalue of its residue.
    V : complex array of shape (sites, orbitals)
        The couplings.
    final_error : float
        The largest absolute misfit.
    func : callable
        It takes points z, and returns the model with the shape (points, orbitals, orbitals).

    Examples
    --------
    >>> import numpy as np
    >>> z = 1j * (2 * np.arange(-50, 50) + 1) * np.pi / 20
    >>> E, V, error, func = hybfit(0.25 / (z + 1) + 0.16 / (z - 0.5), z, tol=1e-6)
    >>> E.round(6).tolist(), np.abs(V).round(6).tolist(), func(z).shape
    ([-1.0, 0.5], [[0.5], [0.4]], (100, 1, 1))
    """
    keywords = {"maxiter": maxiter, **options}
    trial = _fit(Delta, iwn_vec, tol, Np, svdtol, solver, (mmin, mmax), statistics, keywords, verbose)
    return trial.poles.energies.copy(), trial.poles.couplings.copy(), trial.error, trial.poles


def hybfit_triqs(
    Delta_triqs: Any,
    tol: float | None = None,
    Np: int | None = None,
    svdtol: float = 1e-7,
    solver: Solver = "lstsq",
    maxiter: int = 500,
    mmin: int | None = 4,
    mmax: int = 50,
    verbose: bool = False,
    debug: bool = False,
    statistics: Statistics = "Fermion",
    **options: Unpack[AdapolOptions],
) -> tuple[Any, ...]:
    """`hybfit` for a Green's function of TRIQS, with the arguments and results of adapol's function.

    Parameters
    ----------
    Delta_triqs : Gf or BlockGf
        On a ``MeshImFreq`` or a ``MeshDLRImFreq``. Each block is fitted alone.
    tol, Np, svdtol, solver, maxiter, mmin, mmax, verbose, statistics, **options
        As for `hybfit`.
    debug : bool
        Whether to return the error too.

    Returns
    -------
    V : complex array of shape (orbitals, sites), or for a BlockGf a list of them
        The adjoint of the couplings of `hybfit`, so that Δ_ab(z) = Σ_l conj(V[a, l]) V[b, l] / (z − E[l]).
    E : array of shape (sites,), or a list of them
        The energies.
    Delta_fit : like `Delta_triqs`
        The model on the same mesh.
    final_error : float, or a list of them
        With `debug`, the largest absolute misfit.

    Examples
    --------
    >>> V, E, Delta_fit = hybfit_triqs(Delta_iw, tol=1e-6)  # doctest: +SKIP
    """
    function, blocks = as_function(Delta_triqs), members(Delta_triqs)
    if function.mesh.kind not in ("ImFreq", "DLRImFreq") or isinstance(blocks[0][0], tuple):
        raise InputError(
            "Delta_triqs must be a Gf or BlockGf on MeshImFreq or MeshDLRImFreq", code="invalid-data"
        )
    z, keywords = 1j * function.mesh.points, {"maxiter": maxiter, **options}
    fitted, trials = Delta_triqs.copy(), []
    for values, (_, block) in zip(function.parts, members(fitted), strict=True):
        trial = _fit(values, z, tol, Np, svdtol, solver, (mmin, mmax), statistics, keywords, verbose)
        block.data[...] = trial.poles(z).reshape(block.data.shape)
        trials.append(trial)
    V = [trial.poles.couplings.conj().T for trial in trials]
    E = [trial.poles.energies for trial in trials]
    errors = [trial.error for trial in trials]
    # A Gf, unlike a BlockGf, has one block with no name.
    if blocks[0][0] == "":
        return (V[0], E[0], fitted, errors[0]) if debug else (V[0], E[0], fitted)
    return (V, E, fitted, errors) if debug else (V, E, fitted)


def _fit(
    values: ArrayLike,
    points: ArrayLike,
    tol: float | None,
    count: int | None,
    svdtol: float,
    solver: str,
    support: tuple[int | None, int],
    statistics: str,
    options: dict[str, Any],
    verbose: bool,
) -> Trial:
    delta, z = _checked_data(values, points)
    size = delta.shape[-1]
    if (tol is None) == (count is None):
        raise InputError(
            "give either `tol` or `Np`", code="missing-option" if tol is None else "conflicting-options"
        )
    if solver.lower() not in ("lstsq", "sdp"):
        raise InputError(f"`solver` must be 'lstsq' or 'sdp', not {solver!r}", code="invalid-option")
    if statistics.lower() not in ("fermion", "boson"):
        raise InputError(
            f"`statistics` must be 'Fermion' or 'Boson', not {statistics!r}", code="invalid-option"
        )
    is_bosonic = statistics.lower() == "boson"
    # One of hybfit's bosonic poles is a pair of adapol's.
    pair = 2 if is_bosonic else 1
    keywords: dict[str, Any] = {"statistics": "boson"} if is_bosonic else {"kind": "delta"}
    keywords |= options
    counts_sites = options.get("cost") == "self-energy"
    if counts_sites and tol is not None:
        raise InputError(
            "`tol` is a misfit of Δ, which cost='self-energy' does not minimise",
            Remedy.other("give `Np`"),
            code="conflicting-options",
        )
    if not counts_sites:
        keywords = {"shared_poles": size > 1, "threshold": 0} | keywords

    def trial(**wanted: Any) -> Trial:
        result = fit(z.imag, delta, **wanted, **keywords)
        poles = _pole_sum(result, svdtol, is_bosonic)
        return Trial(poles, float(np.abs(poles(z) - delta).max()), result)

    with in_its_words(SizeName("Np"), options, set(FitOptions.names()) - {"offset", "init", "threshold"}):
        if tol is None:
            count = whole_number("Np", count, least=1)
            best = trial(nbath=count * size) if counts_sites else trial(npoles=math.ceil(count / pair))
            notices = notices_of(best.fit)
        else:
            tol = real_number("tol", tol, above=0)
            mmin, mmax = support
            # adapol's default of 4 support points sets no limit.
            least = 1 if mmin is None or mmin <= 4 else mmin - 1
            first = trial(tol=min(NORM_OVER_LARGEST * tol / (norm(delta) or 1.0), 0.5), fewest="poles")
            best = _fewest_poles(trial, first, tol, math.ceil(least / pair), max((mmax - 1) // pair, 1))
            # The tolerance of the first trial was only a guess.
            notices = [notice for notice in notices_of(best.fit) if notice.code != "tolerance-missed"]
    if tol is not None and best.error >= tol:
        finding = f"The largest misfit is {best.error:.2e}, which misses tol={tol:g}."
        advice = "raise `mmax` or lower `svdtol`, unless the data are no more accurate than that"
        notices.append(Notice.of("tolerance-missed", finding, Remedy.other(advice)))
    warn_once(notices, stacklevel=3)
    if verbose:
        sites = best.poles.energies
        print(f"hybfit: {len(sites)} sites on {len(set(sites))} poles, largest misfit {best.error:.3e}")
    return best


def _fewest_poles(trial: Callable[..., Trial], first: Trial, tol: float, least: int, most: int) -> Trial:
    """Walk from a fit with about the right number of poles to the fewest that meet `tol`, or to the best."""
    found = len(first.fit.bath.poles)
    if found == 0:
        return first
    count = min(max(found, least), most)
    best = first if count == found else trial(npoles=count)
    if best.error < tol:
        while count > least and (smaller := trial(npoles=count - 1)).error < tol:
            best, count = smaller, count - 1
        return best
    failures = 0
    while best.error >= tol and count < most and failures < PATIENCE:
        count += 1
        larger = trial(npoles=count)
        if larger.error < best.error:
            best, failures = larger, 0
        else:
            failures += 1
    return best


def _checked_data(values: ArrayLike, points: ArrayLike) -> tuple[Array, Array]:
    delta, z = numeric(values, "Delta"), numeric(points, "iwn_vec").ravel()
    if delta.ndim == 1:
        delta = delta[:, None, None]
    if delta.shape != (len(z), delta.shape[-1], delta.shape[-1]):
        raise InputError(
            f"Delta must have the shape ({len(z)},) or ({len(z)}, orbitals, orbitals), not {delta.shape}",
            code="invalid-data",
        )
    if not z.imag.any():
        raise InputError("iwn_vec must hold the points iω, which are imaginary", code="invalid-data")
    return delta, z


def _pole_sum(result: Fit, svdtol: float, is_bosonic: bool) -> PoleSum:
    energies, couplings = result.bath.energies, result.bath.couplings.astype(complex)
    if is_bosonic:
        # −2Ω g² / (ν² + Ω²) is the sum of (g²/Ω) E / (iν − E) over E = ±Ω.
        couplings = couplings / np.sqrt(energies)[:, None]
        energies, couplings = np.append(-energies[::-1], energies), np.vstack([couplings[::-1], couplings])
    # The sites of one pole are orthogonal, so their weights are the eigenvalues of its residue.
    kept = np.linalg.norm(couplings, axis=1) ** 2 > svdtol
    return PoleSum(energies[kept], couplings[kept], is_bosonic)
