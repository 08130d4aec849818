"""The sites of all blocks as one bath, in the user's units and orbitals."""

from dataclasses import dataclass, replace

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas
from hybfit.core.samples import best_constant
from hybfit.fitting.blocks import Block
from hybfit.fitting.matching import align, matched
from hybfit.fitting.problem import Sites
from hybfit.fitting.target import Target

# An imaginary part of the offset under this share of it is rounding, if the couplings are real.
REAL_OFFSET_RTOL = 1e-6
# A site's phase is fixed at its first coupling of at least this share of its largest.
LEADING_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Assembler:
    """Its baths follow `target.bare`, and so lack the impurity's level."""

    target: Target
    groups: list[Array]  # the orbitals of each independent block of the data
    is_real: bool
    offset: bool  # whether a constant is fitted
    init: Bath | None

    def bath(self, pieces: list[tuple[Block, Sites]]) -> Bath:
        """In the order and gauge of `init`, or else by energy and in a fixed gauge."""
        blocks, solutions = [block for block, _ in pieces], [sites for _, sites in pieces]
        energies, couplings = self._sites(blocks, solutions)
        couplings = _with_fixed_phases(couplings)
        weights = (np.abs(couplings) ** 2).sum(axis=1)
        # The weights are rounded, so that equal blocks and multiplets keep their order.
        order = np.lexsort((np.round(np.log(weights + 1e-300), 6), energies))
        if self.init is not None and len(energies):
            old = self.init.couplings if np.iscomplexobj(couplings) else self.init.couplings.real
            couplings, places = align(energies, couplings, self._owners(couplings), self.init.energies, old)
            if (places >= 0).all():
                order = np.argsort(places)
        bath = Bath.on(
            self.target.structure.orbital_basis,
            energies[order],
            couplings[order],
            None,
            self.target.statistics,
        )
        if self.offset:
            bath = replace(bath, offset=self._best_offset(bath, blocks))
        if solutions[0].replicas is not None:
            replicas = _in_users_units(solutions[0].replicas, blocks[0])
            old_replicas = None if self.init is None else self.init.replicas
            if old_replicas is not None and old_replicas.basis.shape[-1] == replicas.basis.shape[-1]:
                replicas = matched(replicas, old_replicas)[0]
            bath = replace(bath, replicas=replicas)
        return bath

    def _sites(self, blocks: list[Block], solutions: list[Sites]) -> tuple[Array, Array]:
        embedded = [
            block.embed(sites, copy)
            for block, sites in zip(blocks, solutions, strict=True)
            for copy in block.copies
        ]
        energies = np.concatenate([energies for energies, _ in embedded])
        couplings = np.concatenate([couplings for _, couplings in embedded])
        if not len(energies) or solutions[0].replicas is not None:
            return energies, couplings
        largest_group = max(map(len, self.groups))
        joins_groups = len(self.groups) > 1 and any(len(block.parts[0]) > largest_group for block in blocks)
        if joins_groups or (self.is_real and np.iscomplexobj(couplings)):
            return self._factored_anew(energies, couplings)
        return energies, couplings

    def _factored_anew(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        """Sites of one energy mix freely. Here they become real where the data are, and keep to one block."""
        new_energies, new_couplings = [], []
        for energy in np.unique(energies):
            level = couplings[energies == energy]
            residue = outer(level).sum(0)
            rows = self._factors(residue.real if self.is_real else residue)
            weights = np.linalg.norm(rows, axis=1) ** 2
            for row in np.sort(np.argsort(-weights, kind="stable")[: len(level)]):
                if weights[row] > 1e-14 * weights.max():
                    new_energies.append(energy)
                    new_couplings.append(rows[row])
        return np.array(new_energies), np.array(new_couplings)

    def _factors(self, residue: Array) -> Array:
        """Rows V with Σ V Vᴴ = `residue`, each of which lies within one block."""
        rows = []
        for group in self.groups:
            values, vectors = np.linalg.eigh(residue[group[:, None], group])
            for value, vector in zip(values, vectors.T, strict=True):
                row = np.zeros(len(residue), residue.dtype)
                row[group] = vector * max(value, 0) ** 0.5
                rows.append(row)
        return np.array(rows)

    def _owners(self, couplings: Array) -> Array:
        """The block of each site."""
        block_of_orbital = np.zeros(couplings.shape[1], int)
        for index, group in enumerate(self.groups):
            block_of_orbital[group] = index
        return block_of_orbital[np.abs(couplings).argmax(axis=1)]

    def _best_offset(self, bath: Bath, blocks: list[Block]) -> Array:
        weights = self.target.weights
        difference = self.target.bare.imaginary.misfit(bath).difference
        offset = -best_constant(difference, weights.common)
        if self.target.bare.axis != "imaginary":
            offset = self._with_real_axis(offset, bath)
        elif weights.weiss_field is not None:
            for block in blocks:
                own = -best_constant(difference, weights.of(block.parts))
                for part in block.parts:
                    offset[part[:, None], part] = own[part[:, None], part]
        offset = self.target.structure.project_offset(offset)
        is_nearly_real = np.abs(offset.imag).max() < REAL_OFFSET_RTOL * np.abs(offset).max()
        if self.target.statistics == "boson" or (self.is_real and is_nearly_real):
            return offset.real
        return offset

    def _with_real_axis(self, imaginary_offset: Array, bath: Bath) -> Array:
        """The mean of the best offsets on the two axes, each with its share of all weights."""
        line = self.target.bare.primary
        assert line.counts is not None
        real_offset = -best_constant(line.misfit(bath).difference, line.counts)
        imaginary_count = self.target.imaginary_weight * self.target.weights.common.sum()
        share = imaginary_count / (imaginary_count + line.total_count)
        return (1 - share) * real_offset + share * imaginary_offset


def _in_users_units(replicas: Replicas, block: Block) -> Replicas:
    return replace(
        replicas,
        parameters=replicas.parameters * block.problem.frequency_unit,
        couplings=replicas.couplings * block.problem.residue_unit**0.5,
    )


def _with_fixed_phases(couplings: Array) -> Array:
    """The first of each site's large couplings is made real and positive."""
    sizes = np.abs(couplings)
    sites = np.arange(len(sizes))
    leading = (sizes >= LEADING_SHARE * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    lead = couplings[sites, leading]
    length = np.maximum(np.hypot(lead.real, lead.imag), 1e-300)
    phases = lead.real / length
    if np.iscomplexobj(lead):
        phases = phases - 1j * (lead.imag / length)
    couplings = couplings * phases[:, None]
    couplings[sites, leading] = sizes[sites, leading]
    return couplings
