"""Split Δ into independent problems: by its zeros, by its symmetries, and without what does not hybridize."""

from dataclasses import dataclass, field, replace

import numpy as np

from hybfit.core.arrays import Array, components, dagger, norm, outer
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices
from hybfit.errors import InputError
from hybfit.fitting.model.expand import expand
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites
from hybfit.fitting.prepare.target import Target
from hybfit.symmetry.intertwiners import relation
from hybfit.symmetry.irreducible import Orbit, by_orbitals, by_representations
from hybfit.symmetry.operations import Group, Operation, transposition

# Shares of the norm under which elements are zero, blocks are equal, and Δ is its transpose.
ZERO, EQUAL, SYMMETRIC = 1e-10, 1e-10, 1e-6
# Only orbitals weaker than this share of the strongest can pass for noise.
WEAK = 0.05
# A site of a given bath belongs to a block if this share of its coupling lies there.
BELONGS = 0.03


@dataclass(frozen=True, eq=False)
class Block:
    """One problem, and the `copies` that place its bath among the orbitals. They all get the same sites.

    Blocks of one `family` are the representations within the same `parts`, which are blocks of orbitals. A
    block that another basis or time reversal makes of an earlier one shares its problem, and names that
    `relation`.
    """

    problem: Problem
    copies: list[Operation]
    family: int
    parts: list[Array] = field(repr=False)
    relation: str | None = None

    def embed(self, sites: Sites, copy: Operation) -> tuple[Array, Array]:
        """Energies and couplings in the user's units and orbitals."""
        problem = self.problem
        return copy.on_sites(
            sites.energies * problem.frequency_unit, sites.couplings * problem.residue_unit**0.5
        )

    def restrict(self, bath: Bath) -> Sites:
        """The sites of `bath` that couple to the first copy."""
        energies, couplings = self.copies[0].inverse().on_sites(bath.energies, bath.couplings)
        inside = np.linalg.norm(couplings, axis=1) > BELONGS * np.linalg.norm(bath.couplings, axis=1)
        energies = self.problem.nodes.confine(energies[inside] / self.problem.frequency_unit)
        couplings = couplings[inside] / self.problem.residue_unit**0.5
        if not self.problem.real:
            couplings = couplings.astype(complex)
        elif couplings.dtype.kind == "c":
            couplings = (couplings * np.exp(-0.5j * np.angle((couplings**2).sum(1)))[:, None]).real
        if len(self.copies) == len(self.parts) or not len(energies):
            return Sites(energies, couplings)
        # The sites of a multiplet all have a share in each of its rows, and together make one site there.
        poles, label = np.unique(np.round(np.arcsinh(energies), 9), return_inverse=True)
        residues = np.array([outer(couplings[label == each]).sum(0) for each in range(len(poles))])
        return expand(PoleFit(np.sinh(poles), residues, np.inf), least=BELONGS**2)


