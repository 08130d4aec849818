"""`chi2_fitgf`: each independent part of EDIpack's bath is one fit, within the form that it has there."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from hybfit.api import fit
from hybfit.caller import called_with, has_value, spell
from hybfit.conflicts import SIZES
from hybfit.core.arrays import Array, pack
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas, nambu_signs
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError
from hybfit.fitting.replicas.matching import matched
from hybfit.interop.common import notices_of, warn_once
from hybfit.interop.edipack.form import within_form
from hybfit.interop.edipack.problem import Impurity, checked_array, impurity_of, layout_of
from hybfit.io.codes.edipack.layout import LEVEL_BASIS, Layout, Part
from hybfit.io.codes.levels import idle_energy, sites_by_group
from hybfit.options.fitting import FitOptions
from hybfit.remedies import Remedy

# The keywords that `fit` or EDIpack's own function has, and that this one refuses, each with the reason.
REFUSED = {
    **dict.fromkeys((*SIZES, "per_block", "shared_poles", "polish"), "EDIpack's NBATH sets the size"),
    **dict.fromkeys(("ispin", "iorb"), "one call fits every spin and orbital"),
    **dict.fromkeys(("axis", "broadening", "window", "eta"), "the data lie on Matsubara frequencies"),
    **dict.fromkeys(("beta", "orbitals", "spins"), "EDIpack's input says that"),
    "fmpi": "every process makes the same fit",
    "ansatz": "EDIpack's BATH_TYPE sets the form",
    "init": "the given bath is the start",
    "kind": "`scheme` says what the data are",
    "level": "`hloc` and EDIpack's XMU set the level",
    "offset": "the array has no place for a constant, which belongs in `hloc`",
}
# An uncoupled level keeps its energy, unless that is under this share of the bath's scale.
NEAR_ZERO = 0.01
# The weight of a level's spin in the choice of its place. It only decides between places that are alike.
SPIN_PREFERENCE = 1e-6


def chi2_fitgf(
    ed: Any,
    g: ArrayLike,
    /,
    *f_and_bath: ArrayLike,
    hloc: ArrayLike,
    scheme: str = "weiss",
    basis: ArrayLike | None = None,
    hloc_anomalous: ArrayLike | None = None,
    **options: Any,
) -> Array:
    """Fit EDIpack's bath, in place of ``ed.chi2_fitgf(g, bath)`` or ``ed.chi2_fitgf(g, f, bath)``.

    One call fits every spin and orbital, on the first ``ed.Lfit`` frequencies, for any type of bath in any
    mode. The given bath is a start that cannot trap the fit. The result has its order and its signs, so
    that a driver can mix the two. Levels that the data do not need are left uncoupled.

    Parameters
    ----------
    ed : edipack2py.global_env
        EDIpack after ``read_input``. It gives the sizes, the type of bath, the mode, `beta` and `xmu`.
    g : complex array of shape (Nspin, Nspin, Norb, Norb, Lmats) or (Nso, Nso, Lmats)
        G₀ or Δ on the Matsubara frequencies.
    *f_and_bath : arrays
        With ``ED_MODE=superc`` the anomalous part `f`, shaped like `g`. Then the bath's flat array.
    hloc : array of shape (Nspin, Nspin, Norb, Norb) or (Nso, Nso)
        What ``ed.set_hloc`` got, so that Δ = iω + xmu − hloc − G₀⁻¹. It has no Hartree shift.
    scheme : {"weiss", "delta"}
        Whether `g` is G₀ or Δ. Either way the misfit is that of Δ, unless ``weight="weiss"`` is given.
    basis : array of shape (Nspin, Nspin, Norb, Norb, Nsym) or (Nso, Nso, Nsym), optional
        For replicas, what ``ed.set_hreplica`` or ``ed.set_hgeneral`` got. In a superconductor its two spins
        are particles and holes.
    hloc_anomalous : array, optional
        The anomalous part of `hloc`, if ``ed.set_hloc`` got one.
    **options
        Those of `hybfit.fit`, such as `weight`, `wmax` and `symmetry`. Size and form are EDIpack's.

    Returns
    -------
    array
        The new bath, as EDIpack's flat array. The given one is not changed.

    Raises
    ------
    InputError
        If the arguments do not suit EDIpack's settings, or its bath cannot hold such data.

    Warns
    -----
    FitWarning
        Each kind of warning of the fit, the first time that it comes up.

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
    if len(f_and_bath) not in (1, 2):
        raise InputError(
            "give g and the bath, or for a superconductor g, f and the bath", code="invalid-option"
        )
    f = f_and_bath[0] if len(f_and_bath) == 2 else None
    offered = {*FitOptions.names(), "scheme", "hloc", "hloc_anomalous"} - REFUSED.keys()
    with called_with(options | {"scheme": scheme, "basis": basis}, offered):
        _check_options(options, offered)
        layout = layout_of(ed, basis)
        if not layout.nbath:
            return np.array(f_and_bath[-1], float)
        old = checked_array(f_and_bath[-1], layout)
        impurity = impurity_of(ed, layout, g, f, hloc, hloc_anomalous, scheme)
        delta, notices = within_form(
            impurity.delta, layout, bool(options.get("diagonal")), bool(options.get("real"))
        )
        impurity = replace(impurity, delta=delta)
        start, new = layout.bath(old), layout.new_array()
        for parts in _fitted_together(layout, options):
            result = _fit(impurity, layout, parts, old, options)
            idle = idle_energy(start if result is None else result.bath)
            for part, replicas in zip(parts, _split(result, parts), strict=True):
                part.write(new, *_in_old_places(replicas, part.read(old), layout, idle))
            if result is not None:
                notices += map(_for_driver, notices_of(result))
    warn_once(notices)
    return new


