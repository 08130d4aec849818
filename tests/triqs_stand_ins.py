"""Classes with the few members by which hybfit knows TRIQS's, for tests that run without TRIQS."""

import copy
from dataclasses import dataclass

import numpy as np


@dataclass
class MeshImFreq:
    beta: float
    count: int
    statistic: str = "Fermion"

    def values(self):
        return 1j * (2 * np.arange(-self.count, self.count) + 1) * np.pi / self.beta


@dataclass
class MeshImTime:
    beta: float


@dataclass
class Gf:
    mesh: object
    data: np.ndarray

    def copy(self):
        return copy.deepcopy(self)


@dataclass
class BlockGf:
    """With pairs of names for keys, it is a Block2Gf."""

    blocks: dict

    def __iter__(self):
        return iter(self.blocks.items())

    def __getitem__(self, key):
        return self.blocks[key]

    def copy(self):
        return copy.deepcopy(self)
