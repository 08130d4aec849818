"""Adaptive sampling configuration interaction (Tubman et al., 2016), the solver of the paper."""

import math
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_memory
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.determinants import ONE, Space, all_pairs, all_strings, string_of, threshold
from hybfit.dmft.solvers.green import GreenFromTerms, Invariance, Term
from hybfit.dmft.solvers.lanczos import Lanczos, Resolvent
from hybfit.dmft.solvers.model import DEGENERACY, Label, SolverModel, chains, fermion_signs, lowest_sectors
from hybfit.errors import InputError, Remedy
from hybfit.options.dmft import DETERMINANTS, SolverOptions

# The lowest states of one sector, in a space that grows by the determinants of largest amplitude.

# The factor from one size of the space to the next.
GROWTH_FACTOR = 4
# Sectors are first compared at no fewer determinants than this.
FIRST_SIZE = 1500
# The most strings of one spin from which the very first space is chosen.
MOST_FIRST_STRINGS = 300
# The largest residual of a state, and the largest error of G, within the chosen spaces.
TOLERANCE = 1e-7
# This residual does for a state that only serves to rank determinants.
RANKING_TOLERANCE = 1e-3
# At its last size a space is chosen anew from its own state this many times.
RESELECTIONS = 1


class GrowingState:
    """The lowest state of a sector, as a `SectorState` for the ground state.

    `energy` is variational, and `second_order` is what the determinants outside would add to it.
    """

    space: Space
    state: Array
    energy: float
    second_order: float

    def __init__(self, model: SolverModel, label: Label, determinants: int) -> None:
        self.model = model
        self.random = np.random.default_rng(0)
        up = (label.electrons + label.twice_spin) // 2
        down = label.electrons - up
        self.is_complete = math.comb(model.sites, up) * math.comb(model.sites, down) <= determinants
        if self.is_complete:
            self.sizes = []
            sites = range(model.sites)
            space = Space(model, *all_pairs(all_strings(sites, up), all_strings(sites, down)))
        else:
            self.sizes = _sizes(determinants)
            space = _first_space(model, up, down, self.sizes[0])
        self._solve(space, np.zeros(space.size))
        if not self.is_complete:
            self._fill_first_size()

    @property
    def estimate(self) -> float:
        return self.energy + self.second_order

    @property
    def uncertainty(self) -> float:
        return -self.second_order

    def advance(self) -> bool:
        if not self.sizes:
            return False
        size = self.sizes[0]
        # A step adds one hop, so a long chain takes many steps to fill a size.
        reachable = len(self._outside.scores)
        if reachable == 0 or self.space.size + reachable >= size:
            self.sizes.pop(0)
        self._select(size)
        return True

    def degenerate_states(self) -> list[Array]:
        """All the states of the last space that share its lowest energy."""
        lanczos = Lanczos(TOLERANCE)
        found = [self.state]
        while True:
            ceiling = self.energy + DEGENERACY
            energy, state = lanczos.lowest(self.space, self._noise(self.space), found, ceiling)
            if state is None or energy > ceiling:
                return found
            if energy < self.energy - DEGENERACY:
                self.energy, found = energy, []
            found.append(state)

    def _fill_first_size(self) -> None:
        """From a poor start that takes several steps. They end once one gains little."""
        for _ in range(self.model.sites):
            before = self.energy
            self._select(self.sizes[0])
            if before - self.energy < 0.3 * self.uncertainty:
                break
        self.advance()

    def _select(self, size: int) -> None:
        """Go on with the `size` most important determinants, from inside and outside the space."""
        scores = np.append(self.state**2, self._outside.scores)
        kept = scores > threshold(scores, size)
        up, down = self.space.strings
        space = Space(
            self.model, np.append(up, self._outside.up)[kept], np.append(down, self._outside.down)[kept]
        )
        amplitudes = self.state[kept[: len(self.state)]]
        start = np.zeros(space.size)
        start[space.places[: len(amplitudes)]] = amplitudes
        self._solve(space, start)

    def _solve(self, space: Space, start: Array) -> None:
        # The noise lets a state of another symmetry take over.
        start = start + 1e-2 * self._noise(space)
        tolerance = RANKING_TOLERANCE if self.sizes else TOLERANCE
        energy, state = Lanczos(tolerance).lowest(space, start, [], np.inf)
        assert state is not None
        self.space, self.energy, self.state = space, energy, state
        self.second_order = 0.0
        if not self.is_complete:
            self._outside = space.outside(state[:, None], energy, self.sizes[0] if self.sizes else 0)
            self.second_order = self._outside.second_order

    def _noise(self, space: Space) -> Array:
        """A random state that leans to the determinants of low energy."""
        height = space.diagonal - space.diagonal.min()
        noise = self.random.standard_normal(space.size) * np.exp(-4 * height / (np.median(height) or 1.0))
        return np.asarray(noise / np.linalg.norm(noise))


