"""What the rows and columns of Δ stand for. It is settled where data are read, and travels with the bath."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hybfit.caller import spell
from hybfit.errors import InputError, Remedy

Spin = str | None  # "up", "down", or None where it is not known
UP = "up"
DOWN = "down"

# The spaces that the indices of Δ can span.
ORBITAL = "orbital"  # spatial orbitals, the same for both spins
SPIN_ORBITAL = "spin-orbital"  # orbitals with one spin, or mixtures of both
NAMBU = "nambu"  # particles, and in the second half holes

# The words for an order of spins.
ORDERS = ("up-down", "down-up", "interleaved")

# A spin is a whole word, which may also start with a capital within a name, as in `xyUp`.
_SPIN = re.compile(r"(?<![a-z])(up|down|dn|do|dw)(?![a-z])|(?-i:(?<=[a-z])(?:Up|Down|Dn)\b)|[↑↓]", re.I)
# These have other meanings too, such as d wave. They are spin down only beside a name with spin up.
_WEAK_WORDS = ("do", "dw")
# TRIQS names a block that holds both spins so.
_BOTH_SPINS = re.compile(r"ud(?![a-z])")


@dataclass(frozen=True)
class Orbitals:
    """The name and the spin of each orbital, and the space that they span."""

    names: tuple[str, ...]
    spins: tuple[Spin, ...]
    space: str

    @classmethod
    def of(
        cls, size: int, names: Sequence[Any] = (), spins: Sequence[Spin] | str = (), space: str | None = None
    ) -> "Orbitals":
        """Numbers stand in for missing names, and the names give the spins that are not stated."""
        names = tuple(map(str, names)) or tuple(map(str, range(size)))
        if len(names) != size:
            raise InputError(f"{len(names)} names for {size} orbitals", code="invalid-option")
        if isinstance(spins, str):
            spins = in_order(spins, size)
        spins = tuple(spins) or _spins_in_names(names)
        if len(spins) != size or any(spin not in (UP, DOWN, None) for spin in spins):
            raise InputError(
                f'spins must be "up", "down" or null for each of the {size} orbitals', code="invalid-option"
            )
        if space not in (None, ORBITAL, SPIN_ORBITAL, NAMBU) or (space == NAMBU and size % 2):
            raise InputError(f"{size} orbitals cannot span the space {space!r}", code="invalid-data")
        if space in (None, ORBITAL):
            space = SPIN_ORBITAL if any(spins) or any(map(_BOTH_SPINS.match, names)) else ORBITAL
        return cls(names, spins, str(space))

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: Sequence[int]) -> "Orbitals":
        names = tuple(self.names[index] for index in indices)
        spins = tuple(self.spins[index] for index in indices)
        return Orbitals(names, spins, self.space)

    def with_spins(self, spins: Sequence[Spin] | str) -> "Orbitals":
        """With the spins that the user gives, which must not contradict those that the names have."""
        stated = Orbitals.of(len(self), self.names, spins, self.space)
        for name, own, given in zip(self.names, _spins_in_names(self.names), stated.spins, strict=True):
            if own not in (None, given):
                raise InputError(
                    f"{spell('spins')} makes {name} spin {given}, but it is named as {own}",
                    Remedy.leave_out("spins"),
                    code="conflicting-options",
                )
        return stated

    def doubled(self) -> "Orbitals":
        """Each orbital once for each spin."""
        if self.space != ORBITAL and len(set(self.spins) - {None}) != 1:
            raise InputError(
                f"{spell('spins', 'both')} is for spatial orbitals, and these hold both spins already",
                Remedy.leave_out("spins"),
                code="conflicting-options",
            )
        spatial = [without_spin(name).strip(":_- ") or "0" for name in self.names]
        return Orbitals.of(2 * len(self), [f"{spin}:{name}" for spin in (UP, DOWN) for name in spatial])

    def spin_pairs(self) -> tuple[list[int], list[int]] | None:
        """The up orbitals and, in the same order, their down partners. None unless all are so paired."""
        up = [index for index, spin in enumerate(self.spins) if spin == UP]
        down = [index for index, spin in enumerate(self.spins) if spin == DOWN]
        if not 2 * len(up) == 2 * len(down) == len(self):
            return None
        # Blocks may come in any order, so names pair them where they can.
        spatial = [without_spin(name) for name in self.names]
        partners = {spatial[index]: index for index in down}
        if len(partners) == len(down) and set(partners) == {spatial[index] for index in up}:
            down = [partners[spatial[index]] for index in up]
        return up, down


def in_order(order: str, size: int) -> tuple[Spin, ...]:
    """The spin of each of `size` orbitals, from one of the `ORDERS`."""
    if order not in ORDERS:
        raise InputError(
            f"{spell('spins')} must be {', '.join(ORDERS)} or both, not {order!r}", code="invalid-option"
        )
    if size % 2:
        raise InputError(
            f"{spell('spins', order)} needs an even number of orbitals, not {size}",
            code="conflicting-options",
        )
    if order == "interleaved":
        return (UP, DOWN) * (size // 2)
    return tuple(spin for spin in order.split("-") for _ in range(size // 2))


def spin_of(name: str) -> Spin:
    """The spin that a name has, if it has just one."""
    found = {UP if word in ("up", "↑") else DOWN for word in _spin_words(name)}
    return found.pop() if len(found) == 1 else None


def without_spin(name: str) -> str:
    return _SPIN.sub("", name)


def _spin_words(name: str) -> list[str]:
    return [match[0].lower() for match in _SPIN.finditer(name)]


def _spins_in_names(names: tuple[str, ...]) -> tuple[Spin, ...]:
    spins = [None if name.isdigit() else spin_of(name) for name in names]
    if UP not in spins:
        for index, name in enumerate(names):
            if spins[index] and set(_spin_words(name)) <= set(_WEAK_WORDS):
                spins[index] = None
    return tuple(spins)
