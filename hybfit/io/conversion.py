"""From what a reader hands back to Δ(iω) of the orbitals that were asked for.

The steps are: pick the blocks, put the signs right, transform to imaginary frequencies, take Δ from the Weiss
field by iω − G₀⁻¹ = (h − μ) + Δ, and fold negative frequencies onto positive ones by Δ(−iω) = Δ(iω)ᴴ.
Several files or datasets are converted one by one, and then joined `as_blocks`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import IN_MEMORY, ROUNDING, WEISS_KINDS, Hybridization, Origin, joined
from hybfit.core.orbitals import DOWN, NAMBU, SPIN_ORBITAL, UP, Orbitals, Spin, spin_of
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.data import total_weight, vanishing_in_frequency
from hybfit.diagnostics.quantity import misread
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import PRINTED_RTOL
from hybfit.io.imaginary_time import from_tau
from hybfit.io.raw import Raw, Request, decision, inverted, repeated_rows
from hybfit.io.real_axis import from_real_axis, from_spectral_density

_AXES = {
    "matsubara": "Matsubara frequencies",
    "bosonic": "bosonic Matsubara frequencies",
    "tau": "imaginary times",
    "real": "real frequencies",
}

# Frequencies that differ by less than this share are one frequency.
SAME_FREQUENCY_RTOL = 1e-9


def converted(raw: Raw, request: Request, spins: str | Sequence[Spin] | None) -> Hybridization:
    """`spins` are those that the user states."""
    orbital_basis = Orbitals.of(raw.values.size, raw.names or _names(raw.blocks), raw.spins, raw.space)
    if spins is not None:
        orbital_basis = orbital_basis.with_spins(spins)
    kept = _selection(orbital_basis, raw.blocks, request.block)
    is_weiss = request.kind in WEISS_KINDS
    # G₀ is inverted in whole blocks, so a part of one is picked only afterwards.
    needed = _in_whole_blocks(kept, raw) if is_weiss else kept
    if not needed.all():
        raw = replace(raw, values=raw.values.select(needed))
    raw = _on_imaginary_axis(raw, request)
    omega, values, origin = raw.points, raw.values, _origin(raw, request)
    if is_weiss:
        values = _from_weiss(omega, values, origin)
    if not kept[needed].all():
        values = values.select(kept[needed])
    if raw.axis != "bosonic":
        values = vanishing_in_frequency(omega, values, is_weiss) or values
    data = _folded(omega, values, orbital_basis.take(np.flatnonzero(kept).tolist()))
    data = replace(
        data,
        origin=origin,
        statistics="boson" if raw.axis == "bosonic" else "fermion",
        transform_error=_for_each_frequency(raw.transform_error, data),
        warnings=(*data.warnings, *raw.warnings),
        real_axis=raw.real_axis,
        # G₀ has the level in itself.
        level=None if raw.level is None or is_weiss else raw.level[kept][:, kept],
        multiplicity=_for_each_frequency(raw.multiplicity, data),
    )
    return replace(data, reading=(*raw.reading, *_decisions(raw, request, data)))


def _on_imaginary_axis(raw: Raw, request: Request) -> Raw:
    """The function that the file holds, with its signs put right, on imaginary frequencies."""
    _check_options(raw, request)
    if request.negate:
        raw = replace(raw, values=raw.values.like(-raw.values.values))
    if request.kind == "spectral":
        raw = replace(raw, values=from_spectral_density(raw.values))
    if raw.axis == "tau":
        raw = from_tau(raw, request)
    if raw.conjugated or request.conjugate:
        raw = replace(raw, values=raw.values.like(raw.values.values.conj()))
    return from_real_axis(raw, request) if raw.axis == "real" else raw


def _check_options(raw: Raw, request: Request) -> None:
    subject = f"{raw.dataset} is" if raw.dataset else "the data are"
    fact = f"{subject} on {_AXES[raw.axis]}"
    if request.eta is not None and raw.axis != "real":
        raise InputError(
            f"{fact}, which have no broadening", Remedy.leave_out("eta"), code="conflicting-options"
        )
    if request.axis not in (None, raw.axis, raw.stored_on):
        option = "statistics" if request.axis == "bosonic" else "kind"
        raise InputError(fact, Remedy.leave_out(option, request.keywords[option]), code="conflicting-options")
    if raw.axis == "bosonic" and request.statistics != "boson" and (request.statistics or request.kind):
        raise InputError(
            f"{fact}, and a hybridization function is fermionic",
            Remedy.leave_out("statistics", "fermion"),
            Remedy.leave_out("kind"),
            code="invalid-data",
        )
    if request.binned and raw.axis != "tau":
        raise InputError(
            f"{fact}, and only imaginary times have bins",
            Remedy.leave_out("binned"),
            Remedy.use(kind="tau"),
            code="conflicting-options",
        )
    if request.binned and raw.points[0] == 0:
        raise InputError(
            f"{fact} that start at τ = 0", Remedy.leave_out("binned"), code="conflicting-options"
        )
    if raw.axis == "real" and request.kind in WEISS_KINDS:
        raise InputError(
            f"{fact}, where only Δ is read",
            Remedy.other("store Δ = ω + iη − (h − μ) − G₀⁻¹ instead"),
            code="conflicting-options",
        )


def _from_weiss(omega: Array, values: Blockwise, origin: Origin) -> Blockwise:
    """`values` is G₀ or G₀⁻¹, as `origin.kind` says, at frequencies of either sign and in any order."""
    rising = np.flatnonzero(omega > 0)[np.argsort(omega[omega > 0])]
    inverse = inverted(values) if origin.kind == "weiss" else values
    if len(rising) and not _is_inverse_weiss(omega[rising], inverse[rising]):
        law = "fall as 1/(iω), as G₀" if origin.kind == "weiss" else "grow as iω, as G₀⁻¹"
        mean = values.diagonal[rising].mean(axis=1)
        raise misread(f"the data do not {law} does", omega[rising], mean, origin)
    identity = np.where(values.pattern.rows == values.pattern.columns, 1.0, 0.0)
    return values.like(1j * omega[:, None] * identity - inverse.values)


def _is_inverse_weiss(omega: Array, inverse: Blockwise) -> bool:
    """Im G₀⁻¹ = ω − Im Δ lies above ω, and tends to it. A Δ taken for G₀ has its weight in that slope."""
    if not inverse.diagonal[-1].imag.mean() >= 0.5 * omega[-1]:
        return False
    mean = inverse.diagonal.mean(axis=1, keepdims=True)
    weight = total_weight(omega, Blockwise.from_diagonal(1 / np.where(mean == 0, 1, mean)))
    return bool(abs(weight.value[0, 0] - 1) < 0.1 + 20 * weight.doubt)


def _folded(omega: Array, values: Blockwise, orbital_basis: Orbitals) -> Hybridization:
    """The data on rising ω ≥ 0. Where a frequency comes more than once, the mean of its values is used."""
    if omega[0] >= 0 and _rises(omega).all():
        # Adding 0.0 makes a copy, and turns −0 into 0.
        return Hybridization(omega + 0.0, values, np.arange(len(omega)), orbital_basis)
    order = np.lexsort((omega < 0, np.abs(omega)))
    is_negative, magnitude = omega[order] < 0, np.abs(omega[order])
    delta = values.values[order]
    delta[is_negative] = values.like(delta[is_negative]).dagger().values

    # Rows of the same |ω| form a group. `first` is the first row of each group, `group` that of each row.
    starts_group = np.append(True, _rises(magnitude))
    first, group = np.flatnonzero(starts_group), np.cumsum(starts_group) - 1
    mismatch = np.abs(delta - delta[first][group]).max(axis=1) / (np.abs(delta).max() or 1.0)
    mismatch[mismatch < ROUNDING] = 0
    is_repeated = (mismatch > 0) & (is_negative == is_negative[first][group])
    if is_repeated.any():
        raise repeated_rows(f"ω = {omega[order][is_repeated][0]:g} appears")
    warnings = (_not_hermitian(mismatch.max(), magnitude[mismatch.argmax()]),) if mismatch.any() else ()
    mean = values.like(np.add.reduceat(delta, first) / np.bincount(group)[:, None])
    return Hybridization(magnitude[first], mean, group[np.argsort(order)], orbital_basis, warnings)


def _rises(omega: Array) -> Array:
    return omega[1:] > omega[:-1] * (1 + SAME_FREQUENCY_RTOL)


def _not_hermitian(mismatch: float, omega: float) -> Notice:
    return Notice.of(
        "not-hermitian",
        f"Δ(−iω) and Δ(iω)ᴴ differ by up to {mismatch:.2g} of the largest element, at ω = {omega:g}. "
        "Their mean is used.",
        Remedy.other("if that is more than noise, check how the file was written"),
        Remedy.other("keep only its positive frequencies"),
    )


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
    choices = f"{', '.join(numbered)}, by name or by a number from 0 to {len(numbered) - 1}"
    remedies = [Remedy.other(f"choose from {choices}")]
    if word in (UP, DOWN) and not any(orbital_basis.spins):
        remedies.append(Remedy.use("to say which spin a column is", spins=...))
    return InputError(f"{spell('block', word)}: there is no such block", *remedies, code="invalid-option")


def as_blocks(parts: list[Hybridization], labels: list[str], request: Request) -> Hybridization:
    """Several files or datasets as independent blocks, whose orbitals are named after their `labels`."""
    for part, label in zip(parts, labels, strict=True):
        if obstacle := _obstacle(parts[0], part):
            raise InputError(
                f"{labels[0]} and {label} cannot be blocks of one function: {obstacle}",
                Remedy.other("fit each by itself"),
                code="invalid-data",
            )
    if len(set(labels)) < len(labels):
        labels = [str(number) for number in range(len(labels))]
    names: list[str] = []
    spins: list[Spin] = []
    for part, label in zip(parts, labels, strict=True):
        names += [label] if len(part.orbitals) == 1 else [f"{label}:{name}" for name in part.orbitals]
        spins += part.spins
    space = SPIN_ORBITAL if any(part.orbital_basis.space == SPIN_ORBITAL for part in parts) else None
    data = joined(parts, Orbitals.of(len(names), names, spins if any(spins) else (), space))
    reading = [
        made for part in parts for made in part.reading if made.what != "level" or data.level is not None
    ]
    if request.spins is not None and (request.doubles_spins or not any(spins)):
        data = data.with_spins(request.spins)
        reading.append(decision("spins", list(data.spins), "option", "spins"))
    origin = replace(
        data.origin,
        format=", ".join(dict.fromkeys(part.format for part in parts)),
        dataset=", ".join(dict.fromkeys(part.dataset for part in parts if part.dataset)) or None,
        files=tuple(file for part in parts for file in part.origin.files),
    )
    return replace(
        data,
        origin=origin,
        reading=tuple(made for index, made in enumerate(reading) if made not in reading[:index]),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )


def _obstacle(first: Hybridization, other: Hybridization) -> str | None:
    """Why two parts cannot be joined, if there is a reason."""
    if NAMBU in (first.orbital_basis.space, other.orbital_basis.space):
        return "in Nambu space all particles come before all holes"
    if first.statistics != other.statistics:
        return "one is bosonic and one is not"
    if (first.real_axis is None) != (other.real_axis is None):
        return "one is on the real axis and one is not"
    own, others = first.omega, other.omega
    if first.real_axis is not None and other.real_axis is not None:
        if first.real_axis.eta != other.real_axis.eta:
            return f"their broadenings differ, {first.real_axis.eta:g} and {other.real_axis.eta:g}"
        if not _are_alike(first.real_axis.omega, other.real_axis.omega):
            own, others = first.real_axis.omega, other.real_axis.omega
    if _are_alike(own, others):
        return None
    grids = (f"{len(omega)} from {omega[0]:.6g} to {omega[-1]:.6g}" for omega in (own, others))
    return f"their frequencies differ, {' and '.join(grids)}"


def _are_alike(own: Array, others: Array) -> bool:
    rounding = 1e-12 * np.abs(own).max()
    return len(own) == len(others) and np.allclose(own, others, rtol=PRINTED_RTOL, atol=rounding)
