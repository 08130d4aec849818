"""The solver, which loads block2 only once it is used."""

from functools import cached_property
from importlib.util import find_spec

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import whole_number
from hybfit.core.threads import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.basis import chains
from hybfit.dmft.solvers.dmrg.engine import engine, stack_bytes
from hybfit.dmft.solvers.dmrg.ground import Sweeps
from hybfit.dmft.solvers.dmrg.response import Ground, poles
from hybfit.dmft.solvers.green import Excitations, Term
from hybfit.dmft.solvers.invariance import Invariance
from hybfit.dmft.solvers.machine import check_memory
from hybfit.dmft.solvers.sectors import lowest_sectors
from hybfit.errors import InputError

BOND_DIMENSION, MOST_SITES = 64, 256
# Levels this close are one.
DEGENERACY = 1e-6


class DmrgSolver:
    """Spin-adapted DMRG with `bond_dimension` multiplets. It needs block2, from the extra `dmrg`."""

    def __init__(self, bond_dimension: int = BOND_DIMENSION) -> None:
        self.bond_dimension = whole_number("bond-dimension", bond_dimension, 2)
        if find_spec("block2") is None:
            raise InputError(
                "the DMRG solver needs block2, from the extra hybfit[dmrg]: "
                'pip install ".[dmrg]" in the checkout'
            )

    def check(self, cluster: int, nbath: int) -> None:
        if cluster + nbath > MOST_SITES:
            raise InputError(f"{cluster} cluster and {nbath} bath sites: the limit of dmrg is {MOST_SITES}")
        need = 3 * stack_bytes(cluster + nbath, cluster, self.bond_dimension)
        check_memory(need, f"a bond dimension of {self.bond_dimension:,}", "lower --bond-dimension")

    def solve(self, impurity: Impurity) -> "DmrgSolution":
        self.check(len(impurity.hopping), impurity.bath.nbath)
        return DmrgSolution(impurity, self.bond_dimension)


class DmrgSolution(Excitations):
    """`energy` is variational, and `error` its distance from the extrapolation to no discarded weight."""

    name = "dmrg"

    def __init__(self, impurity: Impurity, bond_dimension: int, for_spectra: bool = False) -> None:
        self.impurity, self.size, self.for_spectra = impurity, bond_dimension, for_spectra
        model = chains(impurity)
        # No bond of a short chain can hold more.
        bond_dimension = min(bond_dimension, 4 ** min(model.sites // 2 + 2, 16))
        with single_thread(), engine(model, bond_dimension) as work:
            sectors = lowest_sectors(model, lambda label: Sweeps(work, label, bond_dimension), DEGENERACY)
            grounds = [
                Ground(state, work.mean(state, state, work.hamiltonian), label[1], work.occupation(state))
                for label, each in sectors.items()
                for state in each.states(bond_dimension, DEGENERACY)
            ]
            lowest = min(sectors.values(), key=lambda each: each.energy)
            self.energy, self.error = model.constant + lowest.energy, lowest.doubt
            shares = np.array([each.spin + 1 for each in grounds]) / sum(each.spin + 1 for each in grounds)
            occupation = np.tensordot(shares, [each.occupation for each in grounds], 1)
            self.density = 2 * float(occupation.trace()) / model.cluster
            self.double_occupancy = float(shares @ [work.double_occupancy(each.state) for each in grounds])
            invariance = Invariance.of(impurity, is_exact=not self.error)
            super().__init__(0.0, invariance, invariance.keeps_mirror(occupation))
            self.terms = [
                Term(
                    share, ground.energy, sign, poles(work, ground, sign, block, bond_dimension, for_spectra)
                )
                for share, ground in zip(shares.tolist(), grounds, strict=True)
                for sign in ((1,) if self.mirrored else (1, -1))
                for block in invariance.blocks()
            ]

    @cached_property
    def _for_spectra(self) -> "DmrgSolution":
        """The states have gone with the scratch files, so they are found again."""
        return DmrgSolution(self.impurity, self.size, for_spectra=True)

    def green(self, z: Array) -> Array:
        return self._for_spectra.green(z) if np.real(z).any() and not self.for_spectra else super().green(z)
