"""The impurity model as a FCIDUMP, which PySCF, block2 and most other quantum chemistry codes read.

Its orbitals are real and spatial, and count from 1. hybfit writes the impurity's first. A line has a value
and its indices: i j k l for the integral (ij|kl), i j 0 0 for a hopping, and four zeros for a constant. MACIS
puts the value last, and has no header.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, eigh_by_blocks, norm
from hybfit.core.bath import HERMITIAN_RTOL, Bath
from hybfit.core.limits import LIMITS, check_limit
from hybfit.core.orbitals import NAMBU, ORBITAL
from hybfit.core.results import Notice, Record
from hybfit.errors import InputError, Remedy
from hybfit.io.files import Job, Written, encoded
from hybfit.io.level import impurity_block_advice, offset_origin
from hybfit.io.parsing import parse_table

# Spins whose Δ differ by less than this share are equal.
EQUAL_SPINS_RTOL = 1e-7
# A site closer to zero than this share of its coupling is half filled.
AT_ZERO_RTOL = 1e-3
# A one-body level within this share of the model's largest hopping is at zero.
ZERO_LEVEL_RTOL = 1e-9
# Only the count of occupied levels matters, which settles long before their density does.
MEAN_FIELD_STEPS = 12
# The share of the new density in each step. Without mixing, charge swings between impurity and bath.
MIXING = 0.5
# An integral that is read counts as zero under this share of the largest of its kind.
ZERO_INTEGRAL_RTOL = 1e-10

_HEADER = re.compile(r"[&$]FCI\b(.*?)(?:[&$]END|/|\Z)", re.IGNORECASE | re.DOTALL)


class Kanamori(NamedTuple):
    """In chemists' order, (aa|aa) = U, (aa|bb) = U − 2J and (ab|ab) = (ab|ba) = J."""

    U: float
    J: float

    @property
    def between_orbitals(self) -> float:
        """U′."""
        return self.U - 2 * self.J

    def integrals(self, orbitals: int) -> Iterator[tuple[float, tuple[int, int, int, int]]]:
        """Each (pq|rs) with its indices, once for the eight orders that real orbitals make equal."""
        for a in range(orbitals):
            for b in range(a):
                yield self.J, (a, b, a, b)
                yield self.between_orbitals, (a, a, b, b)
            yield self.U, (a, a, a, a)

    def mean_field(self, densities: Array) -> Array:
        """The Hartree-Fock potential of each spin. Both arrays are real, of shape (2, orbitals, orbitals)."""
        diagonal = np.arange(densities.shape[-1])
        own = densities[:, diagonal, diagonal]
        opposite = own[::-1]
        potentials = 2 * self.J * densities.sum(axis=0) - (self.between_orbitals + self.J) * densities
        potentials[:, diagonal, diagonal] = (
            self.U * opposite
            + self.between_orbitals * (opposite.sum(axis=1, keepdims=True) - opposite)
            + (self.between_orbitals - self.J) * (own.sum(axis=1, keepdims=True) - own)
        )
        return potentials


def write(job: Job) -> Written:
    bath = spatial_bath(job.record.bath)
    orbitals, one_body = len(bath.orbitals), bath.hamiltonian()
    U, J = job.interaction.U, job.interaction.J
    interaction = None if U is None else Kanamori(float(U), float(J))
    electrons, on_electrons = _electrons(bath, interaction, offset_origin(job.record) == "level")
    lines = [
        f" &FCI NORB={len(one_body)},NELEC={electrons},MS2={electrons % 2},",
        "  ORBSYM=" + "1," * len(one_body),
        "  ISYM=1,",
        " &END",
    ]
    advice = [f"The FCIDUMP has {orbitals} impurity and {bath.nbath} bath orbitals, each for both spins."]
    if interaction is not None:
        for value, (p, q, r, s) in interaction.integrals(orbitals):
            if value:
                lines.append(_line(value, p + 1, q + 1, r + 1, s + 1))
        advice.append(_on_interaction(interaction, orbitals))
    for row, column in np.argwhere(np.tril(one_body)):
        lines.append(_line(one_body[row, column], row + 1, column + 1, 0, 0))
    # The last line has the constant energy.
    lines.append(_line(0, 0, 0, 0, 0))
    on_spin = (
        f"MS2={electrons % 2} is a guess: a spin-adapted solver takes it for 2S, so try "
        f"{electrons % 2 + 2} and higher too."
    )
    advice += [on_electrons, on_spin, impurity_block_advice(job.record)]
    return Written(encoded(lines), " ".join(advice))


