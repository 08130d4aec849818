"""Replicas whose Hamiltonians are made of the user's own matrices."""

from dataclasses import dataclass, field, replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, pack, unpack
from hybfit.core.replicas import Replicas, nambu_signs
from hybfit.errors import InputError
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.replicas.family import Family, Symmetries, flipped, row_space, signs_of
from hybfit.symmetry.intertwiners import hidden_symmetries
from hybfit.symmetry.operations import Operation, transposition

# A matrix has a symmetry if this share of its squared norm does. One that was found in noisy data is inexact.
KEPT_SHARE = 0.999


@dataclass(frozen=True, eq=False)
class GivenBasis(Family):
    """The descent works in an orthonormal `basis`, which spans what the symmetries leave of `users_basis`."""

    users_basis: Array = field(kw_only=True)

    is_restrictive = True

    @classmethod
    def within(
        cls, problem: Problem, users_basis: Array, is_general: bool, is_diagonal: bool
    ) -> "GivenBasis":
        """Imposed symmetries restrict the basis. Those that the data merely have give a narrower family."""
        size = problem.size
        reality = [transposition(size)] if problem.real else []
        imposed = [*problem.symmetry.operations, *reality]
        if is_diagonal:
            imposed += [Operation(np.diag(signs)) for signs in 1 - 2 * np.eye(size)]
        everything = Symmetries(reality, size)
        is_nambu = problem.symmetry.mirror is not None
        unrestricted = cls(
            flipped(users_basis, _users_signs(size, is_nambu)),
            np.ones((1, size)),
            everything.coordinates(),
            is_general,
            is_nambu,
            users_basis=users_basis,
        )
        family = unrestricted._with_symmetries(Symmetries(imposed, size))
        if not len(family.basis):
            raise InputError(
                f"no combination of the matrices of {spell('basis')} has the symmetries that the bath must "
                "keep, of which real couplings are one for data with Δ = Δᵀ",
                code="conflicting-options",
            )
        symmetric = family._with_symmetries(Symmetries([*hidden_symmetries(problem.values), *imposed], size))
        if len(symmetric.basis) and symmetric._unknowns < family._unknowns:
            return replace(family, narrower=symmetric)
        return family

    def nearest(self, hamiltonians: Array, couplings: Array) -> Replicas:
        """A negative coupling is a sign in H too, and a basis may hold only one of H and its flipped form."""
        positive = flipped(hamiltonians, signs_of(couplings))
        given_signs = signs_of(couplings[:, self.diagonals.argmax(axis=1)]) @ self.diagonals
        signs = np.array([self._best_signs(*pair) for pair in zip(positive, given_signs, strict=True)])
        replicas = super().nearest(flipped(positive, signs), couplings)
        return Replicas(self.basis, replicas.parameters, replicas.couplings * signs)

    def presented(self, replicas: Replicas) -> Replicas:
        replicas = replicas.with_signs(_users_signs(self.size, self.is_nambu))
        matrices, hamiltonians = pack(self.users_basis + 0j), pack(replicas.hamiltonians + 0j)
        parameters = np.linalg.lstsq(matrices.T, hamiltonians.T, rcond=None)[0].T
        return Replicas(self.users_basis, parameters, replicas.couplings)

    @property
    def _unknowns(self) -> int:
        return len(self.basis) + len(self.diagonals)

    def _with_symmetries(self, symmetries: Symmetries) -> "GivenBasis":
        span = np.linalg.qr(pack(self.basis + 0j).T)[0].T
        overlap = span @ row_space(symmetries.on_hamiltonians).T
        shares, mixtures = np.linalg.eigh(overlap @ overlap.T)
        basis = unpack(mixtures[:, shares > KEPT_SHARE].T @ span, real=False)
        diagonals = symmetries.diagonals() if self.is_general else self.diagonals
        return replace(self, basis=basis, diagonals=diagonals)

    def _nearest_with_signs(self, hamiltonians: Array, couplings: Array) -> Replicas:
        return self.nearest(hamiltonians, couplings)

    def _best_signs(self, hamiltonian: Array, signs: Array) -> Array:
        """Flip the sign of one coupling after the other, for as long as the basis then holds more of H."""
        flips = np.vstack([np.ones(self.size), 1 - 2 * self.diagonals])
        while True:
            trials = signs * flips
            held = np.linalg.norm(pack(flipped(hamiltonian + 0j, trials)) @ pack(self.basis).T, axis=1)
            if held.max() <= held[0] * (1 + 1e-9):
                return signs
            signs = trials[held.argmax()]


def _users_signs(size: int, is_nambu: bool) -> Array:
    """A basis for a superconductor is meant as in EDIpack, where holes couple with the opposite sign."""
    return nambu_signs(size) if is_nambu else np.ones(size)
