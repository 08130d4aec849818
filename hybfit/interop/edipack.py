"""hybfit in place of EDIpack's own bath fit: the calls, settings and arrays of edipack2py.

In a script, call `install` before the model is set. In a shell, this module runs a driver as it is::

    python -m hybfit.interop.edipack driver.py …

The facts here are those of EDIpack and edipack2py 6.1. The fit itself is in `edipack_bath`.
"""

import ctypes
import re
import runpy
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hybfit.caller import spell
from hybfit.core.arrays import Array, dagger, hermitian_part, numeric
from hybfit.core.grids import matsubara
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy, about
from hybfit.interop.common import DropInOptions, in_its_words, load_partner, needs_level, no_effect, warn_once
from hybfit.interop.edipack_bath import (
    ImpurityData,
    Scheme,
    Task,
    check_solvable,
    fit_impurity,
    in_nambu_space,
    size_name,
)
from hybfit.io.codes.edipack.layout import BATH_TYPES, MODES, REPLICA_TYPES, EdipackLayout, checked_basis
from hybfit.options.fitting import FitOptions

__all__ = ["chi2_fitgf", "install"]

# All settings of EDIpack's fit but LFIT, with their defaults. Only the first two have a counterpart here.
DEFAULTS: dict[str, Any] = {
    "CG_SCHEME": "weiss",
    "CG_WEIGHT": 1,
    "CG_POW": 2,
    "CG_NORM": "elemental",
    "CG_METHOD": 0,
    "CG_GRAD": 0,
    "CG_FTOL": 1e-5,
    "CG_STOP": 0,
    "CG_NITER": 500,
    "CG_MINIMIZE_VER": False,
    "CG_MINIMIZE_HH": 1e-4,
}
# The lengths of the two that are Fortran strings.
LENGTHS = {"CG_SCHEME": 6, "CG_NORM": 12}
# How gfortran and Intel's compilers name a variable of EDIpack's input in the library.
SYMBOLS = ("__ed_input_vars_MOD_{}", "ed_input_vars_mp_{}_")
# The keywords that `fit` has and this call refuses, each with the reason.
REFUSED = {
    **dict.fromkeys(
        ("nbath", "npoles", "tol", "fewest", "per_block", "shared_poles", "polish"), "NBATH sets the size"
    ),
    **dict.fromkeys(("axis", "broadening", "window", "eta"), "the data lie on Matsubara frequencies"),
    **dict.fromkeys(("beta", "orbitals", "spins", "statistics"), "EDIpack's input says that"),
    "ansatz": "EDIpack's BATH_TYPE sets the form",
    "init": "the given bath is the start",
    "kind": "`scheme` says what the data are",
    "level": "`hloc` and EDIpack's XMU set the level",
    "offset": "the array has no place for a constant, which belongs in `hloc`",
}
OFFERED = set(FitOptions.names()) - REFUSED.keys()
# Hloc may miss its adjoint by this share of its largest element.
HERMITIAN_RTOL = 1e-6


@dataclass
class Model:
    """What a driver has told EDIpack, and EDIpack does not give back."""

    hloc: ArrayLike | None = None
    hloc_anomalous: ArrayLike | None = None
    basis: ArrayLike | None = None


@dataclass(frozen=True)
class Call:
    """The arguments of edipack2py's own function, and the keywords that hybfit adds."""

    arrays: tuple[ArrayLike, ...]
    ispin: int | None
    iorb: int | None
    fmpi: bool | None
    scheme: Scheme | None
    options: Mapping[str, Any]

    @property
    def is_master(self) -> bool:
        """Whether this process is the one that warns and saves the bath."""
        world = _world()
        return self.fmpi is False or world is None or world.rank == 0


