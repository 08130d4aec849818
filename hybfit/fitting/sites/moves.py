"""Starts for the site fit: project a larger bath down, or add or remove a site.

Every move acts on whole multiplets, so that it keeps an imposed symmetry.
"""

import numpy as np

from hybfit.core.arrays import Array, dagger, outer, pack, qr_triangle, runs, unpack
from hybfit.fitting.problem import Problem, Sites, misfit

# Eigenvalues with a smaller relative difference belong to one multiplet.
DEGENERATE = 1e-6
# Two places for a new site are the same choice if they are nearer than this in position ...
SAME_PLACE = 1.2
# ... and their unit coupling vectors overlap by more than this.
SAME_DIRECTION = 0.6
# A site and its mirror image share their weight, so each starts with about √½ of the coupling.
MIRROR_COUPLING = 0.7


class Reduction:
    """Smaller baths from a large one, as in balanced truncation.

    The source Δ = Bᴴ S (z − E)⁻¹ B is projected onto the leading eigenvectors W of its Gramian
    (KᵀK) ∘ (B Bᴴ) S. Then E′ = WᴴSEW and B′ = WᴴSB are a valid bath by construction. The signs S let the
    source be a fit without cone constraints, which is cheaper and closer to the data than one with them.

    With `split`, the positive and the negative energies are projected apart. That suits a gap, into which
    a mixture of the two would put a site.
    """

    def __init__(
        self, problem: Problem, sites: Sites, signs: Array | None = None, split: bool = False
    ) -> None:
        self.problem = problem
        self.sites = sites
        self.signs = np.ones(len(sites)) if signs is None else signs
        factor = _gramian_factor(problem, sites, split)
        values, rotation = np.linalg.eigh(dagger(factor) @ (self.signs[:, None] * factor))
        kept = np.flatnonzero(values > 1e-15 * np.abs(values).max())[::-1]
        # The number of sites that the source really has. Its negative eigenvalues are errors, and so are
        # the positive ones of their size.
        self.rank = int((values[kept] > -10 * values[0]).sum())
        values = values[kept]
        self._values = values
        # W, shape (sites of the source, kept), by falling eigenvalue.
        self.vectors = factor @ rotation[:, kept] / np.sqrt(values)
        if problem.symmetry:
            self.multiplets = runs(values, DEGENERATE * values[:-1] + 1e-13 * values[:1])
        else:
            self.multiplets = [slice(column, column + 1) for column in range(len(values))]

    @classmethod
    def of_poles(cls, problem: Problem, poles: Array, split: bool = False) -> "Reduction":
        """The source is the plain least-squares fit at `poles`, whose residues may have either sign."""
        kernel = problem.nodes.kernel(poles)[0]
        lengths = np.linalg.norm(kernel, axis=1)[:, None]
        packed = np.linalg.lstsq((kernel / lengths).T, problem.data, rcond=1e-13)[0] / lengths
        residues = problem.symmetry.project_residues(unpack(packed, problem.real))
        values, vectors = np.linalg.eigh(residues.real if problem.real else residues)
        couplings = vectors.swapaxes(1, 2) * np.sqrt(np.abs(values))[..., None]
        sites = Sites(poles.repeat(problem.size), couplings.reshape(-1, problem.size))
        return cls(problem, sites, np.sign(values).ravel(), split)

    def eigenvalue_ratio(self, count: int) -> float:
        """The factor by which the Gramian's eigenvalues fall after the first `count`, or 1 past `rank`."""
        if not 0 < count < self.rank:
            return 1.0
        return float(self._values[count - 1] / self._values[count])

    def to(self, count: int) -> Sites:
        """A bath of at most `count` sites."""
        kept = _leading(self.multiplets, count)
        columns = [column for multiplet in kept for column in range(multiplet.start, multiplet.stop)]
        basis = self.vectors[:, columns]
        signed = self.signs[:, None] * basis
        energies, rotation = np.linalg.eigh(dagger(signed) @ (self.sites.energies[:, None] * basis))
        couplings = (signed @ rotation).T @ self.sites.couplings
        if self.problem.symmetry.mirror is None:
            return Sites(energies, couplings)
        energies = self.problem.symmetry.project_poles(energies)
        energies[np.abs(energies) < DEGENERATE] = 0
        # A site that is its own mirror image sits at 0, where a grid with ω = 0 cannot have one.
        return Sites(energies, couplings).take((energies != 0) | (not self.problem.nodes.has_zero))


def _gramian_factor(problem: Problem, sites: Sites, split: bool) -> Array:
    """L with L Lᴴ = (KᵀK) ∘ (B Bᴴ). The Gramian itself would lose half of the digits."""
    kernel = problem.nodes.kernel(sites.energies)[0]
    if split:
        is_positive = sites.energies[:, None] > 0
        kernel = np.hstack([np.where(is_positive, kernel, 0), np.where(is_positive, 0, kernel)])
    left, singular, _ = np.linalg.svd(kernel, full_matrices=False)
    kernel = (left * singular)[:, singular > 1e-13 * singular[:1]]
    wide = (kernel[:, :, None] * sites.couplings.conj()[:, None, :]).reshape(len(sites), -1)
    return dagger(qr_triangle(dagger(wide)))