class Splitter:
    def __init__(self, target: Target, offset: bool) -> None:
        used = slice(None) if target.weights.all() else target.weights > 0
        self.omega, self.weights, self.offset = target.omega[used], target.weights[used], offset
        self.structure = target.structure
        self.delta = target.structure.project(target.evidence.delta[used])
        # Δ(0) is a limit that few codes take well, so it has no say in the structure.
        self.trusted = slice(int(self.omega[0] == 0), None)
        seen = self.delta[self.trusted]
        power = seen.power()
        self.linked, self.alive = (
            np.maximum(power, power.T) > ZERO**2 * power.sum(),
            _hybridizing(seen, power),
        )
        if not self.alive.any():
            raise InputError("Δ holds nothing but noise or a constant: there is no bath to fit")
        self.is_real = target.structure.real or _is_symmetric(seen.values, seen.dagger().values.conj())
        self.scale = float(power.sum())

    @property
    def groups(self) -> list[Array]:
        """The orbitals of each independent block of the data. Those that do not hybridize are in none."""
        orbitals = np.flatnonzero(self.alive)
        return [orbitals[each] for each in components(self.linked[orbitals[:, None], orbitals])]

    def blocks(self, irreducible: bool) -> list[Block]:
        """With `irreducible`, each kind of multiplet is a block of its own, with energies of its own."""
        if self.structure.ansatz:
            return [self._whole()]
        found: list[Block] = []
        for family, (orbit, delta) in enumerate(self._merged(self._orbits())):
            parts = [np.flatnonzero(np.abs(each.matrix).sum(axis=1) > ZERO) for each in orbit.copies]
            if irreducible and orbit.group:
                found += self._representations(orbit, delta, family, parts)
            else:
                found.append(
                    self._related(orbit, delta, family, parts, found)
                    or self._block(orbit, delta, family, parts)
                )
        return found

    def _whole(self) -> Block:
        """Replicas couple to all orbitals, in the user's basis."""
        size = self.delta.size
        problem = self._problem(self.delta.dense(), self.structure.group)
        return Block(problem, [Operation(np.eye(size))], 0, [np.arange(size)])

    def _orbits(self) -> list[Orbit]:
        size, shared = self.delta.size, self.structure.shared
        if not self.structure.operations:
            groups = [np.flatnonzero(self.alive)] if shared else self.groups
            return [Orbit([Operation(np.eye(size)[:, each])], Group()) for each in groups]
        group = Group([*self.structure.operations, *[transposition(size)] * self.is_real])
        linked = (self.linked | shared) & self.alive & self.alive[:, None]
        return by_orbitals(linked, self.alive, group)

    def _merged(self, orbits: list[Orbit]) -> list[tuple[Orbit, Array]]:
        """Each with its data, and equal ones as one."""
        found: list[tuple[Orbit, Array]] = []
        marks = np.zeros(0, complex)
        for orbit in orbits:
            delta = self.delta.block(np.flatnonzero(orbit.copies[0].matrix.any(axis=1)))
            for index in np.flatnonzero(np.abs(marks - delta[-1].sum()) <= 1e3 * EQUAL * norm(delta)):
                other, values = found[index]
                operations = other.group.operations, orbit.group.operations
                if (
                    values.shape == delta.shape
                    and norm(values - delta) <= EQUAL * norm(delta)
                    and len(operations[0]) == len(operations[1])
                    and all(map(Operation.is_like, *operations))
                ):
                    other.copies.extend(orbit.copies)
                    break
            else:
                found.append((orbit, delta))
                marks = np.append(marks, delta[-1].sum())
        return found

    def _representations(self, orbit: Orbit, delta: Array, family: int, parts: list[Array]) -> list[Block]:
        found = []
        for inner in by_representations(delta.shape[-1], orbit.group):
            values = inner.copies[0].inverse().on_function(delta)
            if norm(values[self.trusted]) ** 2 > ZERO**2 * self.scale:
                copies = [outside @ inside for outside in orbit.copies for inside in inner.copies]
                found.append(self._block(Orbit(copies, inner.group), values, family, parts))
        return found

    def _related(
        self, orbit: Orbit, delta: Array, family: int, parts: list[Array], known: list[Block]
    ) -> Block | None:
        """The block as an image of an earlier one, such as its Kramers partner."""
        if delta.shape[-1] == 1 or self.structure.operations:
            return None
        points = log_spaced_indices(len(delta), 24)
        for block in known:
            if len(block.parts[0]) != delta.shape[-1]:
                continue
            values = self.delta.block(block.parts[0])
            for conjugates in (True, False):
                gap, operation = relation(delta[points], values[points], EQUAL, conjugates)
                keeps_real = not block.problem.real or operation.normalised().matrix.dtype.kind != "c"
                if (
                    gap < EQUAL
                    and keeps_real
                    and norm(operation.on_function(values) - delta) < 2 * EQUAL * norm(delta)
                ):
                    first = block.copies[0]
                    inside = operation.normalised() @ replace(first, matrix=first.matrix[block.parts[0]])
                    name = "time reversal" if conjugates else "a change of basis"
                    return Block(block.problem, [each @ inside for each in orbit.copies], family, parts, name)
        return None

    def _block(self, orbit: Orbit, delta: Array, family: int, parts: list[Array]) -> Block:
        copies, group = orbit
        turn = _live_directions(delta[self.trusted], self._allows_real(delta, group), bool(group))
        if turn is not None:
            copies, group = [each @ Operation(turn) for each in copies], group.within(turn)
            delta = dagger(turn) @ delta @ turn
        return Block(self._problem(delta, group), copies, family, parts)

    def _problem(self, delta: Array, group: Group) -> Problem:
        real = self._allows_real(delta, group)
        if real or delta.shape[-1] == 1:
            # On real matrices a conjugation does nothing.
            group = Group(replace(each, conjugates=False) for each in group.operations)
        return Problem.build(self.omega, delta, self.weights, real=real, offset=self.offset, symmetry=group)

    def _allows_real(self, delta: Array, group: Group) -> bool:
        seen = delta[self.trusted]
        return _is_symmetric(seen, seen.mT) and all(
            each.matrix.dtype.kind != "c" for each in group.operations
        )


def _is_symmetric(delta: Array, transposed: Array) -> bool:
    """Whether Δ = Δᵀ, which real couplings give."""
    return norm(delta - transposed) <= SYMMETRIC * norm(delta)


def _hybridizing(delta: Blockwise, power: Array) -> Array:
    """False for an orbital whose row is zero, or weak and with an Im Δ of no steady sign."""
    rows = power.sum(axis=1)
    alive = rows > ZERO**2 * rows.sum()
    for orbital in np.flatnonzero(alive & (rows < WEAK**2 * rows.max())):
        signal = delta.diagonal.imag.sum(axis=1) * delta.diagonal[:, orbital].imag
        steady = (signal < 0).mean() < 0.2 or signal.sum() > 3 * norm(signal)
        # A true coupling V shows as V in the row but only as V² on the diagonal.
        alive[orbital] = steady or rows[orbital] > 25 * len(rows) * power[orbital, orbital]
    return alive


def _live_directions(delta: Array, real: bool, has_symmetry: bool) -> Array | None:
    """A basis without the combinations of orbitals that do not hybridize; None if all do."""
    size = delta.shape[-1]
    if size == 1:
        return None
    sample = delta[log_spaced_indices(len(delta), 24)]
    stack = np.concatenate([sample, dagger(sample)]).reshape(-1, size)
    _, singular, rows = np.linalg.svd(
        np.vstack([stack.real, stack.imag]) if real else stack, full_matrices=False
    )
    if singular[-1] > WEAK * singular[0]:
        return None
    turned = Blockwise.whole(rows @ delta @ dagger(rows))
    alive = _hybridizing(turned, turned.power())
    if has_symmetry:
        # A symmetry maps directions of equal strength into each other, so they stay or go together.
        alive = singular >= singular[alive].min(initial=np.inf) * (1 - 1e-6)
    return None if alive.all() or not alive.any() else dagger(rows)[:, alive]
