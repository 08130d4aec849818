"""All that speaks to block2: spin-adapted matrix product states of one model, in a scratch folder.

block2 keeps its memory and its folder in global state, so only one engine at a time is at work.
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
from hybfit.core.limits import cores
from hybfit.dmft.solvers.model import Label, SolverModel

# A matrix product state and a matrix product operator of block2.
Mps = Any
Mpo = Any

# A chain of at most this many sites is short, and is solved to rounding.
MOST_SHORT_SITES = 8
# At these bond dimensions more threads gain nothing.
MOST_THREADS = 4
# block2's spin-adapted forms of Σ_σ c†_aσ c_bσ / √2 and of n↑ n↓.
HOP = "(C+D)0"
DOUBLE_OCCUPANCY = "((C+(C+D)0)1+D)0"

_lock = threading.Lock()


def stack_bytes(sites: int, cluster: int, bond_dimension: int) -> int:
    """Room for the operators of a few blocks, of which each has some for every hop across it."""
    largest_bond = min(bond_dimension, 4 ** min(sites // 2, 16))
    return 2**28 + 400 * largest_bond**2 * (8 * cluster + 4)


@contextmanager
def running_engine(model: SolverModel, bond_dimension: int) -> Iterator["Engine"]:
    """An engine whose folder goes when the work ends, however it ends."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    with _lock:
        folder = tempfile.mkdtemp(prefix="hybfit-dmrg-")
        try:
            stack = stack_bytes(model.sites, model.cluster, bond_dimension)
            threads = 1 if model.sites <= MOST_SHORT_SITES else min(cores(), MOST_THREADS)
            driver = DMRGDriver(stack, folder + os.sep, symm_type=SymmetryTypes.SU2, n_threads=threads)
            yield Engine(driver, model)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def site_order(model: SolverModel) -> list[int]:
    """Far occupied shells, then each cluster site between its first-shell partners, then far empty shells."""

    def rank(site: int) -> tuple[int, int, int, int]:
        shell = int(model.shell[site])
        section = shell if abs(shell) > 1 else 0
        return section, int(model.anchor[site]), shell, site

    return sorted(range(model.sites), key=rank)


