"""The exact solver at T = 0: G and the occupations, averaged over all ground states."""

import math

import numpy as np

from hybfit.core.arrays import Array, squared_norm
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.basis import Model, star
from hybfit.dmft.solvers.exact.fock import Hamiltonian, Sector, creation, occupations
from hybfit.dmft.solvers.exact.ground import GroundSearch, GroundState
from hybfit.dmft.solvers.green import GreenFromTerms, Term
from hybfit.dmft.solvers.lanczos import BASIS_SIZE
from hybfit.dmft.solvers.machine import check_memory
from hybfit.dmft.solvers.resolvent import Resolvent
from hybfit.remedies import Remedy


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

    def __init__(self, tolerance: float = 1e-7, degeneracy: float = 1e-6) -> None:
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
        self, model: Model, hamiltonian: Hamiltonian, grounds: list[GroundState], tolerance: float
    ) -> None:
        super().__init__(tolerance)
        self.energy = model.core_energy + min(ground.energy for ground in grounds)
        self.electrons = model.total_electrons(ground.label.electrons for ground in grounds)
        self.size = max(ground.sector.size for ground in grounds)
        self.density = 0.0
        self.double_occupancy = 0.0
        self._hamiltonian = hamiltonian
        self._sectors: dict[tuple[int, int], Sector] = {}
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
                self._sectors[own + sign, other] = Sector(self._hamiltonian, own + sign, other)
            self.terms.append(Term(share, energy, sign, Resolvent(self._sectors[own + sign, other], vectors)))


def _multiplets(sites: int, grounds: list[GroundState]) -> list[tuple[float, GroundState]]:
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
            found.append((multiplicity, GroundState(energy, sector, state / squared_norm(state) ** 0.5)))
    total = sum(multiplicity for multiplicity, _ in found)
    return [(multiplicity / total, ground) for multiplicity, ground in found]


def _raise_spin(sites: int, sector: Sector, state: Array) -> Array:
    """S⁺ψ, up to a sign."""
    if sector.up == sites or sector.down == 0:
        return np.zeros(1)
    matrix = state.reshape(sector.shape)
    terms = (
        creation(sites, sector.up, site) @ matrix @ creation(sites, sector.down - 1, site)
        for site in range(sites)
    )
    return np.ravel(sum(terms))
