"""The exact solver at T = 0: G and the occupations, averaged over all ground states."""

import math

import numpy as np

from hybfit.core.arrays import Array, squared_norm
from hybfit.core.threads import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.basis import star
from hybfit.dmft.solvers.exact.fock import Hamiltonian, Sector, creation, occupations
from hybfit.dmft.solvers.exact.ground import Ground, GroundSearch
from hybfit.dmft.solvers.green import Excitations, Term
from hybfit.dmft.solvers.lanczos import BASIS, Resolvent
from hybfit.dmft.solvers.machine import check_memory


class ExactSolver:
    """Lanczos. `tolerance` bounds residuals and the last change of G. Levels within `degeneracy` are one."""

    def __init__(self, tolerance: float = 1e-7, degeneracy: float = 1e-6) -> None:
        self.tolerance = tolerance
        self._search = GroundSearch(tolerance, degeneracy)

    def check(self, cluster: int, nbath: int) -> None:
        """Refuse a model that would not fit into this machine's memory."""
        sites = cluster + nbath
        # The vectors of the largest sector that are alive at once, and a quarter more for temporaries.
        check_memory(
            10 * math.comb(sites, sites // 2) ** 2 * (BASIS + 10 + 6 * cluster),
            f"an exact solution of {cluster} cluster and {nbath} bath sites",
            "choose a smaller --cluster or bath, or another --impurity-solver",
        )

    def solve(self, impurity: Impurity) -> "ExactSolution":
        self.check(len(impurity.hopping), impurity.bath.nbath)
        with single_thread():
            model = star(impurity)
            hamiltonian = Hamiltonian(model.one_body, impurity.U, model.cluster)
            return ExactSolution(
                hamiltonian, self._search.grounds(hamiltonian), self.tolerance, model.constant
            )


class ExactSolution(Excitations):
    name, error = "exact", 0.0

    def __init__(
        self, hamiltonian: Hamiltonian, grounds: list[Ground], tolerance: float, constant: float
    ) -> None:
        super().__init__(tolerance)
        self.energy = constant + min(each.energy for each in grounds)
        self.size = max(each.sector.size for each in grounds)
        self.density = self.double_occupancy = 0.0
        sites, cluster = hamiltonian.sites, hamiltonian.cluster
        sectors: dict[tuple[int, int], Sector] = {}
        for weight, ground in _multiplets(sites, grounds):
            up, down = ground.sector.up, ground.sector.down
            state = ground.state.reshape(ground.sector.shape)
            self.double_occupancy += (
                weight * float((state**2 * hamiltonian.double_occupancy(up, down)).sum()) / cluster
            )
            # Both spins of a state with ψ = ±ψᵀ are alike.
            spins = [(up, down, state)] + [(down, up, state.T)] * (up != down)
            for own, other, matrix in spins:
                share = weight / len(spins)
                self.density += (
                    2 * share * float((matrix**2).sum(1) @ occupations(sites, own)[:, :cluster].mean(1))
                )
                for sign in (sign for sign in (1, -1) if 0 <= own + sign <= sites):
                    operators = [creation(sites, min(own, own + sign), site) for site in range(cluster)]
                    vectors = np.array(
                        [((each if sign > 0 else each.T) @ matrix).ravel() for each in operators]
                    )
                    if (own + sign, other) not in sectors:
                        sectors[own + sign, other] = Sector(hamiltonian, own + sign, other)
                    resolvent = Resolvent(sectors[own + sign, other], vectors)
                    self.terms.append(Term(share, ground.energy, sign, resolvent))


def _multiplets(sites: int, grounds: list[Ground]) -> list[tuple[float, Ground]]:
    """Ground states of definite spin, each with its share 2S + 1 of the whole."""
    if len(grounds) == 1:
        return [(1.0, grounds[0])]
    found = []
    for sector in dict.fromkeys(each.sector for each in grounds):
        members = [each for each in grounds if each.sector is sector]
        states = np.array([each.state for each in members])
        raised = np.array([_raise_spin(sites, sector, state) for state in states])
        values, turn = np.linalg.eigh(raised @ raised.T)
        # S² = S⁻S⁺ + S_z (S_z + 1), and 2S + 1 = √(4S² + 1).
        counts = np.round(np.sqrt(4 * values + (sector.up - sector.down + 1) ** 2))
        for count, mixture in zip(counts.tolist(), turn.T, strict=True):
            state = mixture @ states
            energy = float(mixture**2 @ [each.energy for each in members])
            found.append((count, Ground(energy, sector, state / squared_norm(state) ** 0.5)))
    total = sum(count for count, _ in found)
    return [(count / total, ground) for count, ground in found]


def _raise_spin(sites: int, sector: Sector, state: Array) -> Array:
    if sector.up == sites or sector.down == 0:
        return np.zeros(1)
    matrix = state.reshape(sector.shape)
    terms = (
        creation(sites, sector.up, i) @ matrix @ creation(sites, sector.down - 1, i) for i in range(sites)
    )
    return np.ravel(sum(terms))
