"""Exact diagonalization at T = 0: the Hamiltonian, the search for its ground states, and their G."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hybfit.core.arrays import Array, squared_norm
from hybfit.core.limits import check_memory
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.green import GreenFromTerms, Term
from hybfit.dmft.solvers.lanczos import BASIS_SIZE, Lanczos, Resolvent
from hybfit.dmft.solvers.model import (
    DEGENERACY,
    SolverModel,
    count_bits,
    fermion_signs,
    hartree_filling,
    star,
)
from hybfit.errors import Remedy

# The Hamiltonian at fixed particle numbers.
#
# A state is a matrix ψ, with a row for each configuration of the up electrons and a column for each of the
# down electrons. Then Hψ = Tψ + ψTᵀ + D ∘ ψ, with the sparse hopping T of one spin and the diagonal D.

# The rows of ψ that are transposed at once. More would fall out of the cache.
STRIP_ROWS = 48


@lru_cache(maxsize=64)
def configurations(sites: int, particles: int) -> Array:
    """The bit patterns of one spin, rising."""
    patterns = np.arange(2**sites)
    return patterns[count_bits(patterns) == particles]


@lru_cache(maxsize=512)
def creation(sites: int, particles: int, site: int) -> sparse.csr_array:
    """c†_site for one spin, from the configurations with `particles` to those with one more."""
    source, target = configurations(sites, particles), configurations(sites, particles + 1)
    bit = 2**site
    is_empty = (source & bit) == 0
    signs = fermion_signs(source[is_empty] & (bit - 1))
    rows = np.searchsorted(target, source[is_empty] | bit)
    return sparse.csr_array((signs, (rows, np.flatnonzero(is_empty))), shape=(len(target), len(source)))


def occupations(sites: int, particles: int) -> Array:
    """0 or 1 for each configuration of one spin and each site."""
    return ((configurations(sites, particles)[:, None] >> np.arange(sites)) & 1).astype(float)


class Hamiltonian:
    """`one_body` on all sites, and the interaction U on the first `cluster` of them."""

    def __init__(self, one_body: Array, interaction: float, cluster: int) -> None:
        self.one_body = one_body
        self.interaction = interaction
        self.cluster = cluster
        self.sites = len(one_body)
        self._hoppings = {0: sparse.csr_array((1, 1))}

    def hopping(self, particles: int) -> sparse.csr_array:
        """T = Σ_ab h_ab c†_a c_b for one spin, without the diagonal of h."""
        if particles not in self._hoppings:
            creators = [creation(self.sites, particles - 1, site) for site in range(self.sites)]
            create = sparse.hstack(creators, "csr")
            hops = sparse.csr_array(self.one_body - np.diag(self.one_body.diagonal()))
            spectators = sparse.eye_array(creators[0].shape[1])
            hopping = create @ sparse.kron(hops, spectators, "csr") @ create.T
            self._hoppings[particles] = hopping.sorted_indices()
        return self._hoppings[particles]

    def level_energies(self, particles: int) -> Array:
        """Σ_a h_aa n_a for each configuration of one spin."""
        return occupations(self.sites, particles) @ self.one_body.diagonal()

    def double_occupancy(self, up: int, down: int) -> Array:
        """Σ_a n_a↑ n_a↓ on the cluster, for each pair of configurations."""
        up_occupations = occupations(self.sites, up)[:, : self.cluster]
        down_occupations = occupations(self.sites, down)[:, : self.cluster]
        return up_occupations @ down_occupations.T


class FockSector:
    """H for `up` and `down` electrons, on flattened states.

    With `parity` ±1 it acts on the states ψ = ±ψᵀ, for which one sparse product is enough.
    """

    def __init__(self, hamiltonian: Hamiltonian, up: int, down: int, parity: int = 0) -> None:
        self.up, self.down, self.parity = up, down, parity
        self.up_hopping = hamiltonian.hopping(up)
        self.down_hopping = hamiltonian.hopping(down)
        interaction = hamiltonian.interaction * hamiltonian.double_occupancy(up, down)
        self.diagonal = (
            interaction + hamiltonian.level_energies(up)[:, None] + hamiltonian.level_energies(down)
        )
        self.shape = self.diagonal.shape
        self.size = self.diagonal.size

    def project(self, state: Array) -> Array:
        if self.parity == 0:
            return state
        matrix = state.reshape(self.shape)
        return 0.5 * (matrix + self.parity * matrix.T).ravel()

    def apply(self, state: Array, out: Array) -> None:
        matrix, result = state.reshape(self.shape), out.reshape(self.shape)
        product = self.up_hopping @ matrix
        for start in range(0, len(matrix), STRIP_ROWS):
            rows = slice(start, start + STRIP_ROWS)
            strip = np.multiply(self.diagonal[rows], matrix[rows], out=result[rows])
            # With a parity, both terms are added first, so that the result has it to the last bit.
            if self.parity > 0:
                strip += product[rows] + product[:, rows].T
            elif self.parity < 0:
                strip += product[rows] - product[:, rows].T
            else:
                strip += product[rows]
                strip += (self.down_hopping @ matrix[rows].T).T

    def apply_to_rows(self, states: Array, out: Array) -> None:
        for state, image in zip(states, out, strict=True):
            self.apply(state, image)


# The search for all ground states, over particle numbers.
#
# Every spin multiplet has a member with |S_z| ≤ 1/2, and all its members have the same spin-averaged G. So
# one sector for each particle number is searched, split by the parity ψ = ±ψᵀ where both spins are alike.

# Up to this many sites every particle number is tried.
MOST_SITES_FOR_ALL_SECTORS = 8
# Beyond it, those are tried that lie within this of the best so far.
REACH = 2


class ParityLabel(NamedTuple):
    """The quantum numbers of a sector. The parity is 0 for an odd number of electrons."""

    electrons: int
    parity: int


@dataclass(frozen=True, eq=False)
class ExactState:
    energy: float
    sector: FockSector
    state: Array

    @property
    def label(self) -> ParityLabel:
        return ParityLabel(self.sector.up + self.sector.down, self.sector.parity)


class LastSearch(NamedTuple):
    hamiltonian: Hamiltonian
    ground: ExactState
    # How far all other states of each sector lay above the ground state, at least.
    gaps: dict[ParityLabel, float]


class GroundSearch:
    """It remembers its last search, and skips the sectors that cannot have come down to the ground state."""

    def __init__(self, tolerance: float, degeneracy: float) -> None:
        self.lanczos = Lanczos(tolerance)
        self.degeneracy = degeneracy
        self._last: LastSearch | None = None

    def ground_states(self, hamiltonian: Hamiltonian, electrons: int | None = None) -> list[ExactState]:
        """The lowest states of all, or of those with this number of `electrons`."""
        if self._last is not None and electrons not in (None, self._last.ground.label.electrons):
            self._last = None
        found, gaps = self._continued(hamiltonian)
        if found:
            best, centre = found[0].energy, found[0].label.electrons
        else:
            best = np.inf
            centre = hartree_filling(hamiltonian.one_body, hamiltonian.interaction, hamiltonian.cluster)
        # For each sector that is done, the energy under which it has no states but those found.
        floors = {label: best + gap for label, gap in gaps.items()}
        random = np.random.default_rng(0)
        while untried := [
            label for label in _labels(centre, hamiltonian.sites, electrons) if label not in floors
        ]:
            label = min(untried, key=lambda label: abs(label.electrons - centre))
            sector = FockSector(hamiltonian, (label.electrons + 1) // 2, label.electrons // 2, label.parity)
            while label not in floors:
                known = [ground.state for ground in found if ground.label == label]
                ceiling = best + self.degeneracy
                energy, state = self.lanczos.lowest(sector, _random_start(sector, random), known, ceiling)
                if state is None or energy > ceiling:
                    floors[label] = energy
                    break
                found.append(ExactState(energy, sector, state))
                if energy < best:
                    best, centre = energy, label.electrons
        lowest, *others = sorted(found, key=lambda ground: ground.energy)
        for other in others:
            floors[other.label] = min(floors[other.label], other.energy)
        self._last = LastSearch(hamiltonian, lowest, {label: floor - best for label, floor in floors.items()})
        return [ground for ground in found if ground.energy <= best + self.degeneracy]

    def _continued(self, hamiltonian: Hamiltonian) -> tuple[list[ExactState], dict[ParityLabel, float]]:
        """The last ground state under the new H, and the gaps to the sectors that must stay above it.

        Its own sector is searched again unless it is among those, since the state may have been continued
        into an excited one.
        """
        if self._last is None or not _differ_in_one_body_only(self._last.hamiltonian, hamiltonian):
            return [], {}
        old, ground, gaps = self._last
        # By Weyl's inequality, no two levels approach each other by more than the width of the change.
        width = 2 * float(np.abs(np.linalg.eigvalsh(hamiltonian.one_body - old.one_body)).sum())
        sector = FockSector(hamiltonian, ground.sector.up, ground.sector.down, ground.sector.parity)
        energy, state = self.lanczos.lowest(sector, ground.state, [], np.inf)
        assert state is not None
        safe_gaps = {label: gap - width for label, gap in gaps.items() if gap > width + 100 * self.degeneracy}
        return [ExactState(energy, sector, state)], safe_gaps


def _differ_in_one_body_only(old: Hamiltonian, new: Hamiltonian) -> bool:
    return (old.sites, old.cluster, old.interaction) == (new.sites, new.cluster, new.interaction)


def _random_start(sector: FockSector, random: np.random.Generator) -> Array:
    """A state that misses no symmetry, but leans to the configurations of low energy."""
    height = (sector.diagonal - sector.diagonal.min()).ravel()
    height *= -4 / (height.mean() or 1.0)
    state = random.uniform(-1, 1, sector.size)
    state *= np.exp(height, out=height)
    return state


def _labels(centre: int, sites: int, only: int | None) -> list[ParityLabel]:
    """The sectors to search: those with the particle number `only`, or else those near `centre`."""
    reach = 2 * sites if sites <= MOST_SITES_FOR_ALL_SECTORS else REACH
    nearby = range(max(centre - reach, 0), min(centre + reach, 2 * sites) + 1)
    labels = []
    for electrons in nearby if only is None else [only]:
        if electrons % 2 == 1:
            labels.append(ParityLabel(electrons, 0))
        else:
            labels += [ParityLabel(electrons, 1), ParityLabel(electrons, -1)]
    return labels


# The exact solver at T = 0: G and the occupations, averaged over all ground states.


class ExactSolver:
    """Exact diagonalization by the Lanczos method, for up to about 14 sites of cluster and bath.

    Parameters
    ----------
    tolerance : float, optional
        The largest residual of a ground state, and the largest error of G.
    degeneracy : float, optional
        States within this energy of the lowest are ground states too.

    Examples
    --------
    A half-filled site with U = 4 and one bath level at zero has the energy −1 − √(1 + 4V²):

    >>> import numpy as np
    >>> from hybfit import Bath
    >>> from hybfit.dmft import ExactSolver, Impurity
    >>> solution = ExactSolver().solve(Impurity(np.array([[-2.0]]), 4.0, Bath([0.0], [0.5])))
    >>> round(solution.energy, 6), round(solution.density, 6)
    (-2.414214, 1.0)
    """

    def __init__(self, tolerance: float = 1e-7, degeneracy: float = DEGENERACY) -> None:
        self.tolerance = tolerance
        self._search = GroundSearch(tolerance, degeneracy)

    def check(self, cluster: int, nbath: int) -> None:
        """Refuse a model that would not fit into this machine's memory."""
        check_memory(
            memory_needed(cluster, nbath),
            f"an exact solution of {cluster} cluster and {nbath} bath sites",
            Remedy.other("choose a smaller cluster or bath"),
            Remedy.use(impurity_solver="asci"),
            Remedy.use(impurity_solver="dmrg"),
        )

    def solve(self, impurity: Impurity) -> "ExactSolution":
        """The `Solution`, which also has `energy` and `electrons`."""
        self.check(len(impurity.hopping), impurity.bath.nbath)
        with single_thread():
            model = star(impurity)
            hamiltonian = Hamiltonian(model.one_body, impurity.U, model.cluster)
            grounds = self._search.ground_states(hamiltonian, model.active_electrons(impurity.electrons))
            return ExactSolution(model, hamiltonian, grounds, self.tolerance)


