"""The families of replicas: which matrices make up H, which orbitals share a coupling in D, and how free
sites become such replicas.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import qr

from hybfit.caller import spell
from hybfit.core.arrays import Array, dagger, fixed_random, outer, pack, polar, unpack
from hybfit.core.replicas import PAIR_BASIS, Replicas, level_of_orbitals, nambu_signs, nearest_pairs
from hybfit.errors import InputError
from hybfit.fitting import tuning
from hybfit.fitting.matching import flipped, signs_of
from hybfit.fitting.options import Options
from hybfit.fitting.problem import Problem, Sites
from hybfit.symmetry.intertwiners import hidden_symmetries
from hybfit.symmetry.operations import Group, Operation, transposition

# An element of a basis this close to a whole number is that number.
ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Family:
    """Copies of the impurity, with the fewest matrices that the symmetries of the data allow."""

    basis: Array  # of H, with the shape (matrices, levels, levels)
    diagonals: Array  # of D: for each free coupling, a row with 1 for the orbitals that share it
    coordinates: Array  # an orthonormal basis of the matrices that Δ can be
    is_general: bool  # whether orbitals may have couplings of their own
    is_nambu: bool
    narrower: "Family | None" = None  # a part of this family, whose best bath is worth a start

    # Whether an exact bath may need more sites in this form than free ones.
    is_restrictive = False

    @classmethod
    def of(cls, problem: Problem, is_general: bool) -> "Family":
        symmetries = Symmetries(
            [*hidden_symmetries(problem.values), *problem.symmetry.operations], problem.size
        )
        basis = _simple_basis(symmetries.on_hamiltonians, problem.size)
        coordinates = symmetries.coordinates()
        is_nambu = problem.symmetry.mirror is not None
        scalar = cls(basis, np.ones((1, problem.size)), coordinates, False, is_nambu)
        if not is_general:
            return scalar
        diagonals = symmetries.diagonals()
        return cls(basis, diagonals, coordinates, True, is_nambu, scalar if len(diagonals) > 1 else None)

    @property
    def size(self) -> int:
        """The number of sites in one replica."""
        return int(self.basis.shape[-1])

    @property
    def level_of_orbitals(self) -> Array:
        return level_of_orbitals(self.size, self.diagonals.shape[1])

    def free_couplings(self, replicas: Replicas) -> Array:
        """One column for each row of `diagonals`."""
        return replicas.couplings[:, self.diagonals.argmax(axis=1)]

    def nearest(self, hamiltonians: Array, couplings: Array) -> Replicas:
        """The replicas of this family that are nearest to any H_k and positive D_k."""
        parameters = np.linalg.lstsq(pack(self.basis + 0j).T, pack(hamiltonians + 0j).T, rcond=None)[0].T
        shared = np.sqrt(couplings**2 @ self.diagonals.T / self.diagonals.sum(axis=1))
        return Replicas(self.basis, parameters, shared @ self.diagonals)

    def adopted(self, replicas: Replicas) -> Replicas:
        """Replicas in any basis and with any signs, as the nearest ones of this family."""
        has_couplings = np.array_equal(replicas.couplings, self.free_couplings(replicas) @ self.diagonals)
        if has_couplings and np.array_equal(replicas.basis, self.basis):
            return replicas
        return self._nearest_with_signs(replicas.hamiltonians, replicas.couplings)

    def presented(self, replicas: Replicas) -> Replicas:
        """Replicas of this family as the user gets them."""
        return replicas

    def from_sites(self, sites: Sites, number: int) -> Iterator[Replicas]:
        """Starts with `number` replicas, from as many sites as these hold, sorted by energy."""
        for members in groupings(sites, number, self.is_general, self.is_nambu):
            energies, couplings = sites.energies[members], sites.couplings[members]
            # The couplings of a true replica are D times the unitary matrix of the eigenvectors of H.
            lengths = np.linalg.norm(couplings, axis=1)
            vectors = polar(couplings.swapaxes(1, 2) / np.maximum(lengths, 1e-9 * lengths.max())[:, :, None])
            yield self.nearest((vectors * energies[:, None, :]) @ dagger(vectors), lengths)

    def with_one_more(self, replicas: Replicas, energy: float, couplings: Array) -> Replicas:
        """With a weak replica near the site that has this energy and these couplings."""
        shape = np.diag(nambu_signs(self.size)) if self.is_nambu else np.eye(self.size)
        typical = np.abs(replicas.couplings).min(axis=0).mean()
        coupling = max(tuning.NEW_COUPLING * typical, np.linalg.norm(couplings) / self.size)
        return self.nearest(
            np.concatenate([replicas.hamiltonians, [energy * shape]]),
            np.vstack([replicas.couplings, np.full(self.size, coupling)]),
        )

    def kicked(self, replicas: Replicas, strength: float, index: int) -> Replicas:
        """With each H changed by the share `strength`, in an irregular direction that `index` picks."""
        hamiltonians = replicas.hamiltonians
        push = fixed_random((index + 1, *hamiltonians.shape), complex)[-1]
        scale = np.linalg.norm(hamiltonians, axis=(1, 2), keepdims=True) / self.size
        return self.nearest(hamiltonians + strength * scale * (push + dagger(push)), replicas.couplings)

    def _nearest_with_signs(self, hamiltonians: Array, couplings: Array) -> Replicas:
        return self.nearest(flipped(hamiltonians, signs_of(couplings)), couplings)


def family_for(problem: Problem, options: Options) -> Family:
    """The family that the options `ansatz` and `basis` ask for."""
    is_general = options.ansatz == "general"
    if options.ansatz == "pairs":
        return Pairs.on(problem.size)
    if options.basis is None:
        return Family.of(problem, is_general)
    return GivenBasis.within(problem, options.basis, is_general, options.diagonal)


class Symmetries:
    """What a set of symmetry operations leaves of H, D and Δ."""

    def __init__(self, operations: Iterable[Operation], size: int) -> None:
        self.size = size
        group = Group(operations)
        # Each map acts on packed Hermitian matrices, and has the shape (size², size²).
        kept = group.project(unpack(np.eye(size**2), real=False))
        self.on_delta = pack(kept)
        if group.mirror is None:
            self.on_hamiltonians = self.on_couplings = self.on_delta
        else:
            # A mirror turns ε into −ε, so H is odd under it, and D even.
            images = group.mirror.on_residues(kept)
            self.on_hamiltonians = pack(kept - images)
            self.on_couplings = pack(kept + images) / 2

    def coordinates(self) -> Array:
        return unpack(row_space(self.on_delta), real=False)

    def diagonals(self) -> Array:
        """Orbitals share their coupling, unless a diagonal matrix with the symmetry tells them apart."""
        diagonal = slice(None, None, self.size + 1)
        values, vectors = np.linalg.eigh(self.on_couplings[diagonal, diagonal])
        allowed = vectors[:, values > 1 - 1e-8]
        are_tied = np.abs(allowed @ allowed.T) > 1e-6
        return np.unique(are_tied, axis=0)[::-1].astype(float)


def row_space(projector: Array) -> Array:
    """Orthonormal rows that span what a projector, or a multiple of one, keeps."""
    _, singular, right = np.linalg.svd(projector)
    return right[singular > 0.5]


def _simple_basis(projector: Array, size: int) -> Array:
    """A basis in which each matrix has one element 1 where all others have 0, so that most are 0 or ±1."""
    span = unpack(row_space(projector), real=False)
    rows, columns = np.triu_indices(size, 1)
    upper = span[:, rows, columns]
    elements = np.hstack([np.einsum("kii->ki", span).real, upper.real, -upper.imag])
    # Slightly falling weights make the choice among equals the first, and so a diagonal element.
    _, order = qr(elements * np.linspace(1, 0.99, size**2), mode="r", pivoting=True)
    pivots = np.sort(order[: len(span)])
    parts = np.ascontiguousarray(np.tensordot(np.linalg.inv(elements[:, pivots]), span, 1)).view(float)
    # Adding zero removes the negative zeros.
    parts = np.where(np.abs(parts - parts.round()) < ROUNDING, parts.round(), parts) + 0.0
    basis = parts.view(complex)
    return basis if basis.imag.any() else basis.real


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


@dataclass(frozen=True, eq=False)
class Pairs(Family):
    """Superconducting levels: each has an energy e, a pairing d, and one real coupling v_a to each orbital.

    Such a level is a pair of sites at ±√(e² + d²), and it couples particles and holes to the same mixture of
    orbitals. A free pair of Nambu sites need not do so. Here it is a replica with two levels.
    """

    is_restrictive = True

    @classmethod
    def on(cls, size: int) -> "Pairs":
        """`size` counts particles and holes."""
        diagonals = np.tile(np.eye(size // 2), 2)
        return cls(PAIR_BASIS, diagonals, Symmetries([transposition(size)], size).coordinates(), True, True)

    def from_sites(self, sites: Sites, number: int) -> Iterator[Replicas]:
        yield nearest_pairs(sites.energies[number:], sites.couplings[number:].real)

    def with_one_more(self, replicas: Replicas, energy: float, couplings: Array) -> Replicas:
        pair = nearest_pairs(np.array([energy]), couplings.real[None])
        least = tuning.NEW_COUPLING * np.linalg.norm(replicas.couplings, axis=1).min()
        boost = max(1.0, least / (np.linalg.norm(pair.couplings) or least))
        parameters = np.vstack([replicas.parameters, pair.parameters])
        return Replicas(self.basis, parameters, np.vstack([replicas.couplings, boost * pair.couplings]))

    def kicked(self, replicas: Replicas, strength: float, index: int) -> Replicas:
        """The mixture of orbitals lies in the couplings, so they are changed too."""

        def pushed(rows: Array) -> Array:
            push = fixed_random((index + 1, *rows.shape), float)[-1]
            return rows + strength * np.linalg.norm(rows, axis=1, keepdims=True) * push

        couplings = pushed(self.free_couplings(replicas)) @ self.diagonals
        return Replicas(self.basis, pushed(replicas.parameters), couplings)

    def _nearest_with_signs(self, hamiltonians: Array, couplings: Array) -> Replicas:
        parameters = np.einsum("kab,iab->ki", hamiltonians, self.basis).real / 2
        return Replicas(self.basis, parameters, couplings[:, : len(self.diagonals)] @ self.diagonals)


def groupings(sites: Sites, count: int, is_general: bool, is_nambu: bool) -> list[Array]:
    """Distinct ways to deal sites, sorted by energy, to `count` replicas.

    Each way is an array of site numbers, with a row for each replica. M sites are a replica of M orbitals if
    their coupling matrix W has a diagonal W Wᴴ. So the sites are dealt out such that the other elements of
    their residues cancel within each replica.
    """
    weights, excess, lopsidedness = _features(sites, is_general)
    if is_nambu:
        # A replica holds both partners at ±E, so only the lower half of the sites is dealt.
        half = len(sites) // 2
        weights = weights[:half]
        excess = excess[:half] + excess[::-1][:half]
        lopsidedness = lopsidedness[:half] + lopsidedness[::-1][:half]
    dealt = len(weights)
    per_replica = dealt // count
    by_energy, by_weight = np.arange(dealt), np.argsort(weights, kind="stable")
    orders = [by_energy, by_weight, *np.argsort(fixed_random((tuning.SHUFFLES, dealt), float), axis=1)]

    # An assignment has the replica of each site.
    assignments = [by_energy // per_replica]
    for spanning in tuning.SPANNING_WEIGHTS:
        gram = excess @ excess.T + spanning * lopsidedness @ lopsidedness.T
        ends = [_after_swaps(np.argsort(order) // per_replica, gram) for order in orders]
        _, from_energies = ends[0]
        _, best = min(ends, key=lambda end: end[0])
        assignments += [from_energies, best]

    distinct = dict.fromkeys(_members(assignment, count) for assignment in assignments)
    found = [np.array(members) for members in distinct]
    if is_nambu:
        return [np.hstack([members, len(sites) - 1 - members]) for members in found]
    return found


def _features(sites: Sites, is_general: bool) -> tuple[Array, Array, Array]:
    """For each site: its weight, the part of its residue that no D² holds, and its lopsidedness.

    The last two are packed matrices, whose sums over the sites of a true replica vanish.
    """
    size = sites.couplings.shape[1]
    residues = outer(sites.couplings) + 0j
    weights = np.einsum("lii->l", residues).real + 1e-300
    allowed = residues * np.eye(size) if is_general else weights[:, None, None] * np.eye(size) / size
    excess = pack(residues - allowed) / weights.mean()
    lopsidedness = pack(residues / weights[:, None, None] - np.eye(size) / size)
    return weights, excess, lopsidedness


def _members(assignment: Array, count: int) -> tuple[tuple[int, ...], ...]:
    """The sites of each replica, in a form that does not depend on how the replicas are numbered."""
    return tuple(sorted(tuple(np.flatnonzero(assignment == replica)) for replica in range(count)))


def _after_swaps(assignment: Array, gram: Array) -> tuple[float, Array]:
    """Swap the two sites that lower Σ_k ‖Σ_{l in k} feature_l‖² most, until none do. Returns that sum too."""
    distance = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram
    while True:
        are_together = assignment[:, None] == assignment
        # The overlap of each site with the whole replica of each other site.
        pull = gram @ are_together
        change = pull + pull.T - pull.diagonal()[:, None] - pull.diagonal() + distance
        change[are_together] = 0
        first, second = divmod(int(change.argmin()), len(assignment))
        if change[first, second] > -1e-12 * gram.trace() - 1e-300:
            return float(pull.trace()), assignment
        assignment[[first, second]] = assignment[[second, first]]
