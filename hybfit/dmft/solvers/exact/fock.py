"""The Hamiltonian at fixed particle numbers.

A state is a matrix ψ, with a row for each configuration of the up electrons and a column for each of the
down electrons. Then Hψ = Tψ + ψTᵀ + D ∘ ψ, with the sparse hopping T of one spin and the diagonal D.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.bits import count_bits, fermion_signs

# The rows of ψ that are transposed at once. More would fall out of the cache.
STRIP_ROWS = 48


@lru_cache(maxsize=64)
def configurations(sites: int, particles: int) -> Array:
    """The bit patterns of one spin, rising."""
    patterns = np.arange(2**sites)
    return patterns[count_bits(patterns) == particles]


@lru_cache(maxsize=512)
def creation(sites: int, particles: int, site: int) -> sparse.csr_array:
    """c†_site for one spin, from the configurations with `particles` to those with one more."""
    source, target = configurations(sites, particles), configurations(sites, particles + 1)
    bit = 2**site
    is_empty = (source & bit) == 0
    signs = fermion_signs(source[is_empty] & (bit - 1))
    rows = np.searchsorted(target, source[is_empty] | bit)
    return sparse.csr_array((signs, (rows, np.flatnonzero(is_empty))), shape=(len(target), len(source)))


def occupations(sites: int, particles: int) -> Array:
    """0 or 1 for each configuration of one spin and each site."""
    return ((configurations(sites, particles)[:, None] >> np.arange(sites)) & 1).astype(float)


class Hamiltonian:
    """`one_body` on all sites, and the interaction U on the first `cluster` of them."""

    def __init__(self, one_body: Array, interaction: float, cluster: int) -> None:
        self.one_body = one_body
        self.interaction = interaction
        self.cluster = cluster
        self.sites = len(one_body)
        self._hoppings = {0: sparse.csr_array((1, 1))}

    def hopping(self, particles: int) -> sparse.csr_array:
        """T = Σ_ab h_ab c†_a c_b for one spin, without the diagonal of h."""
        if particles not in self._hoppings:
            creators = [creation(self.sites, particles - 1, site) for site in range(self.sites)]
            create = sparse.hstack(creators, "csr")
            hops = sparse.csr_array(self.one_body - np.diag(self.one_body.diagonal()))
            spectators = sparse.eye_array(creators[0].shape[1])
            hopping = create @ sparse.kron(hops, spectators, "csr") @ create.T
            self._hoppings[particles] = hopping.sorted_indices()
        return self._hoppings[particles]

    def level_energies(self, particles: int) -> Array:
        """Σ_a h_aa n_a for each configuration of one spin."""
        return occupations(self.sites, particles) @ self.one_body.diagonal()

    def double_occupancy(self, up: int, down: int) -> Array:
        """Σ_a n_a↑ n_a↓ on the cluster, for each pair of configurations."""
        up_occupations = occupations(self.sites, up)[:, : self.cluster]
        down_occupations = occupations(self.sites, down)[:, : self.cluster]
        return up_occupations @ down_occupations.T


class Sector:
    """H for `up` and `down` electrons, on flattened states.

    With `parity` ±1 it acts on the states ψ = ±ψᵀ, for which one sparse product is enough.
    """

    def __init__(self, hamiltonian: Hamiltonian, up: int, down: int, parity: int = 0) -> None:
        self.up, self.down, self.parity = up, down, parity
        self.up_hopping = hamiltonian.hopping(up)
        self.down_hopping = hamiltonian.hopping(down)
        interaction = hamiltonian.interaction * hamiltonian.double_occupancy(up, down)
        self.diagonal = (
            interaction + hamiltonian.level_energies(up)[:, None] + hamiltonian.level_energies(down)
        )
        self.shape = self.diagonal.shape
        self.size = self.diagonal.size

    def project(self, state: Array) -> Array:
        if self.parity == 0:
            return state
        matrix = state.reshape(self.shape)
        return 0.5 * (matrix + self.parity * matrix.T).ravel()

    def apply(self, state: Array, out: Array) -> None:
        matrix, result = state.reshape(self.shape), out.reshape(self.shape)
        product = multiply(self.up_hopping, matrix)
        for start in range(0, len(matrix), STRIP_ROWS):
            rows = slice(start, start + STRIP_ROWS)
            strip = np.multiply(self.diagonal[rows], matrix[rows], out=result[rows])
            # With a parity, both terms are added first, so that the result has it to the last bit.
            if self.parity > 0:
                strip += product[rows] + product[:, rows].T
            elif self.parity < 0:
                strip += product[rows] - product[:, rows].T
            else:
                strip += product[rows]
                strip += multiply(self.down_hopping, matrix[rows].T).T

    def apply_to_rows(self, states: Array, out: Array) -> None:
        for state, image in zip(states, out, strict=True):
            self.apply(state, image)


def multiply(hopping: sparse.csr_array, matrix: Array) -> Array:
    """Every sparse product of the solver goes through here, so that a profile shows their share."""
    return np.asarray(hopping @ matrix)