def chi2_fitgf(
    ed: Any,
    g: ArrayLike,
    /,
    *f_and_bath: ArrayLike,
    ispin: int | None = None,
    iorb: int | None = None,
    fmpi: bool | None = None,
    hloc: ArrayLike | None = None,
    scheme: Scheme | None = None,
    basis: ArrayLike | None = None,
    hloc_anomalous: ArrayLike | None = None,
    **options: Unpack[DropInOptions],
) -> Array:
    """Fit EDIpack's bath, in place of ``ed.chi2_fitgf(g, bath)`` or ``ed.chi2_fitgf(g, f, bath)``.

    It fits any type of bath in any mode, on the first ``ed.Lfit`` frequencies, and saves the restart file as
    EDIpack does. The given bath is a start that cannot trap the fit. The result has its order and its signs,
    so that a driver can mix the two. Levels that the data do not need are left uncoupled.

    Parameters
    ----------
    ed : edipack2py.global_env
        EDIpack after ``read_input``. It gives the sizes, the type of bath, the mode and the settings.
    g : complex array of shape (Nspin, Nspin, Norb, Norb, Lmats) or (Nso, Nso, Lmats)
        G₀ or Δ on the Matsubara frequencies. For inequivalent sites, either shape has a first axis for the
        site, or it is (Nlat Nso, Nlat Nso, Lmats).
    *f_and_bath : arrays
        With ``ED_MODE=superc`` the anomalous part `f`, shaped like `g`. Then the bath's flat array, or for
        inequivalent sites one row for each.
    ispin, iorb : int, optional
        The one spin or orbital to fit, counted from 0, where it has levels of its own. By default all
        orbitals are fitted, and both spins if `g` has both.
    fmpi : bool, optional
        With True all processes of MPI must call, and get the fit of the first one's data. They share
        inequivalent sites. By default each process fits alone.
    hloc : array, optional
        What ``ed.set_hloc`` got, so that Δ = iω + xmu − hloc − G₀⁻¹. A Δ does not need it, unless the cost
        does.
    scheme : {"weiss", "delta"}, optional
        Whether `g` is G₀ or Δ. By default ``CG_SCHEME`` says that. Either way the misfit is that of Δ.
    basis : array of shape (Nspin, Nspin, Norb, Norb, Nsym) or (Nso, Nso, Nsym), optional
        For replicas, what ``ed.set_hreplica`` or ``ed.set_hgeneral`` got. In a superconductor its two spins
        are particles and holes.
    hloc_anomalous : array, optional
        The anomalous part of `hloc`, if ``ed.set_hloc`` got one.
    **options
        Those of `hybfit.fit`, such as `cost`, `wmax` and `symmetry`. By default `weight` follows
        ``CG_WEIGHT``. Size and form are EDIpack's.

    Returns
    -------
    array
        The new bath, shaped like the given one, which is not changed.

    Raises
    ------
    InputError
        If the arguments do not suit EDIpack's settings.

    Warns
    -----
    FitWarning
        Each kind of warning, the first time that it comes up. Data that hybfit refuses get one too, and go
        to EDIpack's own fit.

    Examples
    --------
    A stand-in for EDIpack shows the call. Its bath has two levels, so the array is (ε₁, ε₂, V₁, V₂):

    >>> from types import SimpleNamespace
    >>> import numpy as np
    >>> from hybfit.interop.edipack import chi2_fitgf
    >>> ed = SimpleNamespace(Nspin=1, Norb=1, Nbath=2, Lfit=200, beta=20.0, xmu=0.0)
    >>> ed.get_bath_type = ed.get_ed_mode = lambda: 1
    >>> z = 1j * (2 * np.arange(200) + 1) * np.pi / ed.beta
    >>> weiss = 1 / (z - 0.5**2 / (z + 1) - 0.4**2 / (z - 0.5))
    >>> start = [2.0, -2.0, -0.7, 0.7]
    >>> chi2_fitgf(ed, weiss.reshape(1, 1, -1), start, hloc=np.zeros((1, 1))).round(6).tolist()
    [0.5, -1.0, -0.4, 0.5]
    """
    call = Call((g, *f_and_bath), ispin, iorb, fmpi, scheme, options)
    return _answer(ed, call, Model(hloc, hloc_anomalous, basis), is_installed=False)