def check(sketch: Bath, nbath: int | None) -> None:
    spatial_bath(sketch)


def _line(value: float, *indices: int) -> str:
    return f"{value:24.16E}" + "".join(f" {index:4d}" for index in indices)


def _on_interaction(interaction: Kanamori, orbitals: int) -> str:
    if orbitals == 1:
        return f"The interaction is U = {interaction.U:g}."
    return (
        f"The interaction is U = {interaction.U:g} within each impurity orbital, and "
        f"U′ = {interaction.between_orbitals:g} and J = {interaction.J:g} between any two."
    )


def _electrons(bath: Bath, interaction: Kanamori | None, has_level: bool) -> tuple[int, str]:
    """NELEC, and a sentence that says how far to trust it."""
    if interaction is not None and (interaction.U or interaction.J):
        count = mean_field_electrons(bath.hamiltonian(), len(bath.orbitals), interaction)
        return count, f"NELEC={count} is an estimate by Hartree-Fock: compare the energies of its neighbours."
    if has_level:
        count = free_electrons(bath.hamiltonian())
        return count, f"NELEC={count} is exact as long as there is no interaction."
    if interaction is not None:
        count = free_electrons(bath.hamiltonian())
        return count, f"NELEC={count} is an estimate, which takes the impurity's block for its levels."
    at_zero = np.abs(bath.energies) <= AT_ZERO_RTOL * np.linalg.norm(bath.couplings, axis=1)
    below_zero = (bath.energies < 0) & ~at_zero
    count = int(len(bath.orbitals) + 2 * np.count_nonzero(below_zero) + np.count_nonzero(at_zero))
    return count, f"NELEC={count} is an estimate, which half fills the impurity."


