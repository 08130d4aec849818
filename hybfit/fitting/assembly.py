"""The sites of all blocks as one bath, in the user's units and orbitals."""

from dataclasses import dataclass, replace

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas
from hybfit.core.results import Misfit, best_constant
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.prepare.blocks import Block
from hybfit.fitting.prepare.target import Target
from hybfit.fitting.sites.warm import align


@dataclass(frozen=True, eq=False)
class Assembler:
    target: Target
    groups: list[Array]  # the orbitals of each independent block of the data
    is_real: bool
    offset: bool
    init: Bath | None

    def bath(self, blocks: list[Block], parts: list[Sites]) -> Bath:
        """In the order and gauge of `init`, or else by energy and in a fixed gauge."""
        energies, couplings = self._sites(blocks, parts)
        couplings = _with_fixed_phases(couplings)
        weights = (np.abs(couplings) ** 2).sum(axis=1)
        # Rounded, so that equal blocks and multiplets keep their order.
        order = np.lexsort((np.round(np.log(weights + 1e-300), 6), energies))
        if self.init is not None and len(energies):
            old = self.init.couplings if couplings.dtype.kind == "c" else self.init.couplings.real
            couplings, places = align(energies, couplings, self._owners(couplings), self.init.energies, old)
            order = np.argsort(places) if (places >= 0).all() else order
        bath = Bath.on(self.target.structure.orbital_basis, energies[order], couplings[order])
        replicas = _in_users_units(parts[0].replicas, blocks[0])
        if self.offset or replicas:
            return replace(bath, offset=self._best_offset(bath) if self.offset else None, replicas=replicas)
        return bath

    def _sites(self, blocks: list[Block], parts: list[Sites]) -> tuple[Array, Array]:
        pieces = [
            block.embed(sites, copy)
            for block, sites in zip(blocks, parts, strict=True)
            for copy in block.copies
        ]
        energies, couplings = map(np.concatenate, zip(*pieces, strict=True))
        joins_blocks = len(self.groups) > 1 and any(
            len(block.parts[0]) > max(map(len, self.groups)) for block in blocks
        )
        if (
            len(energies)
            and (joins_blocks or (self.is_real and couplings.dtype.kind == "c"))
            and not parts[0].replicas
        ):
            return self._factored_anew(energies, couplings)
        return energies, couplings

    def _factored_anew(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        """Sites of one energy mix freely.

        Here they become real where the data are, and keep to one block each.
        """
        found = []
        for energy in np.unique(energies):
            level = couplings[energies == energy]
            residue, rows = outer(level).sum(0), []
            residue = residue.real if self.is_real else residue
            for group in self.groups:
                values, vectors = np.linalg.eigh(residue[group[:, None], group])
                for value, vector in zip(values, vectors.T, strict=True):
                    rows.append(np.zeros(len(residue), residue.dtype))
                    rows[-1][group] = vector * max(value, 0) ** 0.5
            weights = np.linalg.norm(rows, axis=1) ** 2
            kept = np.sort(np.argsort(-weights, kind="stable")[: len(level)])
            found += [(energy, rows[each]) for each in kept if weights[each] > 1e-14 * weights.max()]
        return np.array([each for each, _ in found]), np.array([each for _, each in found])

    def _owners(self, couplings: Array) -> Array:
        """The block of each site."""
        label = np.zeros(couplings.shape[1], int)
        for index, group in enumerate(self.groups):
            label[group] = index
        return label[np.abs(couplings).argmax(axis=1)]

    def _best_offset(self, bath: Bath) -> Array:
        target = self.target
        offset = -best_constant(Misfit(bath, target.omega, target.delta).difference, target.weights)
        offset = target.structure.project_offset(offset)
        return (
            offset.real
            if self.is_real and np.abs(offset.imag).max() < 1e-6 * np.abs(offset).max()
            else offset
        )


def _in_users_units(replicas: Replicas | None, block: Block) -> Replicas | None:
    if replicas is None:
        return None
    problem = block.problem
    return Replicas(
        replicas.basis,
        replicas.parameters * problem.frequency_unit,
        replicas.couplings * problem.residue_unit**0.5,
    )


def _with_fixed_phases(couplings: Array) -> Array:
    """The first of each site's large couplings is made real and positive."""
    size = np.abs(couplings)
    site = np.arange(len(size))
    lead = (size >= 0.7 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    couplings = couplings * np.sign(couplings[site, lead]).conj()[:, None]
    couplings[site, lead] = size[site, lead]
    return couplings
