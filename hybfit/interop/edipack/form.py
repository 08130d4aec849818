"""What each of EDIpack's baths can hold of Δ, and what happens to the rest."""

import numpy as np

from hybfit.core.arrays import Array, components, norm
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.fitting.constraints.structure import LACKS_SYMMETRY, NEAR_SYMMETRY
from hybfit.io.codes.edipack.layout import Layout
from hybfit.remedies import Remedy


def within_form(
    delta: Array, layout: Layout, drops_elements: bool, drops_complex: bool
) -> tuple[Array, list[Notice]]:
    """The part of Δ that the bath can have, and warnings about the rest.

    The form is treated as an imposed symmetry is: data that lie far outside it are refused, unless the user
    has asked to drop that part, or has chosen the form with a basis.
    """
    whole, notices = norm(delta) or 1.0, []
    has_basis = layout.basis is not None
    if layout.basis is None:
        bath = f"BATH_TYPE={layout.bath_type} with ED_MODE={layout.mode}"
    else:
        bath = "a replica with this basis"

    held = np.where(_linked(layout), delta, 0)
    if (lost := norm(delta - held) / whole) > NEAR_SYMMETRY:
        finding = f"{100 * lost:.2g} % of Δ lies in elements that {bath} does not have"
        remedies = _wider_forms(delta - held, layout)
        if lost > LACKS_SYMMETRY and not (drops_elements or has_basis):
            drop = Remedy.use("to leave them out", diagonal=True)
            raise InputError(finding, *remedies, drop, code="unsupported-bath")
        notices.append(Notice.of("elements-dropped", f"{finding}.", *remedies))

    if layout.basis is not None and layout.basis.imag.any():
        return held, notices
    symmetric = 0.5 * (held + held.swapaxes(1, 2))
    if (lost := norm(held - symmetric) / whole) > NEAR_SYMMETRY:
        finding = f"{100 * lost:.2g} % of Δ needs complex couplings, which {bath} does not have"
        remedy = Remedy.other("use BATH_TYPE=general with complex matrices")
        if lost > LACKS_SYMMETRY and not (drops_complex or has_basis):
            raise InputError(
                finding, remedy, Remedy.use("to leave that out", real=True), code="unsupported-bath"
            )
        notices.append(Notice.of("forced-real", f"{finding}.", remedy))
    return symmetric, notices


def _linked(layout: Layout) -> Array:
    """Which elements of Δ the bath can make other than zero."""
    if layout.basis is None:
        blocks = [part.orbitals for part in layout.parts]
    else:
        blocks = components(np.abs(layout.basis).sum(axis=0) > 0)
    linked = np.zeros((layout.size, layout.size), bool)
    for block in blocks:
        linked[np.ix_(block, block)] = True
    return linked


def _wider_forms(dropped: Array, layout: Layout) -> list[Remedy]:
    between_spins = dropped[:, : layout.norb, layout.norb :]
    if layout.mode == "normal" and norm(between_spins) > 0.1 * norm(dropped):
        return [Remedy.other("use ED_MODE=nonsu2, since they flip the spin")]
    if layout.basis is None:
        return [Remedy.other("use BATH_TYPE=hybrid or general")]
    return [Remedy.other("add matrices that link those orbitals")]
