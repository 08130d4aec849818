"""The Hamiltonian at fixed particle numbers. A state is a matrix ψ[up, down], and Hψ = Tψ + ψTᵀ + D ∘ ψ."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from hybfit.core.arrays import Array

# Rows that are transposed at once; more would fall out of the cache.
STRIP = 48


@lru_cache(maxsize=64)
def configurations(sites: int, particles: int) -> Array:
    """The bit patterns of one spin, rising."""
    patterns = np.arange(2**sites)
    return patterns[np.bitwise_count(patterns) == particles]


@lru_cache(maxsize=512)
def creation(sites: int, particles: int, site: int) -> sparse.csr_array:
    """c†_site for one spin, from `particles` to one more."""
    source, target = configurations(sites, particles), configurations(sites, particles + 1)
    empty = np.flatnonzero((source >> site) & 1 == 0)
    signs = 1.0 - 2 * (np.bitwise_count(source[empty] & (2**site - 1)) % 2)
    rows = np.searchsorted(target, source[empty] | 2**site)
    return sparse.csr_array((signs, (rows, empty)), shape=(len(target), len(source)))


def occupations(sites: int, particles: int) -> Array:
    return ((configurations(sites, particles)[:, None] >> np.arange(sites)) & 1).astype(float)


class Hamiltonian:
    """`one_body` on all sites, and U on the first `cluster` of them."""

    def __init__(self, one_body: Array, interaction: float, cluster: int) -> None:
        self.one_body, self.interaction = one_body, interaction
        self.cluster, self.sites = cluster, len(one_body)
        self._hopping: dict[int, sparse.csr_array] = {}

    def hopping(self, particles: int) -> sparse.csr_array:
        """T without its diagonal."""
        if particles not in self._hopping:
            if particles == 0:
                return sparse.csr_array((1, 1))
            create = sparse.hstack(
                [creation(self.sites, particles - 1, site) for site in range(self.sites)], "csr"
            )
            hops = sparse.csr_array(self.one_body - np.diag(self.one_body.diagonal()))
            rest = sparse.eye_array(create.shape[1] // self.sites)
            self._hopping[particles] = (create @ sparse.kron(hops, rest, "csr") @ create.T).sorted_indices()
        return self._hopping[particles]

    def double_occupancy(self, up: int, down: int) -> Array:
        """Σ_a n_a↑ n_a↓ on the cluster, for each pair of configurations."""
        return (
            occupations(self.sites, up)[:, : self.cluster]
            @ occupations(self.sites, down)[:, : self.cluster].T
        )


class Sector:
    """H on flattened states. With `parity` ±1 those are ψ = ±ψᵀ, for which one product is enough."""

    def __init__(self, hamiltonian: Hamiltonian, up: int, down: int, parity: int = 0) -> None:
        self.up, self.down, self.parity = up, down, parity
        self.left, self.right = hamiltonian.hopping(up), hamiltonian.hopping(down)
        first, second = (
            occupations(hamiltonian.sites, each) @ hamiltonian.one_body.diagonal() for each in (up, down)
        )
        self.diagonal = (
            hamiltonian.interaction * hamiltonian.double_occupancy(up, down) + first[:, None] + second
        )
        self.shape, self.size = self.diagonal.shape, self.diagonal.size

    def project(self, state: Array) -> Array:
        matrix = state.reshape(self.shape)
        return 0.5 * (matrix + self.parity * matrix.T).ravel() if self.parity else state

    def apply(self, state: Array, out: Array) -> None:
        matrix, result = state.reshape(self.shape), out.reshape(self.shape)
        product = multiply(self.left, matrix)
        for start in range(0, len(matrix), STRIP):
            rows = slice(start, start + STRIP)
            strip = np.multiply(self.diagonal[rows], matrix[rows], out=result[rows])
            if not self.parity:
                strip += product[rows]
                strip += multiply(self.right, matrix[rows].T).T
            else:
                # Summed in this order the result has its parity to the last bit.
                strip += (np.add if self.parity > 0 else np.subtract)(product[rows], product[:, rows].T)

    def apply_to_rows(self, states: Array, out: Array) -> None:
        for state, image in zip(states, out, strict=True):
            self.apply(state, image)


def multiply(hopping: sparse.csr_array, matrix: Array) -> Array:
    """Every sparse product of the solver, in one place for profiling."""
    return np.asarray(hopping @ matrix)
