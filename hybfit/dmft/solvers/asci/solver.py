"""Selected CI as an impurity solver. Its compiled parts are loaded only once it is used."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.basis import Model, chains
from hybfit.dmft.solvers.green import GreenFromTerms, Term
from hybfit.dmft.solvers.invariance import Invariance
from hybfit.dmft.solvers.machine import check_memory
from hybfit.dmft.solvers.sectors import Label, lowest_sectors
from hybfit.errors import InputError
from hybfit.options.dmft import DETERMINANTS, SolverOptions
from hybfit.remedies import Remedy

if TYPE_CHECKING:
    from hybfit.dmft.solvers.asci.ground import GrowingState

# The occupations of one spin are the bits of one integer.
MOST_SITES = 64
# The largest residual of a state, and the largest error of G, within the chosen spaces.
TOLERANCE = 1e-7
# States within this energy of the lowest are ground states too.
DEGENERACY = 1e-6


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
        from hybfit.dmft.solvers.asci.ground import GrowingState

        self.check(len(impurity.hopping), impurity.bath.nbath)
        with single_thread():
            model = chains(impurity)
            sectors = lowest_sectors(
                model,
                lambda label: GrowingState(model, label, self.determinants, TOLERANCE),
                DEGENERACY,
                model.active_electrons(impurity.electrons),
            )
            return AsciSolution(impurity, model, sectors, self.determinants)


class _GroundState(NamedTuple):
    sector: "GrowingState"
    state: Array
    copies: int  # a state with more up than down electrons also stands for its mirror image


class AsciSolution(GreenFromTerms):
    """`energy` is variational, and `error` is the second-order energy of the determinants left out."""

    name = "asci"

    def __init__(
        self, impurity: Impurity, model: Model, sectors: dict[Label, "GrowingState"], determinants: int
    ) -> None:
        from hybfit.dmft.solvers.asci.excited import excited, response

        grounds = [
            _GroundState(sector, state, 2 if label.twice_spin else 1)
            for label, sector in sectors.items()
            for state in sector.degenerate_states(DEGENERACY)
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


def _occupations(ground: _GroundState) -> Array:
    """⟨c†_a c_b⟩ on the cluster, for each spin."""
    from hybfit.dmft.solvers.asci.excited import excited

    matrices = []
    for spin in (0, 1):
        _, holes = excited(ground.sector.space, ground.state, spin, -1)
        matrices.append(holes @ holes.T)
    return np.array(matrices)
