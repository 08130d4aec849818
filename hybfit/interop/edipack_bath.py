"""The fit of one impurity's bath for EDIpack.

EDIpack's bath falls into independent parts. Each is one fit, within the form that it has there, and goes back
into the flat array in the order and with the signs that it had. In a superconductor all matrices are in Nambu
space.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from hybfit.api import fit
from hybfit.caller import has_value, spell
from hybfit.core.arrays import Array, components, norm, numeric, pack
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas, nambu_signs
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError, Remedy
from hybfit.fitting.matching import matched
from hybfit.interop.common import (
    SizeName,
    fit_any_size,
    needs_level,
    notices_of,
    symmetries_of,
    with_offset_advice,
    without_symmetry,
)
from hybfit.io.codes.edipack.layout import (
    LEVEL_BASIS,
    EdipackLayout,
    Part,
    between_halves,
    has_nambu_form,
    has_singlet_pairing,
)

Scheme = Literal["weiss", "delta"]

# Elements of Δ under this share of G₀⁻¹ are what its inversion has left of zero.
ROUNDING = 1e-14
# From this share of its norm on, a part of Δ that the bath cannot hold gets a warning.
NOTICEABLE = 1e-4
# The weight −ω Im g has reached its limit if it changes by less than this over the upper half of the grid.
SETTLED_RTOL = 0.02
# That limit is 1 for any G₀. Data that miss it by more than this are something else.
UNIT_WEIGHT_ATOL = 0.1
# An anomalous part under this share of the normal one is noise, whatever its form.
NO_PAIRING = 1e-4
# Pairing is that of a triplet if this share of it is antisymmetric, at the lowest frequency and the highest.
TRIPLET_SHARE = 0.7
# An uncoupled level keeps its energy, unless that is under this share of the bath's scale.
NEAR_ZERO = 0.01
# The weight of a level's spin in the choice of its place. It only decides between places that are alike.
SPIN_PREFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class ImpurityData:
    """What a driver has given for one impurity. Elements that it does not ask to fit may hold anything."""

    omega: Array
    values: Array  # G₀ or Δ, of shape (frequencies, size, size)
    level: Array | None  # Hloc − xmu, if it is known
    bath: Array  # the flat array to start from


@dataclass(frozen=True, eq=False)
class Task:
    """What is asked of the fit of every impurity."""

    layout: EdipackLayout
    scheme: Scheme
    input_scheme: Scheme  # CG_SCHEME, which a keyword may have overruled
    frequencies: int  # LFIT
    ispin: int | None  # None for all, as with `iorb`
    iorb: int | None
    options: dict[str, Any]  # those of `fit`


def size_name(layout: EdipackLayout) -> SizeName:
    """NBATH counts the levels or replicas of each part."""
    part = layout.parts[0]
    return SizeName("NBATH", len(part.parameter_places) * part.basis.shape[-1] // layout.nbath)


def fit_impurity(impurity: ImpurityData, task: Task) -> tuple[Array, list[Notice]]:
    """The new flat array, in which only the parts that the task names have changed, and the warnings."""
    layout, old = task.layout, impurity.bath
    values = _with_both_spins(impurity.values, task)
    chosen = _chosen_parts(values, task)
    # The other parts that the driver has filled in count for the inverse of G₀, and for a symmetry.
    known = [part for part in layout.parts if part in chosen or _is_filled(values, part.orbitals)]
    rows = np.sort(np.concatenate([part.orbitals for part in known]))
    delta, notices = _hybridization(impurity, numeric(values[:, rows][:, :, rows], "g"), rows, task)
    delta, lost = _within_form(delta, layout)
    omega, level = impurity.omega[: task.frequencies], impurity.level
    if level is not None:
        level = np.where(_linked(layout), level, 0)

    options = task.options
    if len(known) < len(layout.parts) and has_value(options, "symmetry", "spin"):
        options = without_symmetry(options, "spin")
    advice = f"check that {spell('hloc')} is what set_hloc got, with no Hartree shift and without xmu"
    new = old.copy()
    for parts in _fitted_together(layout, known if symmetries_of(options) else chosen, options):
        result = _fit(omega, delta, level, layout, parts, old, options)
        idle = (layout.bath(old) if result is None else result.bath).idle_energy
        for part, replicas in zip(parts, _split(result, parts), strict=True):
            if part in chosen:
                part.write(new, *_in_old_places(replicas, part.read(old), layout, idle))
        if result is not None:
            notices += with_offset_advice(notices_of(result), advice)
    return new, notices + lost


def in_nambu_space(normal: Array, anomalous: Array) -> Array:
    """Singlet pairing fixes the rows of the holes, in the same way for G₀, Δ and the level."""
    return np.block([[normal, anomalous], [anomalous.conj(), -normal.conj()]])


def check_solvable(basis: Array, layout: EdipackLayout, is_complex_build: bool) -> None:
    """Refuse matrices that EDIpack stops on, or of which its solver ignores a part."""
    if layout.mode == "superc" and not (has_nambu_form(basis) and has_singlet_pairing(basis)):
        raise InputError(
            "ED_MODE=superc needs matrices [[h, d], [conj d, −conj h]] with a symmetric d, since it has "
            "singlet pairing only",
            code="unsupported-bath",
        )
    if layout.mode == "normal" and layout.nspin == 2 and between_halves(basis).any():
        raise InputError("a matrix flips the spin, which needs ED_MODE=nonsu2", code="unsupported-bath")
    if layout.mode == "normal" and basis.imag.any() and not is_complex_build:
        raise InputError(
            "a matrix is complex, and in ED_MODE=normal this build of EDIpack drops imaginary parts",
            Remedy.other("build it with CMPLX_NORMAL"),
            Remedy.other("use ED_MODE=nonsu2"),
            code="unsupported-bath",
        )


def _is_filled(values: Array, orbitals: Array) -> bool:
    diagonal = values[:, orbitals, orbitals]
    return bool(np.isfinite(diagonal).all() and diagonal.any(axis=0).all())


def _with_both_spins(values: Array, task: Task) -> Array:
    """Replicas hold both spins. A driver that fills in one spin at a time gets the first for both."""
    layout = task.layout
    up, down = np.arange(layout.norb), layout.norb + np.arange(layout.norb)
    if layout.basis is None or (layout.mode, layout.nspin) != ("normal", 2) or task.ispin is None:
        return values
    own, other = (down, up) if task.ispin else (up, down)
    if _is_filled(values, other):
        return values
    return np.kron(np.eye(2), values[:, own][:, :, own])


def _chosen_parts(values: Array, task: Task) -> list[Part]:
    """As in EDIpack, a spin or an orbital can be chosen only where it has levels of its own."""
    layout, parts = task.layout, task.layout.parts
    if layout.basis is not None or layout.mode == "nonsu2":
        return parts
    ispin = task.ispin
    if ispin is None and layout.nspin == 2 and not values[:, layout.norb :].any():
        ispin = 0
    if ispin is not None and layout.mode == "normal":
        _check_index("ispin", ispin, "NSPIN", layout.nspin)
        parts = [part for part in parts if part.orbitals[0] // layout.norb == ispin]
    if task.iorb is not None and layout.bath_type == "normal":
        _check_index("iorb", task.iorb, "NORB", layout.norb)
        parts = [part for part in parts if part.orbitals[0] % layout.norb == task.iorb]
    return parts


def _check_index(name: str, index: int, size: str, count: int) -> None:
    if index not in range(count):
        raise InputError(
            f"{name} counts from 0, so {size}={count} has no {name}={index}", code="invalid-option"
        )


def _hybridization(
    impurity: ImpurityData, values: Array, rows: Array, task: Task
) -> tuple[Array, list[Notice]]:
    """Δ on the first LFIT frequencies, from the `values` of these rows. EDIpack's G₀ has no Hartree shift."""
    notices = _doubts_of_scheme(impurity, values, rows, task)
    omega, values = impurity.omega[: task.frequencies], values[: task.frequencies]
    if task.layout.mode == "superc":
        _check_not_triplet(values[:, : len(rows) // 2, : len(rows) // 2], between_halves(values))
    if task.scheme == "weiss":
        assert impurity.level is not None
        values = _from_weiss(omega, values, impurity.level[np.ix_(rows, rows)])
    delta = np.zeros((len(omega), task.layout.size, task.layout.size), complex)
    delta[:, rows[:, None], rows] = values
    return delta, notices


def _doubts_of_scheme(impurity: ImpurityData, values: Array, rows: Array, task: Task) -> list[Notice]:
    """Any G₀ falls as 1/(iω). So does a Δ of unit weight, as on the Bethe lattice with t = 1."""
    weights = -impurity.omega[:, None] * np.einsum("nii->ni", values).imag
    last, middle = weights[-1], weights[len(weights) // 2]
    if len(weights) < 3 or not (np.abs(last - middle) < SETTLED_RTOL * last).all():
        return []
    has_unit_weight = (np.abs(last - 1) <= UNIT_WEIGHT_ATOL).all()
    is_overruled = task.scheme != task.input_scheme
    if task.scheme == "weiss" and not has_unit_weight:
        finding = f"g is taken for G₀, which falls as 1/(iω), but it falls as {last.mean():.3g}/(iω)."
        advice = f"use {spell('scheme', 'delta') if is_overruled else 'CG_SCHEME=delta'} if it is Δ"
        return [Notice.of("scheme-mismatch", finding, Remedy.other(advice))]
    if (
        task.scheme == "delta"
        and has_unit_weight
        and (is_overruled or _is_near_old_weiss(impurity, values, rows, task))
    ):
        finding = "g is taken for Δ, but it falls as 1/(iω), as G₀ does."
        if_weiss = f"use {spell('scheme', 'weiss') if is_overruled else 'CG_SCHEME=weiss'} if it is G₀"
        if_delta = ["set CG_SCHEME=delta if it is a Δ of unit weight"] if is_overruled else []
        return [Notice.of("looks-like-green", finding, *map(Remedy.other, [if_weiss, *if_delta]))]
    return []


def _is_near_old_weiss(impurity: ImpurityData, values: Array, rows: Array, task: Task) -> bool:
    """Whether the values are much nearer to G₀ of the given bath than to its Δ."""
    z = 1j * impurity.omega
    delta = task.layout.bath(impurity.bath)(z)
    level = 0 if impurity.level is None else impurity.level
    weiss = np.linalg.inv(z[:, None, None] * np.eye(task.layout.size) - level - delta)
    to_weiss, to_delta = (norm(values - function[:, rows][:, :, rows]) for function in (weiss, delta))
    return to_weiss < to_delta / 3


def _from_weiss(omega: Array, weiss: Array, level: Array) -> Array:
    try:
        inverse = np.linalg.inv(weiss)
    except np.linalg.LinAlgError:
        raise InputError(
            "g has no inverse, so it is not G₀",
            Remedy.other("fill in every spin and orbital"),
            Remedy.use("if it is Δ", scheme="delta"),
            code="invalid-data",
        ) from None
    delta = 1j * omega[:, None, None] * np.eye(len(level)) - level - inverse
    delta[:, np.abs(delta).max(axis=0) < ROUNDING * np.abs(inverse).max()] = 0
    return delta


def _check_not_triplet(normal: Array, anomalous: Array) -> None:
    """For a singlet the antisymmetric part of f is odd in ω, and fades towards both ends of the grid."""
    if norm(anomalous[0]) <= NO_PAIRING * norm(normal[0]):
        return
    if all(norm(end - end.T) / 2 > TRIPLET_SHARE * norm(end) for end in (anomalous[0], anomalous[-1])):
        raise InputError(
            "f is antisymmetric in the orbitals, as for triplet pairing, but EDIpack has singlets only",
            code="unsupported-bath",
        )


def _within_form(delta: Array, layout: EdipackLayout) -> tuple[Array, list[Notice]]:
    """The part of Δ that the bath can have, and warnings about the rest, which EDIpack's own fit ignores."""
    whole, notices = norm(delta) or 1.0, []
    if layout.basis is None:
        bath = f"BATH_TYPE={layout.bath_type} with ED_MODE={layout.mode}"
    else:
        bath = "a replica with this basis"

    held = np.where(_linked(layout), delta, 0)
    if (lost := norm(delta - held) / whole) > NOTICEABLE:
        finding = f"{100 * lost:.2g} % of Δ lies in elements that {bath} does not have."
        notices.append(Notice.of("elements-dropped", finding, _wider_form(delta - held, layout)))

    if layout.basis is not None and layout.basis.imag.any():
        return held, notices
    symmetric = 0.5 * (held + held.swapaxes(1, 2))
    if (lost := norm(held - symmetric) / whole) > NOTICEABLE:
        finding = f"{100 * lost:.2g} % of Δ needs complex couplings, which {bath} does not have."
        notices.append(
            Notice.of("forced-real", finding, Remedy.other("use BATH_TYPE=general with complex matrices"))
        )
    return symmetric, notices


def _linked(layout: EdipackLayout) -> Array:
    """Which elements of Δ the bath can make other than zero."""
    if layout.basis is None:
        blocks = [part.orbitals for part in layout.parts]
    else:
        blocks = components(np.abs(layout.basis).sum(axis=0) > 0)
    linked = np.zeros((layout.size, layout.size), bool)
    for block in blocks:
        linked[np.ix_(block, block)] = True
    return linked


def _wider_form(dropped: Array, layout: EdipackLayout) -> Remedy:
    between_spins = dropped[:, : layout.norb, layout.norb :]
    if layout.mode == "normal" and norm(between_spins) > 0.1 * norm(dropped):
        return Remedy.other("use ED_MODE=nonsu2, since they flip the spin")
    if layout.basis is None:
        return Remedy.other("use BATH_TYPE=hybrid or general")
    return Remedy.other("add matrices that link those orbitals")


def _fitted_together(layout: EdipackLayout, parts: list[Part], options: dict[str, Any]) -> list[list[Part]]:
    """Parts go into one fit where that gives each its NBATH levels, so that symmetries can relate them."""
    if layout.mode == "normal" and (layout.bath_type == "normal" or has_value(options, "symmetry", "spin")):
        return [parts]
    return [[part] for part in parts]


def _fit(
    omega: Array,
    delta: Array,
    level: Array | None,
    layout: EdipackLayout,
    parts: list[Part],
    old: Array,
    options: dict[str, Any],
) -> Fit | None:
    """None if these orbitals do not hybridize."""
    orbitals = np.concatenate([part.orbitals for part in parts])
    delta = delta[:, orbitals][:, :, orbitals]
    if not delta.any():
        return None
    keywords = options | _form(layout, parts, options)
    if level is not None and needs_level(options):
        keywords["level"] = level[np.ix_(orbitals, orbitals)]
    names = layout.orbital_basis.take(orbitals.tolist()).names

    def fit_to(values: Array) -> Fit:
        return fit(omega, values, kind="delta", orbitals=names, init=_start(parts, old), **keywords)

    return fit_any_size(fit_to, delta, orbitals % layout.norb, size_name(layout))


def _form(layout: EdipackLayout, parts: list[Part], options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `fit` that give the size and the form of these parts."""
    replicas, _ = parts[0].parameter_places.shape
    sites = replicas * parts[0].basis.shape[-1]
    if layout.basis is not None:
        form = {"nbath": sites, "ansatz": layout.bath_type, "basis": layout.basis}
        if layout.mode == "superc":
            form["symmetry"] = ["nambu", *symmetries_of(options)]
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
    sites = bath.sites_by_group(groups)
    if sites is None:
        raise InputError(
            f"{spell('symmetry')} mixes orbitals that have levels of their own in this bath",
            Remedy.leave_out("symmetry"),
            code="conflicting-options",
        )
    for orbitals, own in zip(groups, sites, strict=True):
        couplings = bath.couplings[own][:, orbitals]
        yield Replicas(LEVEL_BASIS, bath.energies[own, None], couplings) if len(own) else None


def _in_old_places(
    new: Replicas | None, old: Replicas, layout: EdipackLayout, idle: float
) -> tuple[Array, Array]:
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


def _idle_parameters(old: Replicas, layout: EdipackLayout, idle: float) -> Array:
    """An uncoupled level at zero energy would make the ground state degenerate, so it moves to `idle`."""
    levels = old.basis.shape[-1]
    wanted = idle * (np.diag(nambu_signs(levels)) if layout.mode == "superc" else np.eye(levels))
    moved = np.linalg.lstsq(pack(old.basis + 0j).T, pack(wanted + 0j), rcond=None)[0]
    is_near_zero = np.abs(np.linalg.eigvalsh(old.hamiltonians)).min(axis=1) < NEAR_ZERO * idle
    return np.where(is_near_zero[:, None], moved, old.parameters)
