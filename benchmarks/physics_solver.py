"""Exact diagonalization at any temperature, for any one-body matrix and a Kanamori interaction.

A mode is one orbital or bath site with one spin. The impurity's modes come first, those with spin up before
those with spin down. A basis state is an integer with a bit for each mode.
"""

from functools import lru_cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

# Smaller sectors are diagonalized in full.
DENSE = 150
LANCZOS_STEPS = 80
# States with a smaller Boltzmann factor are left out.
LEAST_WEIGHT = 1e-4

# A coefficient, and the modes (a, b) of c†_a c_b or (a, b, c, d) of c†_a c_b c†_c c_d.
Term = tuple[complex, tuple[int, ...]]
# The number of particles in each group of modes that conserves it.
Sector = tuple[int, ...]


class Solution(NamedTuple):
    sigma: np.ndarray  # (frequencies, modes of the impurity, modes of the impurity)
    occupations: np.ndarray  # of each mode of the impurity
    double_occupancy: np.ndarray  # of each orbital


def hubbard(orbitals: int, U: float) -> list[Term]:
    return [(U, (a, a, a + orbitals, a + orbitals)) for a in range(orbitals)]


def kanamori(orbitals: int, U: float, J: float, flips: bool = True) -> list[Term]:
    """Without `flips`, only the terms between densities."""
    terms = hubbard(orbitals, U)
    for a, b in permutations(range(orbitals), 2):
        A, B = a + orbitals, b + orbitals
        terms += [(U - 2 * J, (a, a, B, B)), ((U - 3 * J) / 2, (a, a, b, b)), ((U - 3 * J) / 2, (A, A, B, B))]
        if flips:
            terms += [(J, (a, b, B, A)), (J, (a, b, A, B))]
    return terms