def install(**options: Unpack[DropInOptions]) -> None:
    """Make ``ed.chi2_fitgf`` hybfit's for the rest of this process, in every form that edipack2py has.

    Call it before the driver sets its model: it learns the level and the basis from ``ed.set_hloc``,
    ``ed.set_hreplica`` and ``ed.set_hgeneral``. It serves edipack2triqs and w2dynamics too.

    Parameters
    ----------
    **options
        Options of `chi2_fitgf` for every fit, such as ``cost="self-energy"``.

    Examples
    --------
    >>> from edipack2py import global_env as ed  # doctest: +SKIP
    >>> install(cost="self-energy")  # doctest: +SKIP
    >>> ed.set_hloc(hloc)  # doctest: +SKIP
    >>> bath = ed.chi2_fitgf(weiss, ed.init_solver(), ispin=0)  # doctest: +SKIP
    """
    ed = load_partner("edipack2py", "EDIpack", "build EDIpack, and run pip install edipack2py").global_env
    _check_options({option: value for option, value in options.items() if option != "scheme"})
    if not isinstance(ed.chi2_fitgf, _InstalledFit):
        ed.chi2_fitgf = _InstalledFit(ed)
    ed.chi2_fitgf.options = dict(options)


class _InstalledFit:
    """It stands in `ed` for EDIpack's fit, and listens to the calls that set the model."""

    def __init__(self, ed: Any) -> None:
        self.ed, self.original, self.model = ed, ed.chi2_fitgf, Model()
        self.options: dict[str, Any] = {}
        ed.set_hloc = self._noting_hloc(ed.set_hloc)
        ed.set_hreplica = self._noting_basis(ed.set_hreplica)
        ed.set_hgeneral = self._noting_basis(ed.set_hgeneral)

    def __call__(
        self, *arrays: ArrayLike, ispin: int = 0, iorb: int | None = None, fmpi: bool = True, **options: Any
    ) -> Array:
        options = self.options | options
        call = Call(arrays, ispin, iorb, fmpi, options.pop("scheme", None), options)
        return _answer(self.ed, call, self.model, is_installed=True)

    def _noting_hloc(self, set_hloc: Callable[..., None]) -> Callable[..., None]:
        def noting(hloc: ArrayLike, hloc_anomalous: ArrayLike | None = None, Nlat: int | None = None) -> None:
            set_hloc(hloc, hloc_anomalous, Nlat)
            self.model.hloc = np.array(hloc)
            self.model.hloc_anomalous = None if hloc_anomalous is None else np.array(hloc_anomalous)

        return noting

    def _noting_basis(self, set_basis: Callable[..., None]) -> Callable[..., None]:
        def noting(hvec: ArrayLike, lambdavec: ArrayLike) -> None:
            set_basis(hvec, lambdavec)
            self.model.basis = np.array(hvec)

        return noting


