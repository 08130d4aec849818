"""The density-matrix renormalization group, on block2 (Zhai et al., 2023), which loads only when used."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec

import numpy as np

from hybfit.core.arrays import Array, compose
from hybfit.core.limits import check_memory
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.green import GreenFromTerms, Invariance, Term
from hybfit.dmft.solvers.model import DEGENERACY, Label, SolverModel, chains, lowest_sectors
from hybfit.dmft.solvers.mps import Engine, Mps, running_engine, stack_bytes
from hybfit.errors import InputError, Remedy
from hybfit.options.dmft import BOND_DIMENSION, SolverOptions

# The lowest states of one sector, at a bond dimension that doubles from step to step.

# Sectors are first compared at about this bond dimension.
FIRST_BOND_DIMENSION = 16
# The limit on the sweeps at each bond dimension. A short chain gets three times as many.
SWEEPS = 6
# A discarded weight under this is rounding, and the state is exact.
NOTHING_DISCARDED = 1e-14
# Sweeps never go on for a change in energy below this.
FINEST_ACCURACY = 1e-11
# Before there are two steps to extrapolate from, the energy is off by about this times the discarded weight.
ENERGY_PER_WEIGHT = 500.0
# The excess energy goes as this power of the discarded weight. Its slope falls with every doubling, so a
# straight line would overstate it.
EXTRAPOLATION_POWER = 1.2


class SweptState:
    """The lowest state of a sector that is orthogonal to `others`, as a `SectorState` for the ground state.

    `energy` is variational, and `uncertainty` is its distance from that at no discarded weight.
    """

    def __init__(
        self, engine: Engine, label: Label, bond_dimension: int, others: list[Mps] | None = None
    ) -> None:
        self.engine = engine
        self.label = label
        self.bond_dimension = bond_dimension
        self.others = others or []
        self.dimensions = _dimensions(bond_dimension)
        self.state = engine.random_state(label, self.dimensions[0])
        self.energy = 0.0
        self.discarded_weight = 0.0
        self.uncertainty = 0.0
        self.advance()

    @property
    def estimate(self) -> float:
        return self.energy - self.uncertainty

    def advance(self) -> bool:
        if not self.dimensions:
            return False
        dimension = self.dimensions.pop(0)
        last_energy, last_weight = self.energy, self.discarded_weight
        sweeps = 3 * SWEEPS if self.engine.is_short else SWEEPS
        accuracy = self._first_accuracy()
        while True:
            self.energy, self.discarded_weight = self.engine.minimise(
                self.state, dimension, sweeps, accuracy, self.others
            )
            self.uncertainty = _excess_energy(last_energy - self.energy, last_weight, self.discarded_weight)
            # The sweeps must converge further than the truncation lets the energy be right.
            if accuracy <= max(self.uncertainty, FINEST_ACCURACY):
                break
            accuracy = max(0.1 * self.uncertainty, FINEST_ACCURACY)
        if self.engine.is_short and self.uncertainty == 0:
            self.dimensions = []
        return True

    def _first_accuracy(self) -> float:
        if self.engine.is_short:
            return FINEST_ACCURACY
        if self.discarded_weight == 0:
            return 1e-3
        return min(max(1e-2 * self.uncertainty, FINEST_ACCURACY), 1e-4)

    def degenerate_states(self) -> list[Mps]:
        """All the states of the sector that share its lowest energy."""
        found = [self.state]
        while len(found) < _multiplets(self.engine.model.sites, self.label):
            ceiling = self.energy + DEGENERACY
            rival = SweptState(self.engine, self.label, self.bond_dimension, list(found))
            while rival.estimate - rival.uncertainty <= ceiling:
                if not rival.advance():
                    break
            if rival.energy > ceiling:
                break
            if rival.energy < self.energy - DEGENERACY - self.uncertainty:
                self.state, self.energy, self.uncertainty = rival.state, rival.energy, rival.uncertainty
                found = []
            elif self.uncertainty:
                # Truncated states are not told apart so finely. The symmetries supply a partner.
                break
            found.append(rival.state)
        return found


def _dimensions(last: int) -> list[int]:
    """The bond dimensions through which a state grows."""
    dimensions = [last]
    while dimensions[0] >= 2 * FIRST_BOND_DIMENSION:
        dimensions.insert(0, dimensions[0] // 2)
    # The extrapolation needs a second point, but a start that is much smaller gets trapped.
    if len(dimensions) == 1 and last > 8:
        dimensions.insert(0, max(last // 2, 8))
    return dimensions


def _excess_energy(gain: float, last_weight: float, weight: float) -> float:
    """What is left to gain, after `gain` has brought the discarded weight from `last_weight` to `weight`."""
    if weight <= NOTHING_DISCARDED:
        return 0.0
    if last_weight <= 1.2 * weight:
        return ENERGY_PER_WEIGHT * weight
    return max(gain / ((last_weight / weight) ** EXTRAPOLATION_POWER - 1), weight)


def _multiplets(sites: int, label: Label) -> int:
    """The number of spin multiplets in a sector, by Weyl's formula."""
    electrons, twice_spin = label
    lower = math.comb(sites + 1, (electrons - twice_spin) // 2)
    upper = math.comb(sites + 1, (electrons + twice_spin) // 2 + 1)
    return (twice_spin + 1) * lower * upper // (sites + 1)


# G as a sum of poles, from H in the span of c†ψ and a few of its images (H − E₀ + s)⁻¹ c†ψ.
#
# That needs only real arithmetic, is causal, and is good at every imaginary frequency. A spectrum needs
# images that are filtered to real energies as well.

# The shifts s, in units of a sixteenth of the band that the excitations span.
SHIFTS = (8.0, 2.0, 0.3)
# A short chain can afford enough of them to be exact.
SHIFTS_FOR_SHORT_CHAINS = (16.0, 5.0, 1.6, 0.5, 0.15, 0.05, 0.02)
# The number of real energies to which the states of a spectrum are filtered.
FILTERS = 6
# Directions of the span with less weight than this are the rounding of its overlaps.
LINEAR_DEPENDENCE = 1e-12
# An orbital with less room than this for an electron, or for a hole, is quite full or empty.
LEAST_WEIGHT = 1e-10


@dataclass(frozen=True, eq=False)
class PoleResponse:
    """A `Response` that is a sum of poles."""

    energies: Array
    amplitudes: Array  # shape (poles, cluster sites)
    error: float = 0.0

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool) -> Array:
        return (self.amplitudes.T / (z[:, None, None] - self.energies)) @ self.amplitudes


@dataclass(frozen=True, eq=False)
class MpsState:
    state: Mps
    energy: float
    label: Label
    occupation: Array  # ⟨c†_a c_b⟩ on the cluster, for one spin


@dataclass(frozen=True, eq=False)
class Excitation:
    """An electron that is added to a ground state, or with `sign` −1 taken from it."""

    engine: Engine
    ground: MpsState
    sign: int
    bond_dimension: int
    for_spectra: bool

    def poles(self, orbitals: Array) -> PoleResponse:
        """The response in the columns of `orbitals`, which symmetry keeps apart from the other orbitals."""
        cluster = len(orbitals)
        occupation = self.ground.occupation
        room = np.eye(cluster) - occupation if self.sign > 0 else occupation
        weight = orbitals.T @ room @ orbitals
        # block2 holds no state of norm zero, so orbitals without any response are left out.
        values, vectors = np.linalg.eigh(weight)
        if values[0] < LEAST_WEIGHT:
            responds = values >= LEAST_WEIGHT
            orbitals, weight = orbitals @ vectors[:, responds], np.diag(values[responds])
        parts = [self._poles_with_spin(orbitals, twice_spin) for twice_spin in self._final_spins()]
        if not parts or not orbitals.size:
            return PoleResponse(np.zeros(0), np.zeros((0, cluster)))
        energies, amplitudes = map(np.concatenate, zip(*parts, strict=True))
        # Truncation loses a little of the weight, which would give Σ a term that grows as ω.
        restoring = _power(amplitudes.T @ amplitudes, -0.5) @ _power(weight, 0.5)
        return PoleResponse(energies, amplitudes @ restoring @ orbitals.T)

    def _final_spins(self) -> list[int]:
        """Twice the spins that the excited states can have."""
        electrons, twice_spin = self.ground.label
        spins = (twice_spin - 1, twice_spin + 1)
        return [spin for spin in spins if Label(electrons + self.sign, spin).exists(self.engine.model.sites)]

    def _poles_with_spin(self, orbitals: Array, twice_spin: int) -> tuple[Array, Array]:
        """The energies of H in the span, and their amplitudes with shape (energies, orbitals)."""
        size = orbitals.shape[1]
        states, places = self._spanning_states(orbitals, twice_spin)
        if not states:
            return np.zeros(0), np.zeros((0, size))
        overlaps, hamiltonian = self.engine.matrices(states)
        basis = _orthonormal_basis(overlaps)
        energies, vectors = np.linalg.eigh(basis.T @ (hamiltonian - self.ground.energy * overlaps) @ basis)
        amplitudes = np.zeros((len(energies), size))
        amplitudes[:, list(places)] = (basis @ vectors).T @ overlaps[:, list(places.values())]
        return self.ground.energy + energies, amplitudes

    def _spanning_states(self, orbitals: Array, twice_spin: int) -> tuple[list[Mps], dict[int, int]]:
        """The states, and for each orbital that responds the place of its c†ψ among them."""
        engine, dimension = self.engine, self.bond_dimension
        band = _bandwidth(engine.model)
        operators = [engine.shifted_hamiltonian(shift - self.ground.energy) for shift in self._shifts(band)]
        states: list[Mps] = []
        places = {}
        for index, orbital in enumerate(orbitals.T):
            excited = engine.excite(self.ground.state, orbital, self.sign, twice_spin, dimension)
            if excited is None:
                continue
            places[index] = len(states)
            states.append(excited)
            for operator in operators:
                states.append(engine.solve(operator, excited, guess=states[-1], bond_dimension=dimension))
            if self.for_spectra:
                for energy in 0.7 * band * np.arange(1, FILTERS + 1) / FILTERS:
                    states.append(
                        engine.filtered(operators[-1], excited, energy, 0.5 * band / FILTERS, dimension)
                    )
        return states, places

    def _shifts(self, band: float) -> Array:
        if band == 0:
            return np.ones(1)
        return band / 16 * np.array(SHIFTS_FOR_SHORT_CHAINS if self.engine.is_short else SHIFTS)


def _bandwidth(model: SolverModel) -> float:
    """About how far the excitations reach: U, and eight times the largest hopping of a cluster site."""
    hoppings = model.one_body - np.diag(model.one_body.diagonal())
    return abs(model.U) + 8 * float(np.abs(hoppings[: model.cluster]).max(initial=0))


def _orthonormal_basis(overlaps: Array) -> Array:
    """The coefficients, in columns, of orthonormal combinations of states that have these overlaps."""
    lengths = np.sqrt(overlaps.diagonal())
    values, vectors = np.linalg.eigh(overlaps / lengths / lengths[:, None])
    independent = values > LINEAR_DEPENDENCE
    return np.asarray((vectors / lengths[:, None])[:, independent] / np.sqrt(values[independent]))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return compose(np.maximum(values, 1e-14) ** exponent, vectors)


# The solver, and its solution

# The stated limit on the sites of cluster and bath.
MOST_SITES = 256


class DmrgSolver:
    """Spin-adapted DMRG, for up to 256 sites of cluster and bath. It needs block2, from the extra `dmrg`.

    Parameters
    ----------
    bond_dimension : int, optional
        The number of spin multiplets that each bond keeps.

    Examples
    --------
    A half-filled site with U = 4 and one bath level at zero has the energy −1 − √(1 + 4V²):

    >>> import numpy as np
    >>> from hybfit import Bath
    >>> from hybfit.dmft import DmrgSolver, Impurity
    >>> solution = DmrgSolver(16).solve(Impurity(np.array([[-2.0]]), 4.0, Bath([0.0], [0.5])))
    >>> round(solution.energy, 6)
    -2.414214
    """

    def __init__(self, bond_dimension: int = BOND_DIMENSION) -> None:
        SolverOptions(bond_dimension=bond_dimension)
        self.bond_dimension = int(bond_dimension)
        if find_spec("block2") is None:
            raise InputError(
                "the DMRG solver needs block2, from the extra hybfit[dmrg]",
                Remedy.other('run pip install ".[dmrg]" in the checkout'),
                code="missing-package",
            )

    def check(self, cluster: int, nbath: int) -> None:
        """Refuse a model that has too many sites, or would not fit into this machine's memory."""
        if cluster + nbath > MOST_SITES:
            raise InputError(
                f"{cluster} cluster and {nbath} bath sites: the limit of dmrg is {MOST_SITES}",
                code="limit-exceeded",
            )
        need = 3 * stack_bytes(cluster + nbath, cluster, self.bond_dimension)
        check_memory(need, f"a bond dimension of {self.bond_dimension:,}", Remedy.decrease("bond_dimension"))

    def solve(self, impurity: Impurity) -> "DmrgSolution":
        """The `Solution`, which also has `energy`, its `error`, and `electrons`."""
        self.check(len(impurity.hopping), impurity.bath.nbath)
        return DmrgSolution(impurity, self.bond_dimension)


class DmrgSolution(GreenFromTerms):
    """`energy` is variational, and `error` is its distance from the extrapolation to no discarded weight."""

    name = "dmrg"

    def __init__(self, impurity: Impurity, bond_dimension: int, for_spectra: bool = False) -> None:
        self.impurity = impurity
        self.size = bond_dimension
        self.for_spectra = for_spectra
        model = chains(impurity)
        # No bond of a short chain can hold more than this.
        bond_dimension = min(bond_dimension, 4 ** min(model.sites // 2 + 2, 16))
        with single_thread(), running_engine(model, bond_dimension) as engine:
            grounds = self._find_ground_states(engine, bond_dimension)
            multiplicities = np.array([ground.label.twice_spin + 1 for ground in grounds])
            shares = multiplicities / multiplicities.sum()
            occupation = np.tensordot(shares, [ground.occupation for ground in grounds], 1)
            self.density = 2 * float(occupation.trace()) / model.cluster
            self.double_occupancy = float(
                shares @ [engine.double_occupancy(ground.state) for ground in grounds]
            )

            invariance = Invariance.of(impurity, is_exact=not self.error)
            super().__init__(0.0, invariance, invariance.keeps_particle_hole(occupation))
            for share, ground in zip(shares.tolist(), grounds, strict=True):
                for sign in self.signs:
                    excitation = Excitation(engine, ground, sign, bond_dimension, for_spectra)
                    for orbitals in invariance.blocks():
                        self.terms.append(Term(share, ground.energy, sign, excitation.poles(orbitals)))

    def _find_ground_states(self, engine: Engine, bond_dimension: int) -> list[MpsState]:
        """This also sets `energy`, `error` and `electrons`."""
        model = engine.model
        sectors = lowest_sectors(
            model, lambda label: SweptState(engine, label, bond_dimension), self.impurity.electrons
        )
        grounds = []
        for label, sector in sectors.items():
            for state in sector.degenerate_states():
                energy = engine.matrix_element(state, engine.hamiltonian, state)
                grounds.append(MpsState(state, energy, label, engine.occupation(state)))
        lowest = min(sectors.values(), key=lambda sector: sector.energy)
        self.energy = model.core_energy + lowest.energy
        self.electrons = model.total_electrons(label.electrons for label in sectors)
        self.error = lowest.uncertainty
        return grounds

    @cached_property
    def _solution_for_spectra(self) -> "DmrgSolution":
        """The states have gone with the scratch files, so they are found again."""
        return DmrgSolution(self.impurity, self.size, for_spectra=True)

    def green(self, z: Array) -> Array:
        if np.real(z).any() and not self.for_spectra:
            return self._solution_for_spectra.green(z)
        return super().green(z)
