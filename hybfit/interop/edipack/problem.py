"""From the arguments of an EDIpack driver to the layout of its bath and the Δ to fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, dagger, hermitian_part, norm, numeric
from hybfit.errors import InputError, about
from hybfit.io.codes.edipack.basis import between_halves, checked_basis, has_nambu_form, has_singlet_pairing
from hybfit.io.codes.edipack.layout import BATH_TYPES, MODES, REPLICA_TYPES, Layout
from hybfit.remedies import Remedy

SCHEMES = ("weiss", "delta")
# Elements of Δ under this share of G₀⁻¹ are what its inversion has left of zero.
ROUNDING = 1e-14
# Hloc may miss its adjoint by this share of its largest element.
HERMITIAN_RTOL = 1e-6
# The weight −ω Im g has reached its limit if it changes by less than this over the upper half of the grid.
SETTLED_RTOL = 0.02
# That limit is 1 for any G₀. Data that miss it by more than this are something else.
UNIT_WEIGHT_ATOL = 0.1
# An anomalous part under this share of the normal one is noise, whatever its form.
NO_PAIRING = 1e-4
# Pairing is that of a triplet if this share of it is antisymmetric, at the lowest frequency and the highest.
TRIPLET_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Impurity:
    """In a superconductor the matrices are in Nambu space."""

    omega: Array
    delta: Array  # of shape (frequencies, size, size)
    level: Array  # Hloc − xmu


def layout_of(ed: Any, basis: Any) -> Layout:
    """The layout of the bath that EDIpack has been set up with."""
    try:
        bath_type, mode = BATH_TYPES[ed.get_bath_type() - 1], MODES[ed.get_ed_mode() - 1]
        layout = Layout(bath_type, mode, int(ed.Nspin), int(ed.Norb), int(ed.Nbath))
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
        copies = 2 if mode == "superc" else layout.nspin
        matrices = checked_basis(_as_matrices(basis, "the basis", copies, layout.norb, "Nsym"), layout.size)
        _check_solvable(matrices, layout, getattr(ed, "normal_complex_enabled", False))
    return replace(layout, basis=matrices)


def checked_array(bath: Any, layout: Layout) -> Array:
    array = numeric(bath, "the bath", real=True)
    if array.ndim == 2:
        raise InputError(
            f"the bath has the shape {array.shape}, as for several inequivalent sites",
            Remedy.other("fit each site with its own g, bath and hloc"),
            code="invalid-data",
        )
    if layout.basis is not None and array.size and array.flat[0] != len(layout.basis):
        raise InputError(
            f"the bath is one of {array.flat[0]:g} matrices, but {spell('basis')} has {len(layout.basis)}",
            code="invalid-data",
        )
    if array.shape != (layout.length,):
        raise InputError(
            f"a bath with {layout.settings} has {layout.length} numbers, not the shape {array.shape}",
            code="invalid-data",
        )
    return array


def impurity_of(
    ed: Any, layout: Layout, g: Any, f: Any, hloc: Any, hloc_anomalous: Any, scheme: str
) -> Impurity:
    """Δ = iω + xmu − Hloc − G₀⁻¹ on the first Lfit frequencies. EDIpack's G₀ has no Hartree shift."""
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(
            f"{spell('scheme')} must be 'weiss' or 'delta', not {scheme!r}", code="invalid-option"
        )
    if not ed.beta > 0 or ed.Lfit < 1:
        raise InputError(f"BETA={ed.beta:g} and LFIT={ed.Lfit} leave nothing to fit", code="invalid-option")
    values = _as_matrices(g, "g", layout.nspin, layout.norb, "Lmats")
    level = _local_matrix(hloc, spell("hloc"), layout) - ed.xmu * np.eye(layout.nspin * layout.norb)
    if layout.mode == "superc":
        values, level = _in_nambu_space(values, level, f, hloc_anomalous, layout)
    elif f is not None or hloc_anomalous is not None:
        raise InputError(
            f"ED_MODE={layout.mode} has no anomalous part: give g and the bath alone",
            code="conflicting-options",
        )
    if np.abs(level - dagger(level)).max() > HERMITIAN_RTOL * np.abs(level).max():
        raise InputError(f"{spell('hloc')} must be Hermitian", code="invalid-option")
    level = hermitian_part(level)
    omega = (2 * np.arange(len(values)) + 1) * np.pi / ed.beta
    if scheme == "weiss":
        _check_is_weiss(omega, values)
    omega, values = omega[: ed.Lfit], values[: ed.Lfit]
    return Impurity(omega, _from_weiss(omega, values, level) if scheme == "weiss" else values, level)