def _sizes(determinants: int) -> list[int]:
    """The sizes through which a space grows to `determinants`."""
    sizes = [determinants] * (1 + RESELECTIONS)
    while sizes[0] >= GROWTH_FACTOR * FIRST_SIZE:
        sizes.insert(0, sizes[0] // GROWTH_FACTOR)
    return sizes


def _first_space(model: SolverModel, up: int, down: int, size: int) -> Space:
    """Of the configurations at the Fermi level, those of least energy."""
    space = Space(model, *all_pairs(_reference_strings(model, up), _reference_strings(model, down)))
    scores = space.diagonal.max() - space.diagonal + 1e-9
    kept = np.flatnonzero(scores > threshold(scores, size // GROWTH_FACTOR + 1))[:size]
    up_strings, down_strings = space.strings
    return Space(model, up_strings[kept], down_strings[kept])


def _reference_strings(model: SolverModel, electrons: int) -> Array:
    """The occupied chain is full, the empty one empty, and the other electrons are anywhere between."""
    sites = np.argsort(model.shell, kind="stable").tolist()
    full = min(int(np.count_nonzero(model.shell < 0)), electrons)
    last = max(int(np.count_nonzero(model.shell <= 0)), electrons)
    between = all_strings(sites[full:last], electrons - full, MOST_FIRST_STRINGS)
    return np.uint64(string_of(sites[:full])) | between


# The states with one electron more or less, in a space that is chosen for their response.

# The space grows beyond that of c†ψ by this many times the ground state's determinants.
ADDED_SHARE = 2.0
# It does so in this many steps.
GROWTH_STEPS = 2
# Determinants are ranked by their amplitudes in the correction vector (H − E₀ + SHIFT)⁻¹ c†ψ.
SHIFT = 0.5
# For a ranking, these few iterations of conjugate gradients do.
ITERATIONS = 12


def excited(space: Space, state: Array, spin: int, sign: int) -> tuple[Space, Array]:
    """c†ψ, or cψ for `sign` −1, with a row for each cluster site, and the space that these span.

    `spin` is 0 for up and 1 for down.
    """
    own, other = space.strings[spin], space.strings[1 - spin]
    parts = []
    for site in range(space.model.cluster):
        bit = ONE << np.uint64(site)
        is_empty = (own & bit) == 0
        allowed = np.flatnonzero(is_empty if sign > 0 else ~is_empty)
        amplitudes = fermion_signs(own[allowed] & (bit - ONE)) * state[allowed]
        parts.append((own[allowed] ^ bit, other[allowed], np.full(len(allowed), site), amplitudes))
    changed, unchanged, sites, amplitudes = map(np.concatenate, zip(*parts, strict=True))
    # Both spins are alike in H, so the one that has changed may as well count as up.
    excited_space = Space(space.model, changed, unchanged)
    vectors = np.zeros((space.model.cluster, excited_space.size))
    vectors[sites, excited_space.places] = amplitudes
    return excited_space, vectors


def response(space: Space, vectors: Array, energy: float, determinants: int) -> Resolvent:
    """The resolvent between the rows of `vectors`, in their `space` and what their response adds to it."""
    if space.size == 0:
        return Resolvent(space, vectors)
    sites = space.model.sites
    up, down = (int(strings[0]).bit_count() for strings in space.strings)
    whole_sector = math.comb(sites, up) * math.comb(sites, down)
    if space.size < whole_sector <= (1 + ADDED_SHARE) * determinants:
        space = _joined(space, *all_pairs(all_strings(range(sites), up), all_strings(range(sites), down)))
        vectors = _embedded(vectors, space)
    goal = min(space.size + 0.9 * ADDED_SHARE * determinants, whole_sector)
    count = int(ADDED_SHARE * determinants / GROWTH_STEPS)
    correction = np.zeros_like(vectors)
    # A step adds one hop, so a long chain takes more steps.
    for _ in range(sites):
        if space.size >= goal:
            break
        correction = _correction_vectors(space, vectors, energy - SHIFT, correction)
        outside = space.outside(correction.T, energy - SHIFT, count)
        kept = outside.scores > threshold(outside.scores, count)
        if not kept.any():
            break
        space = _joined(space, outside.up[kept], outside.down[kept])
        vectors = _embedded(vectors, space)
        correction = _embedded(correction, space)
    return Resolvent(space, vectors)


def _joined(space: Space, up: Array, down: Array) -> Space:
    own_up, own_down = space.strings
    return Space(space.model, np.append(own_up, up), np.append(own_down, down))


def _embedded(vectors: Array, joined: Space) -> Array:
    """The rows of `vectors` in a space that was made by joining determinants to theirs."""
    larger = np.zeros((len(vectors), joined.size))
    larger[:, joined.places[: vectors.shape[1]]] = vectors
    return larger


def _correction_vectors(space: Space, vectors: Array, energy: float, guess: Array) -> Array:
    """Preconditioned conjugate gradients for (H − energy) x = v, with all rows as one system."""
    preconditioner = 1 / np.maximum(space.diagonal - energy, SHIFT)
    image = np.empty_like(vectors)
    space.apply_to_rows(guess, image)
    residual = vectors - image + energy * guess
    direction = preconditioner * residual
    size = np.vdot(residual, direction)
    for _ in range(ITERATIONS):
        space.apply_to_rows(direction, image)
        image -= energy * direction
        curvature = np.vdot(direction, image)
        if curvature <= 0:
            break
        guess += size / curvature * direction
        residual -= size / curvature * image
        scaled = np.multiply(preconditioner, residual, out=image)
        previous_size = size
        size = np.vdot(residual, scaled)
        direction *= size / previous_size
        direction += scaled
    return guess


# The solver, and its solution

# The occupations of one spin are the bits of one integer.
MOST_SITES = 64


class AsciSolver:
    """Selected configuration interaction, the paper's solver, for up to 64 sites of cluster and bath.

    Parameters
    ----------
    determinants : int, optional
        About how many determinants the ground state has.

    Examples
    --------
    >>> from hybfit.dmft import AsciSolver, Hubbard, iterate
    >>> *_, state = iterate(Hubbard((1, 1), U=4, lattice="bethe"), nbath=3, solver=AsciSolver(1000))
    >>> state.converged, state.solution.name
    (True, 'asci')
    """

    def __init__(self, determinants: int = DETERMINANTS) -> None:
        SolverOptions(determinants=determinants)
        self.determinants = int(determinants)

    def check(self, cluster: int, nbath: int) -> None:
        """Refuse a model that has too many sites, or would not fit into this machine's memory."""
        if cluster + nbath > MOST_SITES:
            raise InputError(
                f"{cluster} cluster and {nbath} bath sites are more than the {MOST_SITES} that asci takes",
                Remedy.other("choose a smaller cluster or bath"),
                Remedy.use(impurity_solver="dmrg"),
                code="limit-exceeded",
            )
        # G has two spaces, whose determinants each have some 30 elements of H and a few vectors per site.
        space = min(self.determinants, 4 ** (cluster + nbath)) * (2 + cluster / 2)
        need = 2 * space * (600 + 50 * cluster)
        check_memory(need, f"{self.determinants:,} determinants", Remedy.decrease("determinants"))

    def solve(self, impurity: Impurity) -> "AsciSolution":
        """The `Solution`, which also has `energy`, its `error`, and `electrons`."""
        self.check(len(impurity.hopping), impurity.bath.nbath)
        with single_thread():
            model = chains(impurity)
            sectors = lowest_sectors(
                model, lambda label: GrowingState(model, label, self.determinants), impurity.electrons
            )
            return AsciSolution(impurity, model, sectors, self.determinants)


class _SelectedState(NamedTuple):
    sector: GrowingState
    state: Array
    copies: int  # a state with more up than down electrons also stands for its mirror image


class AsciSolution(GreenFromTerms):
    """`energy` is variational, and `error` is the second-order energy of the determinants left out."""

    name = "asci"

    def __init__(
        self, impurity: Impurity, model: SolverModel, sectors: dict[Label, GrowingState], determinants: int
    ) -> None:
        grounds = [
            _SelectedState(sector, state, 2 if label.twice_spin else 1)
            for label, sector in sectors.items()
            for state in sector.degenerate_states()
        ]
        total = sum(ground.copies for ground in grounds)
        lowest = min(sectors, key=lambda label: sectors[label].energy)
        self.energy = model.core_energy + sectors[lowest].energy
        self.electrons = model.total_electrons(label.electrons for label in sectors)
        self.error = sectors[lowest].uncertainty
        self.size = determinants

        doubles = sum(copies * float(state**2 @ sector.space.doubles) for sector, state, copies in grounds)
        self.double_occupancy = doubles / (total * model.cluster)
        # The shape is (ground states, spins, cluster, cluster).
        occupations = np.array([ground.copies / total * _occupations(ground) for ground in grounds])
        occupation = occupations.sum(axis=0).mean(axis=0)
        self.density = 2 * float(occupation.trace()) / model.cluster

        invariance = Invariance.of(impurity, is_exact=not self.error)
        super().__init__(TOLERANCE, invariance, invariance.keeps_particle_hole(occupation))
        polarization = np.abs(occupations[0, 0] - occupations[0, 1]).max()
        spins_are_alike = total == 1 and polarization < 10 * max(invariance.tolerance, TOLERANCE)
        spins = (0,) if spins_are_alike else (0, 1)
        for sector, state, copies in grounds:
            for spin in spins:
                for sign in self.signs:
                    space, vectors = excited(sector.space, state, spin, sign)
                    resolvent = response(space, vectors, sector.energy, determinants)
                    self.terms.append(Term(copies / total / len(spins), sector.energy, sign, resolvent))


def _occupations(ground: _SelectedState) -> Array:
    """⟨c†_a c_b⟩ on the cluster, for each spin."""
    matrices = []
    for spin in (0, 1):
        _, holes = excited(ground.sector.space, ground.state, spin, -1)
        matrices.append(holes @ holes.T)
    return np.array(matrices)