def _check_options(options: dict[str, Any], offered: set[str]) -> None:
    for option in options:
        if option in REFUSED:
            raise InputError(f"{spell(option)} does not apply: {REFUSED[option]}", code="conflicting-options")
        if option not in {*offered, "executor", "progress"}:
            raise InputError(f"this call has no option {option!r}", code="invalid-option")


def _fitted_together(layout: Layout, options: dict[str, Any]) -> list[list[Part]]:
    """Parts go into one fit where that gives each its NBATH levels, so that symmetries can relate them."""
    if layout.mode == "normal" and (layout.bath_type == "normal" or has_value(options, "symmetry", "spin")):
        return [layout.parts]
    return [[part] for part in layout.parts]


def _fit(
    impurity: Impurity, layout: Layout, parts: list[Part], old: Array, options: dict[str, Any]
) -> Fit | None:
    """None if these orbitals do not hybridize."""
    orbitals = np.concatenate([part.orbitals for part in parts])
    delta = impurity.delta[:, orbitals][:, :, orbitals]
    if not delta.any():
        return None
    keywords = options | _form(layout, parts, options)
    if has_value(options, "weight", "weiss"):
        keywords["level"] = impurity.level[np.ix_(orbitals, orbitals)]
    names = layout.orbital_basis.take(orbitals.tolist()).names
    return fit(impurity.omega, delta, kind="delta", orbitals=names, init=_start(parts, old), **keywords)


