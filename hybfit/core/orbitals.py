"""What the rows and columns of Δ stand for. It is settled where data are read, and travels with the bath."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hybfit.errors import InputError

Spin = str | None  # "up", "down", or None where it is not known
UP, DOWN = "up", "down"
# An index is a spatial orbital, an orbital with one spin or a mixture of both, or a particle or hole.
ORBITAL, SPIN_ORBITAL, NAMBU = "orbital", "spin-orbital", "nambu"
ORDERS = ("up-down", "down-up", "interleaved")

_SPIN = re.compile(r"(?<![a-z])(up|down|dn|do|dw)(?![a-z])|(?-i:(?<=[a-z])(?:Up|Down|Dn)\b)|[↑↓]", re.I)
# TRIQS names a block that holds both spins so.
_BOTH_SPINS = re.compile(r"ud(?![a-z])")


@dataclass(frozen=True)
class Orbitals:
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
            raise InputError(f"{len(names)} names for {size} orbitals")
        spins = in_order(spins, size) if isinstance(spins, str) else tuple(spins) or _from_names(names)
        if len(spins) != size or any(each not in (UP, DOWN, None) for each in spins):
            raise InputError(f'spins must be "up", "down" or null for each of the {size} orbitals')
        if space not in (None, ORBITAL, SPIN_ORBITAL, NAMBU) or (space == NAMBU and size % 2):
            raise InputError(f"{size} orbitals cannot span the space {space!r}")
        if space in (None, ORBITAL):
            space = SPIN_ORBITAL if any(spins) or any(map(_BOTH_SPINS.match, names)) else ORBITAL
        return cls(names, spins, str(space))

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: Sequence[int]) -> "Orbitals":
        return Orbitals(
            tuple(self.names[i] for i in indices), tuple(self.spins[i] for i in indices), self.space
        )

    def with_spins(self, spins: Sequence[Spin] | str) -> "Orbitals":
        """With the spins that the user gives, which must not contradict those that the names have."""
        stated = Orbitals.of(len(self), self.names, spins, self.space)
        for name, own, given in zip(self.names, _from_names(self.names), stated.spins, strict=True):
            if own not in (None, given):
                raise InputError(f"--spins makes {name} spin {given}, but it is named as {own}: leave it out")
        return stated

    def doubled(self) -> "Orbitals":
        """Each orbital once for each spin."""
        if self.space != ORBITAL and len(set(self.spins) - {None}) != 1:
            raise InputError("--spins both is for spatial orbitals, and these hold both spins already")
        bare = [_SPIN.sub("", name).strip(":_- ") or "0" for name in self.names]
        return Orbitals.of(2 * len(self), [f"{spin}:{name}" for spin in (UP, DOWN) for name in bare])

    def spin_pairs(self) -> tuple[list[int], list[int]] | None:
        """The up orbitals and, in the same order, their down partners. None unless all are so paired."""
        up, down = ([i for i, each in enumerate(self.spins) if each == spin] for spin in (UP, DOWN))
        if not 2 * len(up) == 2 * len(down) == len(self):
            return None
        # Blocks may come in any order, so names pair them where they can.
        bare = [_SPIN.sub("", name) for name in self.names]
        partners = {bare[index]: index for index in down}
        if len(partners) == len(down) and set(partners) == {bare[index] for index in up}:
            down = [partners[bare[index]] for index in up]
        return up, down


def in_order(order: str, size: int) -> tuple[Spin, ...]:
    if order not in ORDERS:
        raise InputError(f"--spins must be {', '.join(ORDERS)} or both, not {order!r}")
    if size % 2:
        raise InputError(f"--spins {order} needs an even number of orbitals, not {size}")
    if order == "interleaved":
        return (UP, DOWN) * (size // 2)
    return tuple(spin for spin in order.split("-") for _ in range(size // 2))


def spin_of(name: str) -> Spin:
    found = {UP if match[0].lower() in ("up", "↑") else DOWN for match in _SPIN.finditer(name)}
    return found.pop() if len(found) == 1 else None


def _from_names(names: tuple[str, ...]) -> tuple[Spin, ...]:
    return tuple(None if name.isdigit() else spin_of(name) for name in names)
