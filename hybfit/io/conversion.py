"""From what a reader hands back to Δ(iω) of the orbitals that were asked for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.hybridization import IN_MEMORY, WEISS_KINDS, Hybridization, Origin
from hybfit.core.orbitals import DOWN, UP, Orbitals, Spin, spin_of
from hybfit.core.reading import Decision
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.transforms import on_imaginary_axis, vanishing
from hybfit.io.transforms.folding import folded
from hybfit.io.transforms.weiss import from_weiss
from hybfit.remedies import Remedy


def converted(raw: Raw, request: Request, spins: str | Sequence[Spin] | None) -> Hybridization:
    """Pick the blocks, transform them to imaginary frequencies, take Δ from G₀, and fold the frequencies."""
    orbital_basis = Orbitals.of(raw.values.size, raw.names or _names(raw.blocks), raw.spins, raw.space)
    if spins is not None:
        orbital_basis = orbital_basis.with_spins(spins)
    kept = _selection(orbital_basis, raw.blocks, request.block)
    is_weiss = request.kind in WEISS_KINDS
    # G₀ is inverted in whole blocks, so a part of one is picked only afterwards.
    needed = _in_whole_blocks(kept, raw) if is_weiss else kept
    if not needed.all():
        raw = replace(raw, values=raw.values.select(needed))
    transformed = on_imaginary_axis(raw, request)
    omega, values, origin = transformed.omega, transformed.values, _origin(raw, request)
    if is_weiss:
        values = from_weiss(omega, values, origin)
    if not kept[needed].all():
        values = values.select(kept[needed])
    values = vanishing.in_frequency(omega, values, is_weiss) or values
    data = folded(omega, values, orbital_basis.take(np.flatnonzero(kept).tolist()))
    data = replace(
        data,
        origin=origin,
        transform_error=_for_each_frequency(transformed.error, data),
        warnings=(*data.warnings, *raw.warnings, *transformed.warnings),
        real_axis=transformed.real_axis,
        # G₀ has the level in itself.
        level=None if raw.level is None or is_weiss else raw.level[kept][:, kept],
        multiplicity=_for_each_frequency(raw.multiplicity, data),
    )
    return replace(data, reading=(*raw.reading, *transformed.reading, *_decisions(raw, request, data)))


def _in_whole_blocks(kept: Array, raw: Raw) -> Array:
    """The mask `kept`, with all orbitals of each block that it touches."""
    widened = np.zeros(len(kept), bool)
    for group in raw.values.pattern.groups:
        widened[group] = kept[group].any()
    return widened


def _origin(raw: Raw, request: Request) -> Origin:
    if raw.format == IN_MEMORY:
        return Origin(kind=request.kind)
    changes = {}
    if raw.in_pairs:
        changes["imag_first"] = request.imag_first
    if not raw.conjugated:
        changes["conjugate"] = request.conjugate
    changes["negate"] = request.negate
    return Origin(raw.format, raw.dataset, request.kind, changes, raw.files)


def _for_each_frequency(for_each_row: Array | None, data: Hybridization) -> Array | None:
    """Numbers that came with the rows as given, for the sorted and folded frequencies."""
    if for_each_row is None:
        return None
    result = np.zeros(len(data.omega))
    result[data.rows] = for_each_row
    return result


def _decisions(raw: Raw, request: Request, data: Hybridization) -> list[Decision]:
    found = []
    if request.block:
        found.append(decision("orbitals", list(data.orbitals), "option", "block"))
    if raw.conjugated or request.conjugate:
        found.append(request.decision("conjugated", True, "conjugate", otherwise="file"))
    if request.negate:
        found.append(decision("negated", True, "option", "negate"))
    if data.level is not None:
        found.append(decision("level", data.level.diagonal().real.tolist(), "file", "level"))
    if data.multiplicity is not None:
        found.append(decision("nodes", "each counts for the Matsubara frequencies around it", "file", "grid"))
    if data.vanishes:
        found.append(
            decision("hybridization", "none, since the data vanish but for rounding", "inferred", None)
        )
    return found


def _names(blocks: Sequence[str]) -> list[str]:
    """`block:index` for each orbital, or the block's name alone where it has one orbital and is no spin."""
    sizes, seen = Counter(blocks), Counter[str]()
    names = []
    for block in blocks:
        if not block:
            names.append(str(seen[block]))
        elif sizes[block] == 1 and block not in (UP, DOWN):
            names.append(block)
        else:
            names.append(f"{block}:{seen[block]}")
        seen[block] += 1
    return names


def _selection(orbital_basis: Orbitals, blocks: Sequence[str], wanted: tuple[str, ...]) -> Array:
    """The mask of the orbitals that the option `block` keeps. `blocks` has the block of each, if known."""
    names = orbital_basis.names
    if not wanted:
        return np.ones(len(names), bool)
    if len(set(blocks)) < 2:
        # The names may still tell of blocks, as "up:0" does.
        only_block = blocks[0] if blocks else ""
        blocks = [name.rpartition(":")[0] or only_block for name in names]
    # A number counts blocks if there are several, and else orbitals.
    units = blocks if len(set(blocks)) > 1 else names
    numbered = list(dict.fromkeys(units))
    kept = np.zeros(len(names), bool)
    for word in wanted:
        # Only a bare word such as "dn" is a spin, and not the name of an orbital that this file lacks.
        spin = spin_of(word) if word.isalpha() and len(word) <= len(DOWN) else None
        if word and word in blocks:
            kept |= np.array(blocks) == word
        elif word in names:
            kept |= np.array(names) == word
        elif spin is not None and spin in orbital_basis.spins:
            kept |= np.array(orbital_basis.spins) == spin
        elif word.isdecimal() and len(word) < 9 and int(word) < len(numbered):
            kept |= np.array(units) == numbered[int(word)]
        else:
            raise _no_such_block(word, numbered, orbital_basis)
    return kept


def _no_such_block(word: str, numbered: list[str], orbital_basis: Orbitals) -> InputError:
    remedies = [
        Remedy.other(
            f"choose from {', '.join(numbered)}, by name or by a number from 0 to {len(numbered) - 1}"
        )
    ]
    if word in (UP, DOWN) and not any(orbital_basis.spins):
        remedies.append(Remedy.use("to say which spin a column is", spins=...))
    return InputError(f"{spell('block', word)}: there is no such block", *remedies, code="invalid-option")
