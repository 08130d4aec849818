"""DMRG as an impurity solver. block2 is loaded only once it is used."""

from functools import cached_property
from importlib.util import find_spec

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.basis import chains
from hybfit.dmft.solvers.dmrg.engine import Engine, running_engine, stack_bytes
from hybfit.dmft.solvers.dmrg.ground import SweptState
from hybfit.dmft.solvers.dmrg.response import Excitation, GroundState
from hybfit.dmft.solvers.green import GreenFromTerms, Term
from hybfit.dmft.solvers.invariance import Invariance
from hybfit.dmft.solvers.machine import check_memory
from hybfit.dmft.solvers.sectors import lowest_sectors
from hybfit.errors import InputError
from hybfit.options.dmft import BOND_DIMENSION, SolverOptions
from hybfit.remedies import Remedy

# The stated limit on the sites of cluster and bath.
MOST_SITES = 256
# States within this energy of the lowest are ground states too.
DEGENERACY = 1e-6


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

    def _find_ground_states(self, engine: Engine, bond_dimension: int) -> list[GroundState]:
        """This also sets `energy`, `error` and `electrons`."""
        model = engine.model
        sectors = lowest_sectors(
            model,
            lambda label: SweptState(engine, label, bond_dimension),
            DEGENERACY,
            model.active_electrons(self.impurity.electrons),
        )
        grounds = []
        for label, sector in sectors.items():
            for state in sector.degenerate_states(DEGENERACY):
                energy = engine.matrix_element(state, engine.hamiltonian, state)
                grounds.append(GroundState(state, energy, label, engine.occupation(state)))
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
