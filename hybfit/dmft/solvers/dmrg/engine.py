"""All that speaks to block2: spin-adapted matrix product states of one model, in a scratch folder.

block2 keeps its memory and its folder in global state, so one engine at a time is at work.
"""

import itertools
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.basis import Model
from hybfit.dmft.solvers.machine import cores
from hybfit.dmft.solvers.sectors import Label

State = Any  # a matrix product state of block2
# A chain of at most so many sites is solved to rounding. At these bond dimensions more threads gain nothing.
SHORT, MOST_THREADS = 8, 4
_lock = threading.Lock()


def stack_bytes(sites: int, cluster: int, bond_dimension: int) -> int:
    """Room for the operators of a few blocks, of which each has some for every hop across it."""
    return 2**28 + 400 * min(bond_dimension, 4 ** min(sites // 2, 16)) ** 2 * (8 * cluster + 4)


@contextmanager
def engine(model: Model, bond_dimension: int) -> Iterator["Engine"]:
    """The folder goes when the work ends, however it ends."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    with _lock:
        folder = tempfile.mkdtemp(prefix="hybfit-dmrg-")
        try:
            stack = stack_bytes(model.sites, model.cluster, bond_dimension)
            threads = min(cores(), MOST_THREADS) if model.sites > SHORT else 1
            driver = DMRGDriver(stack, folder + os.sep, symm_type=SymmetryTypes.SU2, n_threads=threads)
            yield Engine(driver, model)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def site_order(model: Model) -> list[int]:
    """Far occupied shells, then each cluster site between its first-shell partners, then far empty shells."""

    def place(site: int) -> tuple[int, int, int, int]:
        shell = int(model.shell[site])
        return shell * (abs(shell) > 1), int(model.anchor[site]), shell, site

    return sorted(range(model.sites), key=place)


class Engine:
    def __init__(self, driver: Any, model: Model) -> None:
        self.driver, self.model, self.tags = driver, model, itertools.count()
        order = site_order(model)
        # block2 needs three sites. Those added are far too high to hold an electron.
        self.length = max(model.sites, 3)
        self.one_body = np.diag(np.full(self.length, 10 * (np.abs(model.one_body).sum() + abs(model.U) + 1)))
        self.one_body[: model.sites, : model.sites] = model.one_body[order][:, order]
        self.places, self.shells = np.argsort(order)[: model.cluster].tolist(), model.shell[order]
        driver.initialize_system(n_sites=self.length, n_elec=2, spin=0)
        self.hamiltonian, self.identity = self.shifted(0.0), driver.get_identity_mpo()

    def shifted(self, constant: float) -> Any:
        """H + constant."""
        builder = self.driver.expr_builder()
        for first, second in np.argwhere(self.one_body).tolist():
            builder.add_term("(C+D)0", [first, second], 2**0.5 * self.one_body[first, second])
        for place in self.places if self.model.U else ():
            builder.add_term("((C+(C+D)0)1+D)0", [place] * 4, self.model.U)
        # A constant as a term of its own, so that H has one even where all else vanishes.
        builder.add_term("", [], constant or 1e-12)
        return self.driver.get_mpo(builder.finalize(), cutoff=1e-20)

    def start(self, label: Label, bond_dimension: int) -> State:
        """A random state. Its spin is coupled to a singlet with a fictitious one at the left end."""
        electrons, spin = label
        quantum = self.driver.bw.SX
        self.driver.bw.b.Random.rand_seed(1 + next(self.tags))
        occupations = None
        if self.model.sites > SHORT:
            expected = np.interp(self.shells, [-2, -1, 0, 1, 2], [1.99, 1.9, 1, 0.1, 0.01])
            middle = np.abs(self.shells) <= 1
            expected[middle] += (electrons - expected.sum()) / middle.sum()
            occupations = np.clip(expected, 0.01, 1.99).tolist()
        return self.driver.get_random_mps(
            self._tag(),
            bond_dimension,
            target=quantum(electrons + spin, 0, 0),
            left_vacuum=quantum(spin, spin, 0),
            occs=occupations,
        )

    def minimise(
        self, state: State, bond_dimension: int, sweeps: int, accuracy: float, others: list[State]
    ) -> tuple[float, float]:
        """The lowest energy orthogonal to `others`, and the largest discarded weight."""
        penalty = 2 * (abs(self.model.U) + 4)
        energy = self.driver.dmrg(
            self.hamiltonian, state, n_sweeps=sweeps, tol=accuracy, bond_dims=[bond_dimension],
            noises=[1e-4, 1e-5, 0], thrds=[1e-2 * accuracy], dav_max_iter=60, cutoff=1e-24,
            proj_mpss=[self.driver.copy_mps(each, self._tag()) for each in others] or None,
            proj_weights=[penalty] * len(others) or None,
        )  # fmt: skip
        return float(energy), float(self.driver.get_dmrg_results()[1][-1])

    def mean(self, bra: State, ket: State, operator: Any = None) -> float:
        return float(self.driver.expectation(bra, self.identity if operator is None else operator, ket))

    def occupation(self, state: State) -> Array:
        """⟨c†_a c_b⟩ on the cluster, for one spin."""
        matrix = np.asarray(self.driver.get_1pdm(self.driver.copy_mps(state, self._tag())))
        return matrix[self.places][:, self.places] / 2

    def double_occupancy(self, state: State) -> float:
        builder = self.driver.expr_builder()
        for place in self.places:
            builder.add_term("((C+(C+D)0)1+D)0", [place] * 4, 1 / len(self.places))
        return self.mean(state, state, self.driver.get_mpo(builder.finalize()))

    def excite(self, state: State, orbital: Array, sign: int, spin: int, bond_dimension: int) -> State:
        """The part of Σ_a orbital_a c†_a ψ, or with c for `sign` −1, that has twice the spin `spin`.

        None if there is no such part.
        """
        builder, driver = self.driver.expr_builder(), self.driver
        for place, amplitude in zip(self.places, orbital.tolist(), strict=True):
            if amplitude:
                builder.add_term("C" if sign > 0 else "D", [place], amplitude)
        quantum = driver.bw.SX
        operator = driver.get_mpo(builder.finalize(), left_vacuum=quantum(-sign, 1, 0))
        ket = driver.copy_mps(state, self._tag())
        vacuum = quantum(ket.info.left_dims_fci[0].quanta[0].n - sign, spin, 0)
        result = driver.get_random_mps(
            self._tag(), bond_dimension, center=ket.center, target=ket.info.target, left_vacuum=vacuum
        )
        driver.multiply(
            result,
            operator,
            ket,
            n_sweeps=self._sweeps(2),
            tol=1e-9,
            bond_dims=[4 * bond_dimension],
            bra_bond_dims=[bond_dimension],
        )
        return result if self.mean(result, result) > 1e-14 else None

    def solve(self, operator: Any, right: State, guess: State, bond_dimension: int) -> State:
        """x with operator x = right."""
        result, ket = self._copies(guess, right)
        self.driver.multiply(
            result, self.identity, ket, n_sweeps=self._sweeps(2), tol=1e-12, bond_dims=[4 * bond_dimension],
            bra_bond_dims=[bond_dimension], left_mpo=operator, thrds=[self._residual], linear_max_iter=40,
        )  # fmt: skip
        return result

    def filtered(
        self, operator: Any, right: State, energy: float, width: float, bond_dimension: int
    ) -> State:
        """Im (operator − energy + i width)⁻¹ right: the part of `right` near that energy."""
        result, ket = self._copies(right, right)
        self.driver.greens_function(
            result, operator, self.identity, ket, -energy, width, n_sweeps=2, thrds=[100 * self._residual],
            bra_bond_dims=[bond_dimension], ket_bond_dims=[4 * bond_dimension], linear_max_iter=40,
        )  # fmt: skip
        return result

    def matrices(self, states: list[State]) -> tuple[Array, Array]:
        """The overlaps of `states`, and H between them."""
        # In this form block2 takes an expectation value without copying the states first.
        states = [self.driver.adjust_mps(each, dot=1)[0] for each in self._copies(*states)]
        for each in states[1:]:
            self.driver.align_mps_center(each, states[0])
        found = np.zeros((2, len(states), len(states)))
        for row, column in zip(*np.triu_indices(len(states)), strict=True):
            pair = [
                self.mean(states[row], states[column], each) for each in (self.identity, self.hamiltonian)
            ]
            found[:, row, column] = found[:, column, row] = pair
        return found[0], found[1]

    def _sweeps(self, count: int) -> int:
        return count if self.model.sites > SHORT else 3 * count

    @property
    def _residual(self) -> float:
        return 1e-6 if self.model.sites > SHORT else 1e-14

    def _copies(self, *states: State) -> list[State]:
        return [self.driver.copy_mps(each, self._tag()) for each in states]

    def _tag(self) -> str:
        return f"S{next(self.tags)}"