def _answer(ed: Any, call: Call, model: Model, is_installed: bool) -> Array:
    """hybfit's bath, or that of EDIpack's own fit where hybfit refuses what EDIpack would take."""
    if len(call.arrays) not in (2, 3):
        raise InputError(
            "give g and the bath, or for a superconductor g, f and the bath", code="invalid-option"
        )
    _check_options(call.options)
    layout = _layout_of(ed)
    if not layout.nbath:
        return np.array(call.arrays[-1], float)
    if is_installed:
        # EDIpack ignores what does not belong to its mode or its type of bath.
        model = replace(model, basis=model.basis if layout.bath_type in REPLICA_TYPES else None)
        model = replace(model, hloc_anomalous=model.hloc_anomalous if layout.mode == "superc" else None)
    settings, notices = _settings_of(ed, call)
    try:
        new, found = _fit_all(ed, call, model, layout, settings)
    except InputError as error:
        original = ed.chi2_fitgf.original if is_installed else getattr(ed, "chi2_fitgf", None)
        # An option is at fault only if the user has given one, or has left out one that the call takes.
        blames_option = error.code.endswith(("-option", "-options")) and (call.options or not is_installed)
        if original is None or blames_option or call.scheme not in (None, settings["CG_SCHEME"]):
            raise
        late = " Call install() before the model is set." if error.code == "missing-option" else ""
        cause = f"EDIpack's own fit was used: {str(error).rstrip('.')}.{late}"
        # This comes first, since EDIpack may end the process for the same reason.
        warn_once([Notice("search-skipped", cause)] if call.is_master else [], stacklevel=3)
        new = np.asarray(call.arrays[-1])
        for ispin in range(layout.nspin) if call.ispin is None else [call.ispin]:
            new = original(*call.arrays[:-1], new, ispin=ispin, iorb=call.iorb, fmpi=bool(call.fmpi))
        return new
    warn_once([*found, *notices] if call.is_master else [], stacklevel=3)
    return new


def _fit_all(
    ed: Any, call: Call, model: Model, layout: EdipackLayout, settings: dict[str, Any]
) -> tuple[Array, list[Notice]]:
    """The bath of one impurity or of all inequivalent ones, and the warnings."""
    scheme: Scheme = settings["CG_SCHEME"] if call.scheme is None else call.scheme
    if scheme not in ("weiss", "delta"):
        raise InputError(
            f"{spell('scheme')} must be 'weiss' or 'delta', not {scheme!r}", code="invalid-option"
        )
    layout = _with_basis(layout, model.basis, getattr(ed, "normal_complex_enabled", False))
    is_lattice = np.ndim(call.arrays[-1]) == 2
    impurities, notices = _impurities(ed, call.arrays, model, layout)
    if layout.basis is not None and not is_lattice and hasattr(ed, "get_delta"):
        _check_same_basis(ed, layout, impurities[0].bath)
    options = dict(call.options)
    if "weight" not in options and settings["CG_WEIGHT"] in (2, 3):
        if options.get("cost") == "self-energy":
            notices.append(no_effect("CG_WEIGHT", "the cost on the self-energy has its own weight"))
        else:
            count = min(len(impurities[0].omega), ed.Lfit)
            options["weight"] = "1/w" if settings["CG_WEIGHT"] == 3 else 1 / np.arange(1, count + 1)
    # Only the self-energy of a single orbital is the same for every level.
    has_single_orbitals = all(len(part.orbitals) == 1 for part in layout.parts)
    is_level_free = has_single_orbitals and options.get("cost") == "self-energy"
    if model.hloc is None and (scheme == "weiss" or (needs_level(options) and not is_level_free)):
        raise InputError(
            f"{'G₀' if scheme == 'weiss' else 'this cost'} needs the impurity's level",
            Remedy.use("with the array that set_hloc got", hloc=...),
            code="missing-option",
        )

    # For inequivalent sites EDIpack fits every orbital.
    iorb = None if is_lattice else call.iorb
    task = Task(layout, scheme, settings["CG_SCHEME"], ed.Lfit, call.ispin, iorb, options)
    with in_its_words(size_name(layout), options | {"scheme": scheme}, {*OFFERED, "nbath", "scheme", "hloc"}):
        outcomes = _shared_among_processes(impurities, task, bool(call.fmpi))
    new = np.array([bath for bath, _ in outcomes]) if is_lattice else outcomes[0][0]
    if hasattr(ed, "save_array_as_bath") and call.is_master:
        ed.save_array_as_bath(new)
    return new, notices + [notice for _, own in outcomes for notice in own]


def _check_options(options: Mapping[str, Any]) -> None:
    for option in options:
        if option in REFUSED:
            raise InputError(f"{spell(option)} does not apply: {REFUSED[option]}", code="conflicting-options")
        if option not in {*OFFERED, "executor", "progress"}:
            raise InputError(f"this call has no option {option!r}", code="invalid-option")


