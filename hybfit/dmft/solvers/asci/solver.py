"""The solver, which loads its compiled parts only once it is used."""

from typing import TYPE_CHECKING

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import whole_number
from hybfit.core.threads import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.solvers.basis import Model, chains
from hybfit.dmft.solvers.green import Excitations, Term
from hybfit.dmft.solvers.invariance import Invariance
from hybfit.dmft.solvers.machine import check_memory
from hybfit.dmft.solvers.sectors import Label, lowest_sectors
from hybfit.errors import InputError

if TYPE_CHECKING:
    from hybfit.dmft.solvers.asci.ground import Growth

DETERMINANTS, MOST_SITES = 100_000, 64
# Residuals and the error of G within the chosen spaces, and the distance at which levels are one.
TOLERANCE, DEGENERACY = 1e-7, 1e-6


class AsciSolver:
    """Selected CI with about `determinants` in the ground state, for up to 64 sites."""

    def __init__(self, determinants: int = DETERMINANTS) -> None:
        self.determinants = whole_number("determinants", determinants, 10)

    def check(self, cluster: int, nbath: int) -> None:
        if cluster + nbath > MOST_SITES:
            raise InputError(
                f"{cluster} cluster and {nbath} bath sites are more than the {MOST_SITES} that asci takes: "
                "choose a smaller --cluster or bath, or --impurity-solver dmrg"
            )
        # Two spaces for G, each with some 30 elements of H and a few vectors for every site in a row.
        count = min(self.determinants, 4 ** (cluster + nbath))
        need = count * (2 + cluster / 2) * 2 * (600 + 50 * cluster)
        check_memory(need, f"{self.determinants:,} determinants", "lower --determinants")

    def solve(self, impurity: Impurity) -> "AsciSolution":
        from hybfit.dmft.solvers.asci.ground import Growth

        self.check(len(impurity.hopping), impurity.bath.nbath)
        with single_thread():
            model = chains(impurity)
            sectors = lowest_sectors(
                model, lambda label: Growth(model, label, self.determinants, TOLERANCE), DEGENERACY
            )
            return AsciSolution(impurity, model, sectors, self.determinants)


class AsciSolution(Excitations):
    """`energy` is variational, and `error` the second-order energy of the determinants left out."""

    name = "asci"

    def __init__(
        self, impurity: Impurity, model: Model, sectors: dict[Label, "Growth"], determinants: int
    ) -> None:
        from hybfit.dmft.solvers.asci.excited import excited, response

        # A sector with more up than down electrons also stands for its mirror image.
        members = [
            (1 + (label[1] > 0), each, state)
            for label, each in sectors.items()
            for state in each.states(DEGENERACY)
        ]
        total, lowest = (
            sum(count for count, _, _ in members),
            min(sectors.values(), key=lambda each: each.energy),
        )
        self.energy, self.error, self.size = model.constant + lowest.energy, lowest.doubt, determinants
        self.double_occupancy = sum(
            count * float(state**2 @ each.space.doubles) for count, each, state in members
        ) / (total * model.cluster)
        occupations = [
            [count / total * _gram(excited(each.space, state, spin, -1)[1]) for spin in (0, 1)]
            for count, each, state in members
        ]
        occupation = np.mean(np.sum(occupations, axis=0), axis=0)
        self.density = 2 * float(occupation.trace()) / model.cluster
        invariance = Invariance.of(impurity, is_exact=not self.error)
        super().__init__(TOLERANCE, invariance, invariance.keeps_mirror(occupation))
        for (count, each, state), (up, down) in zip(members, occupations, strict=True):
            alike = (
                count == 1
                and len(members) == 1
                and np.abs(up - down).max() < 10 * max(invariance.tolerance, TOLERANCE)
            )
            spins = (0,) if alike else (0, 1)
            for spin in spins:
                for sign in (1,) if self.mirrored else (1, -1):
                    found = response(*excited(each.space, state, spin, sign), each.energy, determinants)
                    self.terms.append(Term(count / total / len(spins), each.energy, sign, found))


def _gram(vectors: Array) -> Array:
    return vectors @ vectors.T
