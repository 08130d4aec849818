"""Starts for the site fit: shrink a larger bath, or add or remove a site.

Every move keeps an imposed symmetry, by acting on whole multiplets.
"""

import numpy as np

from hybfit.core.arrays import Array, dagger, outer, pack, qr_triangle, runs, unpack
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites, misfit

# Eigenvalues that differ by less than this share belong to one multiplet.
DEGENERATE = 1e-6
# The power of ω by which an even projection scales the kernel.
EVEN = 0.75


class Reduction:
    """Project Δ = Bᴴ S (z − E)⁻¹ B onto leading eigenvectors W of its Gramian (KᵀK) ∘ (B Bᴴ) S.

    E′ = WᴴSEW and B′ = WᴴSB are a valid bath by construction. The signs S let the source be a fit without
    cone constraints, which is cheaper and closer to the data than one with them.

    With `even`, the Gramian gives high frequencies more weight. That start costs more, but near an exact
    fit it leads to the better minimum.
    """

    def __init__(
        self, problem: Problem, sites: Sites, signs: Array | None = None, even: bool = False
    ) -> None:
        self.problem, self.sites = problem, sites
        self.signs = np.ones(len(sites)) if signs is None else signs
        kernel = problem.nodes.kernel(sites.energies)[0]
        if even:
            kernel *= np.maximum(np.abs(problem.nodes.z), 1).repeat(2) ** EVEN
        left, singular, _ = np.linalg.svd(kernel, full_matrices=False)
        kernel = (left * singular)[:, singular > 1e-13 * singular[:1]]
        factor = (kernel[:, :, None] * sites.couplings.conj()[:, None, :]).reshape(len(sites), -1)
        factor = dagger(qr_triangle(dagger(factor)))
        values, turn = np.linalg.eigh(dagger(factor) @ (self.signs[:, None] * factor))
        kept = np.flatnonzero(values > 1e-15 * np.abs(values).max())[::-1]
        # The negative eigenvalues are errors of the source, and so are positive ones of their size.
        self.rank = int((values[kept] > -10 * values[0]).sum())
        values = values[kept]
        self.vectors = factor @ turn[:, kept] / np.sqrt(values)
        self.multiplets = runs(
            values, DEGENERATE * values[:-1] + 1e-13 * values[:1] if problem.symmetry else -1.0
        )

    @classmethod
    def of_poles(cls, problem: Problem, poles: Array, even: bool = False) -> "Reduction":
        """From the plain least-squares residues at `poles`."""
        kernel = problem.nodes.kernel(poles)[0]
        lengths = np.linalg.norm(kernel, axis=1)[:, None]
        packed = np.linalg.lstsq((kernel / lengths).T, problem.data, rcond=1e-13)[0] / lengths
        residues = problem.symmetry.project_residues(unpack(packed, problem.real))
        values, vectors = np.linalg.eigh(residues.real if problem.real else residues)
        couplings = (vectors.mT * np.sqrt(np.abs(values))[..., None]).reshape(-1, problem.size)
        return cls(problem, Sites(poles.repeat(problem.size), couplings), np.sign(values).ravel(), even)

    def to(self, count: int, skip: int = 0) -> Sites:
        """At most `count` sites. `skip` passes over that multiplet, counted back from the last one kept."""
        kept = self._fill(self.multiplets, count)
        if 0 < skip <= len(kept):
            kept = self._fill([each for each in self.multiplets if each != kept[-skip]], count)
        basis = self.vectors[:, [column for each in kept for column in range(each.start, each.stop)]]
        signed = self.signs[:, None] * basis
        energies, turn = np.linalg.eigh(dagger(signed) @ (self.sites.energies[:, None] * basis))
        reduced = Sites(energies, (signed @ turn).T @ self.sites.couplings)
        if self.problem.symmetry.mirror is None:
            return reduced
        energies = self.problem.symmetry.project_poles(energies)
        energies[np.abs(energies) < DEGENERATE] = 0
        # A site that is its own partner sits at 0, where a grid with ω = 0 cannot have one.
        return Sites(energies, reduced.couplings).take((energies != 0) | (not self.problem.nodes.has_zero))

    @staticmethod
    def _fill(multiplets: list[slice], room: int) -> list[slice]:
        kept = []
        for each in multiplets:
            if each.stop - each.start <= room:
                kept.append(each)
                room -= each.stop - each.start
        return kept