def _world() -> Any:
    """All processes of MPI, or None if the driver has not started it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def _shared_among_processes(
    impurities: list[ImpurityData], task: Task, uses_mpi: bool
) -> list[tuple[Array, list[Notice]]]:
    """The processes take the impurities in turn. All raise the error of one, or they would wait for it."""
    world = _world() if uses_mpi else None
    if world is None or world.size == 1:
        return [fit_impurity(impurity, task) for impurity in impurities]
    own: Any
    try:
        own = [fit_impurity(impurity, task) for impurity in impurities[world.rank :: world.size]]
    except Exception as error:
        own = error
    shares = world.allgather(own)
    for share in shares:
        if isinstance(share, Exception):
            raise share
    return [shares[site % world.size][site // world.size] for site in range(len(impurities))]


def _settings_of(ed: Any, call: Call) -> tuple[dict[str, Any], list[Notice]]:
    """The CG_ settings, which edipack2py does not give, and a warning of those that cannot be followed."""
    library = getattr(ed, "library", None)
    found = _settings_in_library(library) or _settings_in_used_file()
    settings, notices = DEFAULTS | found, []
    if not found and library is not None and call.scheme is None:
        finding = "CG_SCHEME is neither in EDIpack's library nor in a file used.*, so g is taken for G₀."
        notices.append(Notice.of("scheme-mismatch", finding, Remedy.other("give `scheme`")))
    changed = [f"{name}={settings[name]}" for name in list(DEFAULTS)[2:] if settings[name] != DEFAULTS[name]]
    if changed:
        finding = "hybfit minimises the sum of squares with a search of its own, so it does not follow"
        notices.append(Notice("no-effect", f"{finding} {', '.join(changed)}."))
    return settings, notices


def _settings_in_library(library: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if not isinstance(library, ctypes.CDLL):
        return found
    for name, default in DEFAULTS.items():
        for symbol in (pattern.format(name.lower()) for pattern in SYMBOLS):
            with suppress(ValueError):
                if name in LENGTHS:
                    text = (ctypes.c_char * LENGTHS[name]).in_dll(library, symbol).value
                    found[name] = text.decode().strip().lower()
                elif isinstance(default, float):
                    found[name] = ctypes.c_double.in_dll(library, symbol).value
                else:
                    found[name] = type(default)(ctypes.c_int.in_dll(library, symbol).value)
    return found


def _settings_in_used_file() -> dict[str, Any]:
    """EDIpack copies its input to used.NAME as it reads it."""
    found: dict[str, Any] = {}
    for path in sorted(Path().glob("used.*"), key=lambda path: path.stat().st_mtime, reverse=True):
        for name, text in re.findall(r"(?m)^\s*(CG_\w+)\s*=\s*([^\s!]+)", path.read_text("latin-1").upper()):
            default = DEFAULTS.get(name)
            if isinstance(default, str):
                found[name] = text.lower()
            elif isinstance(default, bool):
                found[name] = text.lstrip(".").startswith("T")
            elif default is not None:
                found[name] = type(default)(float(text.replace("D", "E")))
        if found:
            break
    return found


def _layout_of(ed: Any) -> EdipackLayout:
    """The layout of the bath that EDIpack has been set up with, as yet without a basis."""
    try:
        bath_type, mode = BATH_TYPES[ed.get_bath_type() - 1], MODES[ed.get_ed_mode() - 1]
        layout = EdipackLayout(bath_type, mode, int(ed.Nspin), int(ed.Norb), int(ed.Nbath))
    except AttributeError:
        raise InputError(
            f"the first argument must be edipack2py's global_env, not {type(ed).__name__}",
            code="invalid-option",
        ) from None
    allowed_spins = {"normal": (1, 2), "superc": (1,), "nonsu2": (2,)}[mode]
    if layout.nspin not in allowed_spins or layout.norb < 1:
        raise InputError(
            f"EDIpack has no bath with NORB={layout.norb} NSPIN={layout.nspin} ED_MODE={mode}",
            Remedy.other("check its input, and call read_input first"),
            code="unsupported-bath",
        )
    if not ed.beta > 0 or ed.Lfit < 1:
        raise InputError(f"BETA={ed.beta:g} and LFIT={ed.Lfit} leave nothing to fit", code="invalid-option")
    return layout


def _with_basis(layout: EdipackLayout, basis: ArrayLike | None, is_complex_build: bool) -> EdipackLayout:
    bath_type = layout.bath_type
    if bath_type not in REPLICA_TYPES:
        if basis is not None:
            raise InputError(
                f"BATH_TYPE={bath_type} has no basis", Remedy.leave_out("basis"), code="conflicting-options"
            )
        return layout
    if basis is None:
        raise InputError(
            f"BATH_TYPE={bath_type} needs its matrices, which cannot be read back from EDIpack",
            Remedy.use(f"with the array that set_h{bath_type} got", basis=...),
            code="missing-option",
        )
    with about(spell("basis")):
        copies = 2 if layout.mode == "superc" else layout.nspin
        (matrices,) = _by_site(numeric(basis, "the basis"), "the basis", None, copies, layout.norb, "Nsym")
        matrices = checked_basis(matrices, layout.size)
        check_solvable(matrices, layout, is_complex_build)
    return replace(layout, basis=matrices)


def _check_same_basis(ed: Any, layout: EdipackLayout, bath: Array) -> None:
    """As its solver is set up, EDIpack replaces the driver's matrices by those of hbasis.restart."""
    z, rows = np.array([1j]), layout.nspin * layout.norb
    parts = ("n", "a") if layout.mode == "superc" else ("n",)  # the normal and the anomalous one
    theirs = np.hstack([ed.get_delta(z, bath, ishape=3, typ=part)[..., 0] for part in parts])
    if not np.allclose(theirs, layout.bath(bath)(z)[0, :rows], rtol=1e-4, atol=1e-6 * np.abs(theirs).max()):
        raise InputError(
            "EDIpack's replicas have other matrices than the basis that hybfit has got",
            Remedy.other("check that any hbasis.restart belongs to this model"),
            code="invalid-data",
        )