def _form(layout: Layout, parts: list[Part], options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `fit` that give the size and the form of these parts."""
    replicas, _ = parts[0].parameter_places.shape
    sites = replicas * parts[0].basis.shape[-1]
    if layout.basis is not None:
        form = {"nbath": sites, "ansatz": layout.bath_type, "basis": layout.basis}
        if layout.mode == "superc":
            form["symmetry"] = _with_nambu(options.get("symmetry"))
        return form
    if layout.mode == "superc":
        form = {"nbath": sites, "ansatz": "pairs"}
    elif layout.mode == "normal" and layout.bath_type == "normal":
        form = {"nbath": sites, "per_block": True}
    else:
        form = {"nbath": sites * len(parts)}
    # Δ is real already, so this warns of nothing. It keeps a symmetry from bringing in complex couplings.
    form["real"] = True
    if layout.bath_type == "normal":
        # This bath is diagonal in the orbitals already, and must keep its pairing or its spin flips.
        form["diagonal"] = False
    return form


def _with_nambu(symmetry: Any) -> list[Any]:
    if symmetry is None:
        return ["nambu"]
    is_list = isinstance(symmetry, list | tuple) or np.ndim(symmetry) == 3
    return ["nambu", *symmetry] if is_list else ["nambu", symmetry]


def _start(parts: list[Part], old: Array) -> Bath | None:
    """The levels of the old bath that couple, on the orbitals of `parts` one after the other."""
    pieces = [part.read(old).sites() for part in parts]
    energies = np.concatenate([energies for energies, _ in pieces])
    couplings = block_diag(*(couplings for _, couplings in pieces))
    is_coupled = couplings.any(axis=1)
    if not is_coupled.any():
        return None
    is_plain = parts[0].basis is LEVEL_BASIS
    replicas = None if is_plain else parts[0].read(old)
    return Bath(energies[is_coupled], couplings[is_coupled], replicas=replicas)


def _split(result: Fit | None, parts: list[Part]) -> Iterator[Replicas | None]:
    """The fitted levels of each part, or None for a part that has got none."""
    if result is None or not result.bath.nbath:
        yield from [None] * len(parts)
        return
    bath = result.bath
    if bath.replicas is not None:
        yield bath.replicas
        return
    groups = np.arange(len(bath.orbitals)).reshape(len(parts), -1).tolist()
    sites = sites_by_group(bath, groups)
    if sites is None:
        raise InputError(
            f"{spell('symmetry')} mixes orbitals that have levels of their own in this bath",
            Remedy.leave_out("symmetry"),
            code="conflicting-options",
        )
    for orbitals, own in zip(groups, sites, strict=True):
        couplings = bath.couplings[own][:, orbitals]
        yield Replicas(LEVEL_BASIS, bath.energies[own, None], couplings) if len(own) else None


def _in_old_places(new: Replicas | None, old: Replicas, layout: Layout, idle: float) -> tuple[Array, Array]:
    """Parameters and couplings in the order and with the signs of `old`. Places left over stay uncoupled."""
    parameters, couplings = _idle_parameters(old, layout, idle), np.zeros_like(old.couplings)
    if new is not None:
        penalty: Array | float = 0.0
        if layout.mode == "nonsu2" and layout.basis is None:
            # The places of spin up come first. A level pays for its weight on the other spin.
            on_up, on_down = (np.sum(half**2, axis=1) for half in np.hsplit(new.couplings, 2))
            penalty = SPIN_PREFERENCE * np.repeat(np.column_stack([on_down, on_up]), layout.nbath, axis=1)
        new, places = matched(new, old, penalty)
        parameters[places], couplings[places] = new.parameters, new.couplings
    return parameters, couplings


def _idle_parameters(old: Replicas, layout: Layout, idle: float) -> Array:
    """An uncoupled level at zero energy would make the ground state degenerate, so it moves to `idle`."""
    levels = old.basis.shape[-1]
    wanted = idle * (np.diag(nambu_signs(levels)) if layout.mode == "superc" else np.eye(levels))
    moved = np.linalg.lstsq(pack(old.basis + 0j).T, pack(wanted + 0j), rcond=None)[0]
    is_near_zero = np.abs(np.linalg.eigvalsh(old.hamiltonians)).min(axis=1) < NEAR_ZERO * idle
    return np.where(is_near_zero[:, None], moved, old.parameters)


def _for_driver(notice: Notice) -> Notice:
    if notice.code != "offset":
        return notice
    advice = f"check that {spell('hloc')} is what set_hloc got, with no Hartree shift and without xmu"
    return Notice.of(notice.code, notice.message, Remedy.other(advice))