def site_additions(problem: Problem, sites: Sites, room: int, count: int) -> list[Sites]:
    """Up to `count` baths with one more site or multiplet, placed where the misfit has most to gain."""
    symmetry, mirrored = problem.symmetry, problem.symmetry.mirror is not None
    energies = problem.nodes.trial_energies
    if mirrored:
        energies = (
            energies[energies > 0] if problem.nodes.has_zero else np.append(0.0, energies[energies > 0])
        )
    kernel = problem.nodes.kernel(energies)[0]
    lengths = np.linalg.norm(kernel, axis=1)
    kernel /= lengths[:, None]
    moments = symmetry.project(unpack(-kernel @ misfit(problem, sites), problem.real))
    values, vectors = np.linalg.eigh(moments.real if problem.real else moments)
    # The present sites can make way for a new one, so only the part of it that they lack counts.
    known = problem.nodes.kernel(sites.energies)[0]
    known /= np.linalg.norm(known, axis=1)[:, None]
    units = sites.couplings / (np.linalg.norm(sites.couplings, axis=1)[:, None] + 1e-300)
    gram = (known @ known.T) * np.abs(units @ units.conj().T) ** 2 + 1e-10 * np.eye(len(sites))
    shared = (kernel @ known.T)[:, None, :] * np.abs(vectors.mT @ units.conj().T) ** 2
    fresh = 1 - ((shared @ np.linalg.inv(gram)) * shared).sum(-1)
    gain = np.maximum(values, 0) ** 2 / np.maximum(fresh, 1e-6)
    found: list[Sites] = []
    positions = problem.nodes.position(energies)
    for flat in np.argsort(-gain, axis=None, kind="stable").tolist():
        place, column = divmod(flat, problem.size)
        value = values[place, column]
        if len(found) == count or value <= 0:
            break
        if gain[place, column] == 0:
            continue
        members = np.abs(values[place] - value) < DEGENERATE * value if symmetry else [column]
        new = vectors[place][:, members].T * np.sqrt(value / lengths[place]) * (0.7 if mirrored else 1)
        levels = np.full(len(new), energies[place])
        if symmetry.mirror is not None and energies[place]:
            levels, new = (
                np.concatenate(pair)
                for pair in zip((levels, new), symmetry.mirror.on_sites(levels, new), strict=True)
            )
        if len(new) > room:
            continue
        found.append(Sites(np.append(sites.energies, levels), np.vstack([sites.couplings, new])))
        near = np.abs(positions - positions[place]) < 1.2
        gain[near[:, None] & (np.abs(vectors.mT @ vectors[place, :, column].conj()) > 0.6)] = 0
    return found


def removals(problem: Problem, sites: Sites, count: int) -> list[Sites]:
    """Up to `count` baths without one of the least useful sites or multiplets."""
    sites = sites.by_energy()
    kernel, residues = problem.nodes.kernel(sites.energies)[0], pack(outer(sites.couplings))
    gram = (kernel @ kernel.T) * (residues @ residues.T)
    scale = np.sqrt(gram.diagonal()) + 1e-150
    # The rise in cost if a site goes and the weights of the others follow.
    loss = scale**2 / np.linalg.inv(gram / scale / scale[:, None] + 1e-12 * np.eye(len(sites))).diagonal()
    label: Array = np.arange(len(sites))
    if problem.symmetry:
        label = np.concatenate([np.full(each.stop - each.start, each.start) for each in sites.levels()])
    if problem.symmetry.mirror is not None:
        label = np.minimum(label, label[::-1])
    ranked = sorted(set(label.tolist()), key=lambda each: loss[label == each].mean())
    return [sites.take(label != each) for each in ranked[:count]]
