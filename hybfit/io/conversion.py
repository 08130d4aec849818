"""From what a reader hands back to Δ(iω) of the orbitals that were asked for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.hybridization import WEISS_KINDS, Hybridization, Origin, folded
from hybfit.core.orbitals import DOWN, UP, Orbitals, Spin, spin_of
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request
from hybfit.io.transforms import on_imaginary_axis
from hybfit.io.transforms.weiss import from_weiss


def converted(raw: Raw, request: Request, spins: str | Sequence[Spin] | None) -> Hybridization:
    orbital_basis = Orbitals.of(raw.values.size, raw.names or _names(raw), raw.spins, raw.space)
    if spins is not None:
        orbital_basis = orbital_basis.with_spins(spins)
    kept = _selection(orbital_basis, raw.blocks or ("",) * len(orbital_basis), request.block)
    # G₀ is inverted in whole blocks, so a part of one is picked only afterwards.
    whole = np.zeros(len(kept), bool)
    for group in raw.values.pattern.groups:
        whole[group] = kept[group].any() if request.kind in WEISS_KINDS else kept[group]
    raw = raw if whole.all() else replace(raw, values=raw.values.select(whole))
    omega, values, transform_error, real_axis = on_imaginary_axis(raw, request)
    changes = {"imag_first": request.imag_first} if raw.in_pairs else {}
    changes |= ({} if raw.conjugated else {"conjugate": request.conjugate}) | {"negate": request.negate}
    origin = Origin(raw.format, raw.dataset, request.kind, changes, raw.files)
    if request.kind in WEISS_KINDS:
        values = from_weiss(omega, values, origin)
    if not kept[whole].all():
        values = values.select(kept[whole])
    data = folded(omega, values, orbital_basis.take(np.flatnonzero(kept).tolist()))
    return replace(
        data,
        origin=origin,
        transform_error=transform_error,
        warnings=data.warnings + raw.warnings,
        reading=raw.reading,
        real_axis=real_axis,
    )


def _names(raw: Raw) -> list[str]:
    """`block:index`, or the block's name alone where it has one orbital."""
    sizes, seen, names = Counter(raw.blocks), Counter[str](), []
    for block in raw.blocks:
        alone = block and sizes[block] == 1 and block not in (UP, DOWN)
        names.append(block if alone else f"{block}:{seen[block]}".lstrip(":"))
        seen[block] += 1
    return names


def _selection(orbital_basis: Orbitals, owners: Sequence[str], wanted: tuple[str, ...]) -> Array:
    """Which orbitals --block keeps. A number counts blocks if there are several, and else orbitals."""
    names = orbital_basis.names
    owners = owners if len(set(owners)) > 1 else [name.rpartition(":")[0] or owners[0] for name in names]
    units = owners if len(set(owners)) > 1 else names
    counted = dict(enumerate(dict.fromkeys(units)))
    kept = np.full(len(names), not wanted)
    for each in wanted:
        if each and each in owners:
            kept |= np.array(owners) == each
        elif each in names:
            kept |= np.array(names) == each
        elif each.isalpha() and len(each) < 5 and (spin := spin_of(each)) and spin in orbital_basis.spins:
            kept |= np.array(orbital_basis.spins) == spin
        elif each.isdecimal() and len(each) < 9 and int(each) in counted:
            kept |= np.array(units) == counted[int(each)]
        else:
            unknown = " The file does not say which spin a column is: give --spins." * (
                each in (UP, DOWN) and not any(orbital_basis.spins)
            )
            raise InputError(
                f"--block {each}: there is no such block.{unknown} Choose from "
                f"{', '.join(counted.values())}, "
                f"by name or by a number from 0 to {len(counted) - 1}"
            )
    return kept