def _as_matrices(given: Any, name: str, copies: int, norb: int, last: str) -> Array:
    """Either of EDIpack's shapes as a stack of matrices. `copies` counts spins, or particles and holes."""
    array, size = numeric(given, name), copies * norb
    if array.shape[:-1] == (copies, copies, norb, norb):
        array = array.transpose(0, 2, 1, 3, 4).reshape(size, size, array.shape[-1])
    if array.shape[:-1] != (size, size) or not array.size:
        raise InputError(
            f"{name} must have the shape ({copies}, {copies}, {norb}, {norb}, {last}) or ({size}, {size}, "
            f"{last}), not {array.shape}",
            code="invalid-data",
        )
    return np.moveaxis(array, -1, 0).astype(complex)


def _local_matrix(given: Any, name: str, layout: Layout) -> Array:
    """In either shape that set_hloc takes. One number stands for a multiple of the unit matrix."""
    array, nspin, norb = numeric(given, name), layout.nspin, layout.norb
    if array.shape == (1,):
        return array * np.eye(nspin * norb)
    if array.shape not in ((nspin, nspin, norb, norb), (nspin * norb, nspin * norb)):
        raise InputError(
            f"{name} must have the shape {(nspin, nspin, norb, norb)} or {(nspin * norb, nspin * norb)}, "
            f"not {array.shape}",
            code="invalid-option",
        )
    return _as_matrices(array[..., None], name, nspin, norb, "1")[0]


def _in_nambu_space(
    normal: Array, level: Array, f: Any, hloc_anomalous: Any, layout: Layout
) -> tuple[Array, Array]:
    """Singlet pairing fixes the rows of the holes, in the same way for G₀, Δ and the level."""
    if f is None:
        raise InputError(
            "ED_MODE=superc needs the anomalous part too: give g, f and the bath", code="missing-option"
        )
    anomalous = _as_matrices(f, "f", 1, layout.norb, "Lmats")
    if len(anomalous) != len(normal):
        raise InputError(f"g has {len(normal)} frequencies, but f has {len(anomalous)}", code="invalid-data")
    _check_not_triplet(normal, anomalous)
    pairing = _local_matrix(0 if hloc_anomalous is None else hloc_anomalous, spell("hloc_anomalous"), layout)
    if np.abs(pairing - pairing.T).max() > HERMITIAN_RTOL * np.abs(pairing).max():
        raise InputError(
            f"{spell('hloc_anomalous')} must be symmetric, since EDIpack has singlet pairing only",
            code="invalid-option",
        )
    values = np.block([[normal, anomalous], [anomalous.conj(), -normal.conj()]])
    return values, np.block([[level, pairing], [pairing.conj(), -level.conj()]])


def _check_not_triplet(normal: Array, anomalous: Array) -> None:
    """For a singlet the antisymmetric part of f is odd in ω, and fades towards both ends of the grid."""
    if norm(anomalous[0]) <= NO_PAIRING * norm(normal[0]):
        return
    if all(norm(end - end.T) / 2 > TRIPLET_SHARE * norm(end) for end in (anomalous[0], anomalous[-1])):
        raise InputError(
            "f is antisymmetric in the orbitals, as for triplet pairing, but EDIpack has singlets only",
            code="unsupported-bath",
        )


def _check_solvable(basis: Array, layout: Layout, is_complex_build: bool) -> None:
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


def _check_is_weiss(omega: Array, values: Array) -> None:
    weight = -omega * np.einsum("nii->n", values).imag / values.shape[-1]
    last, middle = weight[-1], weight[len(weight) // 2]
    has_settled = len(weight) > 2 and last > 0 and abs(last - middle) < SETTLED_RTOL * last
    if has_settled and abs(last - 1) > UNIT_WEIGHT_ATOL:
        raise InputError(
            f"g falls as {last:.3g}/(iω), but G₀ falls as 1/(iω)",
            Remedy.use("if it is Δ", scheme="delta"),
            Remedy.other("fill in every spin and orbital"),
            code="invalid-data",
        )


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