def _impurities(
    ed: Any, arrays: tuple[ArrayLike, ...], model: Model, layout: EdipackLayout
) -> tuple[list[ImpurityData], list[Notice]]:
    """The driver's arrays as matrices for each impurity."""
    baths = _checked_baths(arrays[-1], layout)
    sites = len(baths) if np.ndim(arrays[-1]) == 2 else None
    values, *anomalous = (
        _by_site(array, name, sites, layout.nspin, layout.norb, "Lmats")
        for array, name in zip(arrays[:-1], "gf", strict=False)
    )
    notices = []
    if layout.mode == "superc":
        if not anomalous:
            raise InputError(
                "ED_MODE=superc needs the anomalous part too: give g, f and the bath", code="missing-option"
            )
        if anomalous[0].shape != values.shape:
            raise InputError(
                f"g has {values.shape[1]} frequencies, but f has {anomalous[0].shape[1]}", code="invalid-data"
            )
        values = in_nambu_space(values, anomalous[0])
    elif model.hloc_anomalous is not None:
        raise InputError(f"ED_MODE={layout.mode} has no anomalous part", code="conflicting-options")
    elif anomalous:
        notices.append(no_effect("f", f"ED_MODE={layout.mode} has no anomalous part"))
    omega = matsubara(ed.beta, values.shape[1])
    levels = [None] * len(baths) if model.hloc is None else list(_levels(model, ed.xmu, sites, layout))
    return [ImpurityData(omega, *own) for own in zip(values, levels, baths, strict=True)], notices