class Engine:
    def __init__(self, driver: Any, model: SolverModel) -> None:
        self.driver = driver
        self.model = model
        self.is_short = model.sites <= MOST_SHORT_SITES
        self._counter = itertools.count()
        # How hard the states for G are converged.
        self._sweeps = 6 if self.is_short else 2
        self._residual = 1e-14 if self.is_short else 1e-6

        order = site_order(model)
        self.shells = model.shell[order]
        self.cluster_places = np.argsort(order)[: model.cluster].tolist()
        # block2 needs three sites. Any that are added lie far too high to hold an electron.
        length = max(model.sites, 3)
        far_above = 10 * (np.abs(model.one_body).sum() + abs(model.U) + 1)
        self.one_body = np.diag(np.full(length, far_above))
        self.one_body[: model.sites, : model.sites] = model.one_body[order][:, order]
        driver.initialize_system(n_sites=length, n_elec=2, spin=0)
        self.hamiltonian = self.shifted_hamiltonian(0.0)
        self.identity = driver.get_identity_mpo()

    def shifted_hamiltonian(self, constant: float) -> Mpo:
        """H + constant."""
        builder = self.driver.expr_builder()
        for first, second in np.argwhere(self.one_body).tolist():
            builder.add_term(HOP, [first, second], 2**0.5 * self.one_body[first, second])
        if self.model.U:
            for place in self.cluster_places:
                builder.add_term(DOUBLE_OCCUPANCY, [place] * 4, self.model.U)
        # The constant is never quite zero, so that H has a term even where all else vanishes.
        builder.add_term("", [], constant or 1e-12)
        return self.driver.get_mpo(builder.finalize(), cutoff=1e-20)

    def random_state(self, label: Label, bond_dimension: int) -> Mps:
        """Its spin is coupled to a singlet with a fictitious spin at the left end."""
        electrons, twice_spin = label
        quantum_numbers = self.driver.bw.SX
        self.driver.bw.b.Random.rand_seed(1 + next(self._counter))
        return self.driver.get_random_mps(
            self._new_tag(),
            bond_dimension,
            target=quantum_numbers(electrons + twice_spin, 0, 0),
            left_vacuum=quantum_numbers(twice_spin, twice_spin, 0),
            occs=None if self.is_short else self._expected_occupations(electrons),
        )

    def _expected_occupations(self, electrons: int) -> list[float]:
        """Far shells are full or empty, and the sites in the middle share the other electrons."""
        expected = np.interp(self.shells, [-2, -1, 0, 1, 2], [1.99, 1.9, 1, 0.1, 0.01])
        in_middle = np.abs(self.shells) <= 1
        expected[in_middle] += (electrons - expected.sum()) / np.count_nonzero(in_middle)
        return list(np.clip(expected, 0.01, 1.99).tolist())

    def minimise(
        self, state: Mps, bond_dimension: int, sweeps: int, accuracy: float, others: list[Mps]
    ) -> tuple[float, float]:
        """Sweep `state` in place, orthogonal to `others`. Returns its energy and its discarded weight."""
        penalty = 2 * (abs(self.model.U) + 4)
        energy = self.driver.dmrg(
            self.hamiltonian,
            state,
            n_sweeps=sweeps,
            tol=accuracy,
            bond_dims=[bond_dimension],
            noises=[1e-4, 1e-5, 0],
            thrds=[1e-2 * accuracy],
            dav_max_iter=60,
            cutoff=1e-24,
            proj_mpss=[self._copy(other) for other in others] or None,
            proj_weights=[penalty] * len(others) or None,
        )
        discarded_weights = self.driver.get_dmrg_results()[1]
        return float(energy), float(discarded_weights[-1])

    def matrix_element(self, bra: Mps, operator: Mpo, ket: Mps) -> float:
        return float(self.driver.expectation(bra, operator, ket))

    def occupation(self, state: Mps) -> Array:
        """⟨c†_a c_b⟩ on the cluster, for one spin."""
        both_spins = np.asarray(self.driver.get_1pdm(self._copy(state)))
        return both_spins[self.cluster_places][:, self.cluster_places] / 2

    def double_occupancy(self, state: Mps) -> float:
        """⟨n↑ n↓⟩ per cluster site."""
        builder = self.driver.expr_builder()
        for place in self.cluster_places:
            builder.add_term(DOUBLE_OCCUPANCY, [place] * 4, 1 / self.model.cluster)
        return self.matrix_element(state, self.driver.get_mpo(builder.finalize()), state)

    def excite(
        self, state: Mps, orbital: Array, sign: int, twice_spin: int, bond_dimension: int
    ) -> Mps | None:
        """The part of Σ_a orbital_a c†_a ψ, or with c for `sign` −1, that has this spin, if there is any."""
        builder = self.driver.expr_builder()
        for place, amplitude in zip(self.cluster_places, orbital.tolist(), strict=True):
            if amplitude:
                builder.add_term("C" if sign > 0 else "D", [place], amplitude)
        quantum_numbers = self.driver.bw.SX
        operator = self.driver.get_mpo(builder.finalize(), left_vacuum=quantum_numbers(-sign, 1, 0))
        ket = self._copy(state)
        vacuum = quantum_numbers(ket.info.left_dims_fci[0].quanta[0].n - sign, twice_spin, 0)
        result = self.driver.get_random_mps(
            self._new_tag(), bond_dimension, center=ket.center, target=ket.info.target, left_vacuum=vacuum
        )
        self.driver.multiply(
            result,
            operator,
            ket,
            n_sweeps=self._sweeps,
            tol=1e-9,
            bond_dims=[4 * bond_dimension],
            bra_bond_dims=[bond_dimension],
        )
        return result if self.matrix_element(result, self.identity, result) > 1e-14 else None

    def solve(self, operator: Mpo, right_side: Mps, guess: Mps, bond_dimension: int) -> Mps:
        """The state x with operator x = right_side."""
        result, ket = self._copy(guess), self._copy(right_side)
        self.driver.multiply(
            result,
            self.identity,
            ket,
            n_sweeps=self._sweeps,
            tol=1e-12,
            bond_dims=[4 * bond_dimension],
            bra_bond_dims=[bond_dimension],
            left_mpo=operator,
            thrds=[self._residual],
            linear_max_iter=40,
        )
        return result

    def filtered(self, operator: Mpo, state: Mps, energy: float, width: float, bond_dimension: int) -> Mps:
        """Im (operator − energy + i width)⁻¹ state, which is the part of `state` near that energy."""
        result, ket = self._copy(state), self._copy(state)
        self.driver.greens_function(
            result,
            operator,
            self.identity,
            ket,
            -energy,
            width,
            n_sweeps=2,
            thrds=[100 * self._residual],
            bra_bond_dims=[bond_dimension],
            ket_bond_dims=[4 * bond_dimension],
            linear_max_iter=40,
        )
        return result

    def matrices(self, states: list[Mps]) -> tuple[Array, Array]:
        """The overlaps of `states`, and H between them."""
        copies = [self._copy(state) for state in states]
        # In this form block2 takes a matrix element without copying the states first.
        states = [self.driver.adjust_mps(copy, dot=1)[0] for copy in copies]
        for state in states[1:]:
            self.driver.align_mps_center(state, states[0])
        overlaps, hamiltonian = np.zeros((2, len(states), len(states)))
        for row, column in zip(*np.triu_indices(len(states)), strict=True):
            for matrix, operator in ((overlaps, self.identity), (hamiltonian, self.hamiltonian)):
                element = self.matrix_element(states[row], operator, states[column])
                matrix[row, column] = matrix[column, row] = element
        return overlaps, hamiltonian

    def _copy(self, state: Mps) -> Mps:
        return self.driver.copy_mps(state, self._new_tag())

    def _new_tag(self) -> str:
        """block2 names the files of a state by a tag."""
        return f"S{next(self._counter)}"
