"""EDIpack's twelve baths as its own formulas define them, written without the package.

`StandIn` answers as edipack2py's `global_env` does, so the drop-in can be tested without EDIpack.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

BATH_TYPES = ("normal", "hybrid", "replica", "general")
MODES = ("normal", "superc", "nonsu2")
EVERY_BATH = list(product(BATH_TYPES, MODES))

UNIT, SIGMA_X, SIGMA_Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
SIGMA_Y = np.array([[0, -1j], [1j, 0]])
# For two orbitals. The first factor acts on the spin, or on particles and holes.
BASES = {
    "normal": [(UNIT, UNIT), (UNIT, 2 * SIGMA_X), (SIGMA_Z, UNIT), (UNIT, SIGMA_Z + UNIT)],
    "superc": [(SIGMA_Z, UNIT), (SIGMA_Z, SIGMA_X), (SIGMA_X, UNIT), (SIGMA_X, SIGMA_Z), (SIGMA_Y, SIGMA_X)],
    "nonsu2": [(UNIT, UNIT), (SIGMA_Z, SIGMA_Y), (SIGMA_X, SIGMA_X), (SIGMA_Y, SIGMA_Z)],
}


@dataclass
class StandIn:
    bath_type: str = "normal"
    mode: str = "normal"
    Nspin: int = 1
    Norb: int = 1
    Nbath: int = 2
    Lfit: int = 100
    beta: float = 30.0
    xmu: float = 0.0
    basis: np.ndarray | None = None  # of shape (size, size, Nsym)

    @classmethod
    def of_two_orbitals(cls, bath_type, mode, **settings):
        basis = None
        if bath_type in ("replica", "general"):
            basis = np.stack([np.kron(*factors) for factors in BASES[mode]], axis=-1).astype(complex)
        return cls(bath_type, mode, 1 if mode == "superc" else 2, 2, basis=basis, **settings)

    def get_bath_type(self):
        return BATH_TYPES.index(self.bath_type) + 1

    def get_ed_mode(self):
        return MODES.index(self.mode) + 1

    def z(self, count=None):
        return 1j * (2 * np.arange(count or self.Lfit) + 1) * np.pi / self.beta

    def random_bath(self, seed):
        """A flat array with levels well apart, and couplings of either sign."""
        random = np.random.default_rng(seed)
        centres = random.permutation(1.3 * np.arange(self.Nbath) - 0.9)

        def couplings(*shape):
            return random.uniform(0.25, 0.6, shape) * random.choice([-1, 1], shape)

        if self.basis is not None:
            parameters = random.uniform(-0.3, 0.3, (self.Nbath, self.basis.shape[-1]))
            parameters[:, 0] += centres
            width = 1 if self.bath_type == "replica" else self.Nspin * self.Norb
            return np.append(self.basis.shape[-1], np.hstack([couplings(self.Nbath, width), parameters]))
        shape = (self.Nspin, self.Norb if self.bath_type == "normal" else 1, self.Nbath)
        arrays = [centres + random.uniform(-0.3, 0.3, shape)]
        if self.mode == "superc":
            arrays.append(random.uniform(0.1, 0.4, shape))
        arrays.append(couplings(self.Nspin, self.Norb, self.Nbath))
        if self.mode == "nonsu2":
            arrays.append(0.5 * couplings(self.Nspin, self.Norb, self.Nbath))
        return np.concatenate([array.ravel() for array in arrays])

    def random_hloc(self, seed):
        size = self.Nspin * self.Norb
        hloc = np.diag(np.random.default_rng(seed).uniform(-0.5, 0.5, size)).astype(complex)
        if self.bath_type != "normal" and self.Norb == 2:
            hloc += 0.1 * np.kron(np.eye(self.Nspin), SIGMA_X)
        return hloc

    def delta(self, array, z):
        """Of shape (frequencies, size, size), and in a superconductor the whole Nambu matrix."""
        if self.basis is not None:
            return self._of_replicas(array, z)
        spins, orbitals, levels = self.Nspin, self.Norb, self.Nbath
        width = orbitals if self.bath_type == "normal" else 1
        cut = spins * width * levels * (2 if self.mode == "superc" else 1)
        e, *d = array[:cut].reshape(-1, spins, width, levels) * np.ones((orbitals, 1))
        v, *u = array[cut:].reshape(-1, spins, orbitals, levels)
        shares_levels = np.eye(orbitals) if self.bath_type == "normal" else np.ones((orbitals, orbitals))
        x = z[:, None, None]
        if self.mode == "superc":
            denominator = e[0] ** 2 + d[0][0] ** 2 - x**2
            tops = [[-(x + e[0]), d[0][0]], [d[0][0], -(x - e[0])]]
            return np.block(
                [
                    [
                        shares_levels * np.einsum("nak,ak,bk->nab", top / denominator, v[0], v[0])
                        for top in row
                    ]
                    for row in tops
                ]
            )
        # The first index is the spin of the impurity, and the second that of the level.
        w = np.einsum("sh,sak->shak", np.eye(spins), v)
        if u:
            w[0, 1], w[1, 0] = u[0]
        delta = np.einsum("shak,thbk,nhak,ab->nsatb", w, w, 1 / (x[..., None] - e), shares_levels)
        return delta.reshape(len(z), spins * orbitals, -1)

    def weiss(self, array, z, hloc, hloc_anomalous=None):
        level = hloc - self.xmu * np.eye(len(hloc))
        if self.mode == "superc":
            pairing = np.zeros_like(level) if hloc_anomalous is None else hloc_anomalous
            level = np.block([[level, pairing], [pairing.conj().T, -level.T]])
        return np.linalg.inv(z[:, None, None] * np.eye(len(level)) - level - self.delta(array, z))

    def arguments(self, values, rank=3):
        """(g,) or (g, f) in EDIpack's shape with 3 or 5 axes, from matrices as `delta` returns them."""
        size = self.Nspin * self.Norb
        blocks = [values[:, :size, :size], values[:, :size, size:]] if self.mode == "superc" else [values]
        return [self.shaped(np.moveaxis(block, 0, -1), rank) for block in blocks]

    def shaped(self, matrices, rank):
        """From the shape (size, size, …), which has rank 3."""
        if rank == 3:
            return matrices
        copies = len(matrices) // self.Norb
        return matrices.reshape(copies, self.Norb, copies, self.Norb, *matrices.shape[2:]).swapaxes(1, 2)

    def _of_replicas(self, array, z):
        count, delta = int(array[0]), 0
        for row in array[1:].reshape(self.Nbath, -1):
            coupling = np.diag(row[:-count] * np.ones(self.Nspin * self.Norb))
            if self.mode == "superc":
                coupling = np.kron(SIGMA_Z, coupling)
            resolvent = np.linalg.inv(z[:, None, None] * np.eye(len(coupling)) - self.basis @ row[-count:])
            delta = delta + coupling @ resolvent @ coupling
        return delta
