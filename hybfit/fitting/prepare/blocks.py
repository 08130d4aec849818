"""Split Δ into independent blocks, without the directions in which it vanishes."""

from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array, components, dagger, norm
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.model.symmetry import Symmetry
from hybfit.fitting.prepare.target import Target
from hybfit.grids import spread

# Shares of the norm under which elements are zero, blocks are equal, and Δ is its transpose.
ZERO, EQUAL, SYMMETRIC = 1e-10, 1e-10, 1e-6
# Only orbitals weaker than this share of the strongest can pass for noise.
WEAK = 0.05


@dataclass(frozen=True, eq=False)
class Block:
    """One problem, and for each of its equal copies an orthonormal basis (orbitals × problem.size)."""

    problem: Problem
    copies: list[Array]

    def embed(self, sites: Sites, copy: Array) -> tuple[Array, Array]:
        """Energies and couplings in the user's units and orbitals."""
        problem = self.problem
        return sites.energies * problem.frequency_unit, sites.couplings @ copy.T * problem.residue_unit**0.5

    def restrict(self, bath: Bath, copy: Array) -> Sites:
        """The sites of `bath` that couple to one copy."""
        couplings = bath.couplings @ copy.conj()
        inside = np.linalg.norm(couplings, axis=1) > 0.03 * np.linalg.norm(bath.couplings, axis=1)
        couplings = couplings[inside] / self.problem.residue_unit**0.5
        if not self.problem.real:
            couplings = couplings.astype(complex)
        elif couplings.dtype.kind == "c":
            couplings = (couplings * np.exp(-0.5j * np.angle((couplings**2).sum(1)))[:, None]).real
        return Sites(self.problem.confine(bath.energies[inside] / self.problem.frequency_unit), couplings)


def split(target: Target, *, real: bool, offset: bool, shared: bool) -> list[Block]:
    used = slice(None) if target.weights.all() else target.weights > 0
    omega, delta, weights = target.omega[used], target.varying[used], target.weights[used]
    # Δ(0) is a limit that few codes take well, so it has no say in the structure.
    trusted = slice(int(omega[0] == 0), None)
    size = delta.shape[-1]
    blocks: list[tuple[Array, Block]] = []
    for orbitals in find_blocks(delta[trusted], target.symmetry, shared):
        basis = np.eye(size)[:, orbitals]
        part = delta if len(orbitals) == size else delta[:, orbitals[:, None], orbitals]
        is_real = real or is_symmetric(part[trusted])
        turn = _live_directions(part[trusted], is_real, target.symmetry.restricted(basis))
        if turn is not None:
            basis, part = basis @ turn, dagger(turn) @ part @ turn
        symmetry = target.symmetry.restricted(basis)
        for other, block in blocks:
            if _equal([part, *symmetry.generators], [other, *block.problem.symmetry.generators]):
                block.copies.append(basis)
                break
        else:
            problem = Problem.build(omega, part, weights, real=is_real, offset=offset, symmetry=symmetry)
            blocks.append((part, Block(problem, [basis])))
    if not blocks:
        raise InputError("Δ holds nothing but noise or a constant: there is no bath to fit")
    return [block for _, block in blocks]


def is_symmetric(delta: Array) -> bool:
    """Whether Δ = Δᵀ, which real couplings give."""
    return norm(delta - delta.mT) <= SYMMETRIC * norm(delta)


def find_blocks(delta: Array, symmetry: Symmetry, shared: bool = False) -> list[Array]:
    """The orbitals of each block. Those that do not hybridize are in none."""
    power = _power(delta)
    linked = np.maximum(power, power.T) > ZERO**2 * power.sum()
    alive = _hybridizing(delta, power)
    for generator in symmetry.generators:
        moves = (np.abs(generator) + np.abs(generator).T) > ZERO
        linked |= moves
        for orbit in components(moves):
            alive[orbit] = alive[orbit].any()
    orbitals = np.flatnonzero(alive)
    if not len(orbitals):
        return []
    return [orbitals[each] for each in components(linked[orbitals[:, None], orbitals] | shared)]


def _power(delta: Array) -> Array:
    flat = np.ascontiguousarray(delta).view(float).reshape(len(delta), -1)
    return np.einsum("ij,ij->j", flat, flat).reshape(*delta.shape[1:], 2).sum(-1)


def _hybridizing(delta: Array, power: Array) -> Array:
    """False for an orbital whose row is zero, or weak and with an Im Δ of no steady sign."""
    rows = power.sum(axis=1)
    alive = rows > ZERO**2 * rows.sum()
    for orbital in np.flatnonzero(alive & (rows < WEAK**2 * rows.max())):
        signal = np.einsum("nii->n", delta).imag * delta[:, orbital, orbital].imag
        steady = (signal < 0).mean() < 0.2 or signal.sum() > 3 * norm(signal)
        # A true coupling V shows as V in the row but only as V² on the diagonal.
        alive[orbital] = steady or rows[orbital] > 25 * len(rows) * power[orbital, orbital]
    return alive


def _live_directions(delta: Array, real: bool, symmetry: Symmetry) -> Array | None:
    """A basis without the combinations of orbitals that do not hybridize; None if all do."""
    size = delta.shape[-1]
    if size == 1:
        return None
    sample = symmetry.project_function(delta[spread(len(delta), 24)])
    stack = np.concatenate([sample, dagger(sample)]).reshape(-1, size)
    _, singular, rows = np.linalg.svd(
        np.vstack([stack.real, stack.imag]) if real else stack, full_matrices=False
    )
    if singular[-1] > WEAK * singular[0]:
        return None
    turned = rows @ delta @ dagger(rows)
    alive = _hybridizing(turned, _power(turned))
    if symmetry:
        # A symmetry maps directions of equal strength into each other, so they stay or go together.
        alive = singular >= singular[alive].min(initial=np.inf) * (1 - 1e-6)
    return None if alive.all() or not alive.any() else dagger(rows)[:, alive]


def _equal(first: list[Array], second: list[Array]) -> bool:
    return all(
        a.shape == b.shape and norm(a - b) <= EQUAL * norm(a) for a, b in zip(first, second, strict=True)
    )