def _leading(multiplets: list[slice], room: int) -> list[slice]:
    """The first multiplets that fit into `room` sites. One that is too large is passed over."""
    kept = []
    for multiplet in multiplets:
        members = multiplet.stop - multiplet.start
        if members <= room:
            kept.append(multiplet)
            room -= members
    return kept


def site_additions(problem: Problem, sites: Sites, room: int, count: int) -> list[Sites]:
    """Up to `count` baths with one more site, or one more multiplet of at most `room` sites.

    The new sites go to the energies and directions at which the cost falls most.
    """
    symmetry = problem.symmetry
    energies = _places_for_sites(problem)
    positions = problem.nodes.position(energies)
    kernel = problem.nodes.kernel(energies)[0]
    lengths = np.linalg.norm(kernel, axis=1)
    kernel /= lengths[:, None]
    # At each energy, an eigenvector with a positive eigenvalue is a coupling that lowers the cost.
    moments = symmetry.project(unpack(-kernel @ misfit(problem, sites), problem.real))
    values, vectors = np.linalg.eigh(moments.real if problem.real else moments)
    directions = vectors.swapaxes(1, 2)
    gain = np.maximum(values, 0) ** 2 / np.maximum(_novelty(problem, sites, kernel, directions), 1e-6)

    found: list[Sites] = []
    for flat in np.argsort(-gain, axis=None, kind="stable").tolist():
        place, column = divmod(flat, problem.size)
        value = values[place, column]
        if len(found) == count or value <= 0:
            break
        if gain[place, column] == 0:
            continue
        members = np.abs(values[place] - value) < DEGENERATE * value if symmetry else [column]
        couplings = directions[place][members] * np.sqrt(value / lengths[place])
        new = _with_mirror_images(problem, energies[place], couplings)
        if len(new) > room:
            continue
        found.append(
            Sites(np.append(sites.energies, new.energies), np.vstack([sites.couplings, new.couplings]))
        )
        is_near = np.abs(positions - positions[place]) < SAME_PLACE
        is_parallel = np.abs(directions @ directions[place, column].conj()) > SAME_DIRECTION
        gain[is_near[:, None] & is_parallel] = 0
    return found


def _places_for_sites(problem: Problem) -> Array:
    """The energies at which a new site is tried. A mirror symmetry needs only one half of them."""
    energies = problem.nodes.trial_energies
    if problem.symmetry.mirror is None:
        return energies
    positive = energies[energies > 0]
    return positive if problem.nodes.has_zero else np.append(0.0, positive)


def _novelty(problem: Problem, sites: Sites, kernel: Array, directions: Array) -> Array:
    """The squared norm of the part of a new site that no change in the weights of `sites` can imitate.

    `kernel` has a unit row for each trial energy, and `directions` has the shape (energies, directions,
    orbitals). The result has the shape (energies, directions).
    """
    known = problem.nodes.kernel(sites.energies)[0]
    known /= np.linalg.norm(known, axis=1)[:, None]
    units = sites.couplings / (np.linalg.norm(sites.couplings, axis=1)[:, None] + 1e-300)
    gram = (known @ known.T) * np.abs(units @ units.conj().T) ** 2 + 1e-10 * np.eye(len(sites))
    shared = (kernel @ known.T)[:, None, :] * np.abs(directions @ units.conj().T) ** 2
    return 1 - ((shared @ np.linalg.inv(gram)) * shared).sum(-1)


def _with_mirror_images(problem: Problem, energy: float, couplings: Array) -> Sites:
    energies = np.full(len(couplings), energy)
    mirror = problem.symmetry.mirror
    if mirror is None:
        return Sites(energies, couplings)
    couplings = MIRROR_COUPLING * couplings
    if energy == 0:
        return Sites(energies, couplings)
    image_energies, image_couplings = mirror.on_sites(energies, couplings)
    return Sites(np.concatenate([energies, image_energies]), np.concatenate([couplings, image_couplings]))


def removal_losses(problem: Problem, sites: Sites) -> Array:
    """For each site, the rise in cost if it goes and the weights of the others follow."""
    kernel = problem.nodes.kernel(sites.energies)[0]
    residues = pack(outer(sites.couplings))
    gram = (kernel @ kernel.T) * (residues @ residues.T)
    scale = np.sqrt(gram.diagonal()) + 1e-150
    return scale**2 / np.linalg.inv(gram / scale / scale[:, None] + 1e-12 * np.eye(len(sites))).diagonal()


def removals(problem: Problem, sites: Sites, count: int) -> list[Sites]:
    """Up to `count` baths that each lack one of the least useful sites or multiplets."""
    sites = sites.by_energy()
    loss = removal_losses(problem, sites)
    # Sites that must go together get one label.
    labels: Array = np.arange(len(sites))
    if problem.symmetry:
        for level in sites.levels():
            labels[level] = level.start
    if problem.symmetry.mirror is not None:
        labels = np.minimum(labels, labels[::-1])
    ranked = sorted(set(labels.tolist()), key=lambda label: loss[labels == label].mean())
    return [sites.take(labels != label) for label in ranked[:count]]