def solve(h: np.ndarray, modes: int, interaction: list[Term], beta: float, omega: np.ndarray) -> Solution:
    """`h` is the one-body matrix, whose first `modes` rows are the impurity."""
    space = FockSpace(h, interaction)
    start = space.sector_of(np.r_[np.arange(modes) % 2 == 0, h.diagonal()[modes:].real < 0])
    states = space.thermal_states(start, max(-np.log(LEAST_WEIGHT) / beta, 1e-7))
    energies = np.array([energy for _, energy, _ in states])
    weights = np.exp(-min(beta, 1e4) * (energies - energies.min()))

    z = 1j * omega
    green = np.zeros((len(z), modes, modes), complex)
    occupations, doubles = np.zeros(modes), np.zeros(modes // 2)
    for weight, (sector, energy, vector) in zip(weights / weights.sum(), states, strict=True):
        bits = space.basis(sector) >> np.arange(modes)[:, None] & 1
        occupations += weight * bits @ abs(vector) ** 2
        doubles += weight * (bits[: modes // 2] & bits[modes // 2 :]) @ abs(vector) ** 2
        green += weight * space.green(sector, energy, vector, modes, z)
    levels, vectors = np.linalg.eigh(h)
    free = (vectors[:modes] / (z[:, None, None] - levels)) @ vectors[:modes].conj().T
    return Solution(np.linalg.inv(free) - np.linalg.inv(green), occupations, doubles)


class FockSpace:
    def __init__(self, h: np.ndarray, interaction: list[Term]) -> None:
        self.terms = [(h[a, b], (int(a), int(b))) for a, b in np.argwhere(h)] + interaction
        linked = h != 0
        for _, indices in interaction:
            linked[indices[::2], indices[1::2]] = True
        self.group = connected_components(linked)[1]
        self._groups = tuple(self.group.tolist())
        self._matrices: dict[Sector, sparse.csr_array] = {}
        self._spectra: dict[Sector, tuple[np.ndarray, np.ndarray]] = {}

    def sector_of(self, occupied: np.ndarray) -> Sector:
        return tuple(np.bincount(self.group, occupied).astype(int).tolist())

    def basis(self, sector: Sector) -> np.ndarray:
        return _basis(self._groups, sector)

    def matrix(self, sector: Sector) -> sparse.csr_array:
        if sector not in self._matrices:
            size = len(self.basis(sector))
            parts = [_elements(self._groups, sector, indices) for _, indices in self.terms]
            values = [factor * part[0] for (factor, _), part in zip(self.terms, parts, strict=True)]
            places = tuple(np.concatenate([part[axis] for part in parts]) for axis in (1, 2))
            self._matrices[sector] = sparse.csr_array((np.concatenate(values), places), shape=(size, size))
        return self._matrices[sector]

    def lowest(self, sector: Sector, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At least the `count` lowest energies and states of a sector."""
        matrix = self.matrix(sector)
        size = matrix.shape[0]
        if len(self._spectra.get(sector, ((), ()))[0]) < min(count, size):
            if size <= max(DENSE, 8 * count):
                self._spectra[sector] = np.linalg.eigh(matrix.toarray())
            else:
                start = np.random.default_rng(0).normal(size=size)
                energies, vectors = eigsh(matrix, count, which="SA", tol=1e-8, v0=start)
                self._spectra[sector] = np.sort(energies), np.linalg.qr(vectors[:, energies.argsort()])[0]
        return self._spectra[sector]

    def thermal_states(self, start: Sector, window: float) -> list[tuple[Sector, float, np.ndarray]]:
        """The states within `window` of the lowest, in the sectors that lie downhill from `start`."""
        units = np.eye(len(start), dtype=int)
        moves = [*units, *-units]
        moves += [*(a - b for a, b in permutations(units, 2)), units.sum(axis=0), -units.sum(axis=0)]
        floors, visited = {start: self._floor(start)}, set()
        while low := [s for s in floors if s not in visited and floors[s] < min(floors.values()) + window]:
            sector = min(low, key=floors.__getitem__)
            visited.add(sector)
            for other in (tuple((sector + move).tolist()) for move in moves):
                if other not in floors and len(self.basis(other)):
                    floors[other] = self._floor(other)
        ceiling = min(floors.values()) + window
        states = []
        for sector in (s for s in floors if floors[s] < ceiling):
            count = 3
            while self.lowest(sector, count)[0][-1] < ceiling and count < len(self.basis(sector)):
                count *= 2
            energies, vectors = self.lowest(sector, count)
            states += [(sector, e, v) for e, v in zip(energies, vectors.T, strict=True) if e < ceiling]
        return states

    def green(
        self, sector: Sector, energy: float, state: np.ndarray, modes: int, z: np.ndarray
    ) -> np.ndarray:
        """One state's G on the first `modes` modes."""
        green = np.zeros((len(z), modes, modes), complex)
        for group in set(self._groups[:modes]):
            members = np.flatnonzero(self.group[:modes] == group)
            for sign in (1, -1):
                other = tuple(count + sign * (index == group) for index, count in enumerate(sector))
                if not len(self.basis(other)):
                    continue
                vectors = np.zeros((len(members), len(self.basis(other))), state.dtype)
                for vector, mode in zip(vectors, members, strict=True):
                    signs, changed, kept = _apply(self.basis(sector), [(mode, sign > 0)])
                    vector[np.searchsorted(self.basis(other), changed)] = signs * state[kept]
                # G_ab has ⟨c_a … c†_b⟩ for a particle, and ⟨c†_b … c_a⟩ for a hole.
                for column, mode in enumerate(members):
                    poles, residues = self._spectrum(other, vectors, column)
                    residues = residues if sign > 0 else residues.conj()
                    green[:, members, mode] += 1 / (z[:, None] - sign * (poles - energy)) @ residues.T
        return green

    def _floor(self, sector: Sector) -> float:
        """The lowest energy of a sector."""
        size = len(self.basis(sector))
        start = np.random.default_rng(0).normal(size=(1, size))
        return float(self._spectrum(sector, start, 0)[0][0])

    def _spectrum(self, sector: Sector, vectors: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The poles and residues of ⟨v|(z − H)⁻¹|vectors[column]⟩ for each row v, by the Lanczos method."""
        if vectors.shape[1] <= DENSE:
            poles, states = self.lowest(sector, DENSE)
            overlaps = vectors.conj() @ states
            return poles, overlaps * overlaps[column].conj()
        matrix, length = self.matrix(sector), np.linalg.norm(vectors[column])
        vector, previous = vectors[column] / max(length, 1e-300), 0.0
        diagonal, beside, overlaps, bras = [], [0.0], [], vectors.conj()
        for _ in range(LANCZOS_STEPS):
            overlaps.append(bras @ vector)
            product = matrix @ vector - beside[-1] * previous
            diagonal.append(np.vdot(vector, product).real)
            product -= diagonal[-1] * vector
            beside.append(np.vdot(product, product).real ** 0.5)
            if beside[-1] < 1e-9:
                break
            previous, vector = vector, product / beside[-1]
        poles, states = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
        return poles, length * (np.transpose(overlaps) @ states) * states[0]


@lru_cache(maxsize=2000)
def _basis(groups: tuple[int, ...], sector: Sector) -> np.ndarray:
    """The sector's states, rising."""
    states = np.zeros(1, int)
    for group, count in enumerate(sector):
        bits = [1 << mode for mode, own in enumerate(groups) if own == group]
        choices = [sum(chosen) for chosen in combinations(bits, count)] if count >= 0 else []
        states = np.add.outer(states, np.array(choices, int)).ravel()
    return np.sort(states)


@lru_cache(maxsize=8000)
def _elements(groups: tuple[int, ...], sector: Sector, indices: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The values, rows and columns of a term's matrix."""
    basis = _basis(groups, sector)
    signs, changed, kept = _apply(basis, [(mode, place % 2 == 0) for place, mode in enumerate(indices)])
    return signs, np.searchsorted(basis, changed).astype(np.int32), kept.astype(np.int32)


def _apply(states: np.ndarray, operators: list[tuple[int, bool]]) -> tuple[np.ndarray, ...]:
    """Operators (mode, creates) on basis states: the signs, the new states, and which survive."""
    kept, parity = np.arange(len(states)), np.zeros(len(states), int)
    for mode, creates in reversed(operators):
        survives = (states >> mode & 1) != creates
        states, kept, parity = states[survives], kept[survives], parity[survives]
        parity ^= states & ((1 << mode) - 1)
        states = states ^ (1 << mode)
    for shift in (16, 8, 4, 2, 1):
        parity ^= parity >> shift
    return (1 - 2 * (parity & 1)).astype(np.int8), states, kept