def memory_needed(cluster: int, nbath: int) -> int:
    """The bytes of the vectors that are alive at once, and a quarter more for temporary ones."""
    sites = cluster + nbath
    largest_sector = math.comb(sites, sites // 2) ** 2
    vectors = BASIS_SIZE + 10 + 6 * cluster
    return 10 * largest_sector * vectors


class ExactSolution(GreenFromTerms):
    name = "exact"
    error = 0.0

    def __init__(
        self, model: SolverModel, hamiltonian: Hamiltonian, grounds: list[ExactState], tolerance: float
    ) -> None:
        super().__init__(tolerance)
        self.energy = model.core_energy + min(ground.energy for ground in grounds)
        self.electrons = model.total_electrons(ground.label.electrons for ground in grounds)
        self.size = max(ground.sector.size for ground in grounds)
        self.density = 0.0
        self.double_occupancy = 0.0
        self._hamiltonian = hamiltonian
        self._sectors: dict[tuple[int, int], FockSector] = {}
        for share, ground in _multiplets(model.sites, grounds):
            up, down = ground.sector.up, ground.sector.down
            state = ground.state.reshape(ground.sector.shape)
            doubles = float((state**2 * hamiltonian.double_occupancy(up, down)).sum())
            self.double_occupancy += share * doubles / model.cluster
            if up == down:
                # Both spins of a state with ψ = ±ψᵀ are alike.
                self._add_spin(share, ground.energy, state, up, down)
            else:
                self._add_spin(share / 2, ground.energy, state, up, down)
                self._add_spin(share / 2, ground.energy, state.T, down, up)

    def _add_spin(self, share: float, energy: float, state: Array, own: int, other: int) -> None:
        """Add the density and G of the spin in the rows of `state`, which has `own` electrons."""
        sites, cluster = self._hamiltonian.sites, self._hamiltonian.cluster
        on_cluster = occupations(sites, own)[:, :cluster].mean(axis=1)
        self.density += 2 * share * float((state**2).sum(axis=1) @ on_cluster)
        for sign in (1, -1):
            if not 0 <= own + sign <= sites:
                continue
            if sign > 0:
                operators = [creation(sites, own, site) for site in range(cluster)]
            else:
                operators = [creation(sites, own - 1, site).T for site in range(cluster)]
            vectors = np.array([(operator @ state).ravel() for operator in operators])
            if (own + sign, other) not in self._sectors:
                self._sectors[own + sign, other] = FockSector(self._hamiltonian, own + sign, other)
            self.terms.append(Term(share, energy, sign, Resolvent(self._sectors[own + sign, other], vectors)))


def _multiplets(sites: int, grounds: list[ExactState]) -> list[tuple[float, ExactState]]:
    """Ground states of definite spin S, each with a share of the whole that goes as 2S + 1."""
    if len(grounds) == 1:
        return [(1.0, grounds[0])]
    found = []
    for sector in dict.fromkeys(ground.sector for ground in grounds):
        members = [ground for ground in grounds if ground.sector is sector]
        states = np.array([member.state for member in members])
        raised = np.array([_raise_spin(sites, sector, state) for state in states])
        values, mixtures = np.linalg.eigh(raised @ raised.T)
        # S² = S⁻S⁺ + S_z (S_z + 1), and 2S + 1 = √(4S² + 1).
        multiplicities = np.round(np.sqrt(4 * values + (sector.up - sector.down + 1) ** 2))
        for multiplicity, mixture in zip(multiplicities.tolist(), mixtures.T, strict=True):
            state = mixture @ states
            energy = float(mixture**2 @ [member.energy for member in members])
            found.append((multiplicity, ExactState(energy, sector, state / squared_norm(state) ** 0.5)))
    total = sum(multiplicity for multiplicity, _ in found)
    return [(multiplicity / total, ground) for multiplicity, ground in found]


def _raise_spin(sites: int, sector: FockSector, state: Array) -> Array:
    """S⁺ψ, up to a sign."""
    if sector.up == sites or sector.down == 0:
        return np.zeros(1)
    matrix = state.reshape(sector.shape)
    terms = (
        creation(sites, sector.up, site) @ matrix @ creation(sites, sector.down - 1, site)
        for site in range(sites)
    )
    return np.ravel(sum(terms))