def _checked_baths(given: ArrayLike, layout: EdipackLayout) -> Array:
    """A row for each impurity."""
    baths = np.atleast_2d(numeric(given, "the bath", real=True))
    if layout.basis is not None and baths.size and baths.flat[0] != len(layout.basis):
        raise InputError(
            f"the bath is one of {baths.flat[0]:g} matrices, but {spell('basis')} has {len(layout.basis)}",
            code="invalid-data",
        )
    if baths.shape[1:] != (layout.length,):
        raise InputError(
            f"a bath with {layout.settings} has {layout.length} numbers, not the shape {np.shape(given)}",
            code="invalid-data",
        )
    return baths


def _levels(model: Model, xmu: float, sites: int | None, layout: EdipackLayout) -> Array:
    """Hloc − xmu for each impurity."""
    hloc = _local_matrices(model.hloc, spell("hloc"), sites, layout)
    levels = hloc - xmu * np.eye(layout.nspin * layout.norb)
    if layout.mode == "superc":
        given = 0 if model.hloc_anomalous is None else model.hloc_anomalous
        levels = in_nambu_space(levels, _local_matrices(given, spell("hloc_anomalous"), sites, layout))
    if np.abs(levels - dagger(levels)).max() > HERMITIAN_RTOL * np.abs(levels).max():
        singlet = f", and {spell('hloc_anomalous')} symmetric" if layout.mode == "superc" else ""
        raise InputError(f"{spell('hloc')} must be Hermitian{singlet}", code="invalid-option")
    return hermitian_part(levels)


def _local_matrices(given: Any, name: str, sites: int | None, layout: EdipackLayout) -> Array:
    """From any shape that set_hloc takes. One matrix holds for all sites, and one number for all orbitals."""
    array, nspin, norb = numeric(given, name), layout.nspin, layout.norb
    if array.shape == (1,):
        array = array * np.eye(nspin * norb)
    if array.shape in ((nspin, nspin, norb, norb), (nspin * norb, nspin * norb)):
        return _by_site(array[..., None], name, None, nspin, norb, "1")[:, 0].repeat(sites or 1, axis=0)
    if sites is None:
        raise InputError(
            f"{name} must have the shape {(nspin, nspin, norb, norb)} or {(nspin * norb, nspin * norb)}, "
            f"not {array.shape}",
            code="invalid-option",
        )
    return _by_site(array[..., None], name, sites, nspin, norb, "1")[:, 0]


def _by_site(given: ArrayLike, name: str, sites: int | None, copies: int, norb: int, last: str) -> Array:
    """Any of EDIpack's shapes as (sites, last axis, size, size).

    `sites` is None for one impurity, which has no such axis. `copies` counts spins, or particles and holes.
    """
    array, size = np.asarray(given), copies * norb
    shapes: list[tuple[int, ...]] = [(copies, copies, norb, norb), (size, size)]
    if sites is not None:
        shapes = [(sites, *shapes[0]), (sites, *shapes[1]), (sites * size, sites * size)]
    if array.shape[:-1] not in shapes or not array.size or array.dtype.kind not in "iufc":
        allowed = " or ".join(f"({', '.join(map(str, shape))}, {last})" for shape in shapes)
        raise InputError(
            f"{name} must be numbers of the shape {allowed}, not {array.shape}", code="invalid-data"
        )
    if array.shape[:-1] == shapes[0]:
        array = array.swapaxes(-4, -3)
    elif sites is not None and array.shape[:-1] == shapes[2]:
        array = np.einsum("iaibn->iabn", array.reshape(sites, size, sites, size, -1))
    return np.moveaxis(array.reshape(sites or 1, size, size, -1), -1, 1).astype(complex)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit("usage: python -m hybfit.interop.edipack DRIVER.py [its arguments]")
    install()
    del sys.argv[0]
    sys.path[0] = str(Path(sys.argv[0]).resolve().parent)
    runpy.run_path(sys.argv[0], run_name="__main__")