def spatial_bath(bath: Bath) -> Bath:
    """The bath of one spin, since each orbital of a FCIDUMP stands for both."""
    if bath.space == NAMBU:
        raise InputError(
            "a FCIDUMP has spatial orbitals, and cannot hold a superconducting bath",
            Remedy.other("use an EDIpack format"),
            code="unsupported-bath",
        )
    if np.iscomplexobj(bath.hamiltonian()):
        raise InputError(
            "a FCIDUMP holds real integrals only",
            Remedy.use(real=True),
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    if bath.space == ORBITAL or bath.has_one_spin:
        return bath
    pairs = bath.orbital_basis.spin_pairs()
    if pairs is None:
        raise InputError(
            "a FCIDUMP has spatial orbitals, but these hold both spins and do not say which is which",
            Remedy.use(spins=...),
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    halves = _split_by_spin(bath, *pairs)
    if halves is None or not _have_equal_delta(*halves):
        raise InputError(
            "a FCIDUMP is spin-restricted, but the two spins differ or mix",
            Remedy.use(format="h0"),
            Remedy.use("if that is noise", symmetry="spin"),
            Remedy.use("to keep one spin", block="up"),
            code="unsupported-bath",
        )
    return halves[0]


def _split_by_spin(bath: Bath, up: list[int], down: list[int]) -> tuple[Bath, Bath] | None:
    """The bath of each spin, or None if a site or the offset mixes them."""
    size = len(bath.orbitals)
    offset = np.zeros((size, size)) if bath.offset is None else bath.offset
    sites = bath.sites_by_group((up, down))
    if sites is None or norm(offset[np.ix_(up, down)]) > EQUAL_SPINS_RTOL * norm(offset):
        return None

    def half(own_sites: Array, orbitals: list[int]) -> Bath:
        couplings = bath.couplings[own_sites][:, orbitals]
        return Bath(bath.energies[own_sites], couplings, offset[np.ix_(orbitals, orbitals)])

    return half(sites[0], up), half(sites[1], down)


def _have_equal_delta(up: Bath, down: Bath) -> bool:
    """The sites themselves may differ in their order and signs, so Δ is compared."""
    energies = np.abs(np.concatenate([up.energies, down.energies]))
    scale = np.median(energies) + np.abs(up.couplings).max(initial=0) if len(energies) else 0.0
    z = 1j * np.geomspace(0.01, 10, 8) * (scale or 1.0)
    return norm(up(z) - down(z)) <= EQUAL_SPINS_RTOL * norm(up(z))


# Reading


def recognises(text: str) -> bool:
    if _HEADER.search(text):
        return True
    with suppress(InputError):
        integrals = _integrals(parse_table(text).values)
        # With no index above 1, these may be the couplings of a small model.
        return integrals is not None and integrals[1].max() > 1
    return False


def read(text: str, norb: int | None) -> tuple[Record, str, tuple[Notice, ...]]:
    """The bath, how it was read, and a warning if the impurity is a guess. The user may give its `norb`.

    The impurity's block becomes the offset, and the rest of the one-body matrix is diagonalised.
    """
    one_body, two_body = _parse(text)
    size = len(one_body)
    notices: tuple[Notice, ...] = ()
    if norb is not None:
        if norb > size:
            raise InputError(
                f"the file has {size} orbitals in all, and not {norb}", code="conflicting-options"
            )
        impurity, how = np.arange(norb), "as given"
    elif len(two_body):
        impurity, how = _interacting_orbitals(two_body, size), "by the interaction, which is left out"
    else:
        impurity, how = np.arange(_orbitals_before_sites(one_body)), "by the hoppings"
        notices = _impurity_warning(one_body, len(impurity))
    rest = np.setdiff1d(np.arange(size), impurity)
    energies, vectors = (
        eigh_by_blocks(one_body[np.ix_(rest, rest)]) if len(rest) else (rest, np.zeros((0, 0)))
    )
    level = one_body[np.ix_(impurity, impurity)]
    bath = Bath(energies, (one_body[np.ix_(impurity, rest)] @ vectors).T, level if level.any() else None)
    # The settings say that the offset is the level, so that a new one replaces it.
    report = {"settings": {"level": level.tolist()}} if level.any() else {}
    numbers = " ".join(map(str, impurity + 1))
    return Record(bath, report), f"a FCIDUMP whose impurity is orbital {numbers} of {size}, {how}", notices


def _integrals(rows: Array) -> tuple[Array, Array] | None:
    """The values and their indices, if these rows are integrals in either order of columns."""
    if rows.shape[1] != 5 or np.iscomplexobj(rows):
        return None
    for values, indices in (rows[:, 0], rows[:, 1:]), (rows[:, 4], rows[:, :4]):
        is_set = indices > 0
        counts = is_set.sum(axis=1)
        # Zeros come last, and a line with one index has the energy of an orbital.
        are_in_order = (is_set[:, :-1] >= is_set[:, 1:]).all() and 3 not in counts
        if are_in_order and 2 in counts and (indices >= 0).all() and not (indices % 1).any():
            return values, indices
    return None


def _parse(text: str) -> tuple[Array, Array]:
    """The one-body matrix, and the indices from 0 of each two-body integral that is not zero."""
    header = _HEADER.search(text)
    if header and re.search(r"\bI?UHF\s*=\s*\.?[T1]", header[1], re.IGNORECASE):
        raise InputError(
            "this FCIDUMP is spin-unrestricted, and only spatial orbitals are read", code="unreadable-file"
        )
    if header:
        # The lines keep their numbers, for any message.
        text = "\n" * text.count("\n", 0, header.end()) + text[header.end() :]
    integrals = _integrals(parse_table(text).values)
    if integrals is None:
        raise InputError(
            "a FCIDUMP must have hoppings, and in each line a real value and four indices that count from 1",
            code="unreadable-file",
        )
    check_limit("sites", integrals[1].max() - LIMITS["orbitals"])
    values, indices = integrals[0], integrals[1].astype(int)
    counts = np.count_nonzero(indices, axis=1)
    stated = re.search(r"NORB\s*=\s*(\d{1,4})\b", header[1], re.IGNORECASE) if header else None
    size = int(stated[1]) if stated else int(indices.max())
    if indices.max() > size:
        raise InputError(
            f"the header has NORB={size}, but an index is {indices.max()}", code="unreadable-file"
        )
    if stated and 0 not in counts and not (indices == [size, size, 0, 0]).all(axis=1).any():
        raise InputError(
            f"neither the energy of orbital {size} nor the constant is there: the file looks truncated",
            code="unreadable-file",
        )
    one_body = np.zeros((size, size))
    hoppings, (rows, columns) = _without_rounding(values[counts == 2]), indices[counts == 2, :2].T - 1
    one_body[np.maximum(rows, columns), np.minimum(rows, columns)] = hoppings
    one_body += np.tril(one_body, -1).T
    if np.abs(one_body[rows, columns] - hoppings).max() > HERMITIAN_RTOL * np.abs(hoppings).max():
        raise InputError("a hopping is given twice, with different values", code="invalid-data")
    return one_body, indices[counts == 4][_without_rounding(values[counts == 4]) != 0] - 1


def _without_rounding(values: Array) -> Array:
    return np.where(np.abs(values) > ZERO_INTEGRAL_RTOL * np.abs(values).max(initial=0), values, 0.0)


def _interacting_orbitals(two_body: Array, size: int) -> Array:
    orbitals = np.unique(two_body)
    if len(orbitals) == size:
        raise InputError(
            f"all {size} orbitals of this FCIDUMP interact, so none is a site of a bath",
            Remedy.use("to say how many of the first ones are the impurity", norb=...),
            code="ambiguous-input",
        )
    return orbitals


def _orbitals_before_sites(one_body: Array) -> int:
    """The fewest leading orbitals that leave no hopping among the others, or all if there is none."""
    has_later_neighbour = np.triu(one_body, 1).any(axis=1)
    return int(np.flatnonzero(has_later_neighbour)[-1]) + 1 if has_later_neighbour.any() else len(one_body)


def _impurity_warning(one_body: Array, norb: int) -> tuple[Notice, ...]:
    """A chain, an impurity that comes last, and an orbital without sites all look like another model."""
    couplings = one_body[:norb, norb:]
    is_star = couplings.shape[1] >= norb and couplings.any(axis=1).all() and couplings[:, 0].any()
    if is_star or len(one_body) == 1:
        return ()
    finding = (
        "The FCIDUMP has no interaction that shows which orbitals are the impurity, and its hoppings leave "
        f"room for doubt. The first {norb} of {len(one_body)} were taken."
    )
    return (Notice.of("convention-assumed", finding, Remedy.use("to give their number", norb=...)),)


# The number of electrons


def free_electrons(one_body: Array) -> int:
    """The electrons of both spins in the ground state without interaction. A level at zero takes one."""
    levels = np.linalg.eigvalsh(one_body)
    hoppings = one_body - np.diag(one_body.diagonal())
    zero = ZERO_LEVEL_RTOL * np.abs(hoppings).max()
    return int(2 * np.count_nonzero(levels < -zero) + np.count_nonzero(np.abs(levels) <= zero))


def mean_field_electrons(one_body: Array, orbitals: int, interaction: Kanamori) -> int:
    """The electrons in the Slater determinant of lowest energy that unrestricted Hartree-Fock steps find.

    The real matrix `one_body` includes −μ, and starts with the impurity's `orbitals`.
    """
    atomic_states = list(_atomic_states(one_body[:orbitals, :orbitals], interaction))
    atomic_states.sort(key=lambda state: state[0])
    found = []
    # The bath can change the impurity's charge, so the next best charge is a start too.
    for _, densities in atomic_states[:2]:
        for _ in range(MEAN_FIELD_STEPS):
            energy, electrons, new_densities = _determinant(one_body, densities, interaction)
            found.append((energy, electrons))
            densities = densities + MIXING * (new_densities - densities)
    return min(found)[1]


def _atomic_states(levels: Array, interaction: Kanamori) -> Iterator[tuple[float, Array]]:
    """For each charge of the bare impurity, the energy and densities of filling the lowest level in turn."""
    size = len(levels)
    vectors = np.linalg.eigh(levels)[1]
    densities, is_filled = np.zeros((2, size, size)), np.zeros((2, size), bool)
    energy = 0.0
    yield energy, densities.copy()
    for _ in range(2 * size):
        costs = (((levels + interaction.mean_field(densities)) @ vectors) * vectors).sum(axis=1)
        spin, level = np.unravel_index(np.where(is_filled, np.inf, costs).argmin(), costs.shape)
        is_filled[spin, level] = True
        densities[spin] += np.outer(vectors[:, level], vectors[:, level])
        energy += costs[spin, level]
        yield energy, densities.copy()


def _determinant(one_body: Array, densities: Array, interaction: Kanamori) -> tuple[float, int, Array]:
    """The energy, electrons and densities of all levels below zero in the mean field of `densities`."""
    size = densities.shape[-1]
    potentials = interaction.mean_field(densities)
    fock = np.stack([one_body, one_body])
    fock[:, :size, :size] += potentials
    levels, vectors = np.linalg.eigh(fock)
    is_occupied = levels < 0
    on_impurity = np.where(is_occupied[:, None, :], vectors[:, :size], 0)
    new_densities = on_impurity @ on_impurity.swapaxes(1, 2)
    # The levels hold the old potential, which the determinant's own interaction energy replaces.
    correction = np.vdot(interaction.mean_field(new_densities) / 2 - potentials, new_densities)
    return float(levels[is_occupied].sum() + correction), int(is_occupied.sum()), new_densities
