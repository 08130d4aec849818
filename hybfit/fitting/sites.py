"""Free sites as a form of bath: each has an energy and couplings of its own.

Here are their moves, and their descent by the method that suits the size. Every move acts on whole
multiplets, so that it keeps an imposed symmetry.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, outer, pack, unpack
from hybfit.fitting import tuning
from hybfit.fitting.large_baths import MatrixPoint, quasi_newton
from hybfit.fitting.optimize import Step, Stop, descend, levenberg_marquardt
from hybfit.fitting.problem import (
    DEGENERATE,
    Problem,
    Sites,
    misfit,
    no_sites,
    scored,
    without_drift,
)
from hybfit.fitting.search import Form, Search, Stage, effort_for
from hybfit.fitting.site_points import SitePoint, point_at
from hybfit.fitting.starts import Projections, Reduction, symmetric
from hybfit.fitting.tuning import Effort
from hybfit.fitting.watch import record


class SiteForm(Form[Sites]):
    """The descent and the moves of free sites, under any cost."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.empty = no_sites(self.problem)
        self.descend = partial(descend_sites, self.problem)

    def additions(self, solution: Sites, room: int, number: int) -> list[Sites]:
        return site_additions(self.problem, solution, room, number)

    def removals(self, solution: Sites, number: int) -> list[Sites]:
        problem, sites = self.problem, solution.by_energy()
        # The rise in cost if a site goes and the weights of the others follow.
        kernel = problem.nodes.kernel(sites.energies)[0]
        residues = pack(outer(sites.couplings))
        gram = (kernel @ kernel.T) * (residues @ residues.T)
        scale = np.sqrt(gram.diagonal()) + 1e-150
        loss = scale**2 / np.linalg.inv(gram / scale / scale[:, None] + 1e-12 * np.eye(len(sites))).diagonal()
        # Sites that must go together get one label.
        labels: Array = np.arange(len(sites))
        if problem.symmetry:
            for level in sites.levels():
                labels[level] = level.start
        if problem.symmetry.mirror is not None:
            labels = np.minimum(labels, labels[::-1])
        ranked = sorted(set(labels.tolist()), key=lambda label: loss[labels == label].mean())
        losses = np.array([loss[labels == label].mean() for label in ranked])
        is_distinct = np.append(True, losses[1:] > (1 + tuning.SAME_GAIN) * losses[:-1])
        return [sites.take(labels != label) for label in np.array(ranked)[is_distinct][:number]]

    def adopted(self, bath: Sites, count: int) -> Sites:
        if len(bath) <= count and not self.problem.symmetry:
            return Sites(bath.energies, bath.couplings)
        return Reduction(self.problem, symmetric(self.problem, bath)).to(count)

    def sites(self, solution: Sites) -> Sites:
        return solution


class FreeSites(SiteForm):
    """Free sites under the cost on Δ."""

    def __init__(self, projections: Projections) -> None:
        super().__init__(projections.problem)
        self.projections = projections

    def effort(self, count: int) -> Effort:
        return effort_for(tuning.SITE_EFFORTS, unknowns(self.problem, count))

    def starts(self, count: int, stage: Stage) -> Iterator[Sites]:
        return self.projections.starts(count)

    def floor(self, count: int) -> float:
        """What the least-squares models of noisy data leave is their noise."""
        costs = [model.cost for model in self.projections.models(count) if model.signs is not None]
        return min(costs, default=self.problem.floor)


class SelfEnergySites(SiteForm):
    """Free sites under the cost on the self-energy. The starts are those that `guides` find for Δ."""

    def __init__(self, problem: Problem, guides: list[Search[Any]]) -> None:
        super().__init__(problem)
        self.guides = guides
        self._starts: dict[tuple[Search[Any], int], Sites] = {}

    def effort(self, count: int) -> Effort:
        return effort_for(tuning.SELF_ENERGY_EFFORTS, unknowns(self.problem, count))

    def starts(self, count: int, stage: Stage) -> Iterator[Sites]:
        for guide in self.guides:
            if (guide, count) not in self._starts:
                self._starts[guide, count] = scored(self.problem, guide.form.sites(guide.at(count, "rough")))
            yield self._starts[guide, count]


def unknowns(problem: Problem, count: int) -> int:
    """The real numbers in a bath of `count` sites."""
    per_coupling = 1 if problem.real else 2
    return count * (problem.size * per_coupling + 1)


def descend_sites(problem: Problem, start: Sites, stop: Stop) -> Sites:
    """The minimum below `start`, which must have any imposed symmetry."""
    point, converged = descend(
        _steps(problem, without_drift(problem, start), stop), stop, lambda at: record(problem, at.sites())
    )
    found = without_drift(problem, point.sites())
    return Sites(found.energies, found.couplings, point.cost, converged)


def _steps(problem: Problem, start: Sites, stop: Stop) -> Iterator[Step[SitePoint | MatrixPoint]]:
    """Those of L-BFGS while the bath is too large for its normal equations, and else Levenberg-Marquardt."""
    size = unknowns(problem, len(start))
    if size > tuning.DENSE_LIMIT and problem.self_energy is None:
        for step in quasi_newton(problem, start):
            if size <= tuning.FINE_DENSE_LIMIT and step.point.cost < tuning.FINE_COST:
                start = without_drift(problem, step.point.sites())
                break
            yield step
        else:
            return
    yield from levenberg_marquardt(point_at(problem, start), stop)


def site_additions(problem: Problem, sites: Sites, room: int, number: int) -> list[Sites]:
    """Up to `number` baths with one more site, or one more multiplet of at most `room` sites.

    The new sites go to the energies and directions at which the cost falls most.
    """
    symmetry = problem.symmetry
    energies, kernel, lengths = problem.trials
    positions = problem.nodes.position(energies)
    # At each energy, an eigenvector with a positive eigenvalue is a coupling that lowers the cost.
    moments = symmetry.project(unpack(-kernel @ misfit(problem, sites), problem.real))
    values, vectors = np.linalg.eigh(moments.real if problem.real else moments)
    directions = vectors.swapaxes(1, 2)
    gain = np.maximum(values, 0) ** 2 / np.maximum(_novelty(problem, sites, kernel, directions), 1e-6)

    found: list[Sites] = []
    for flat in np.argsort(-gain, axis=None, kind="stable").tolist():
        place, column = divmod(flat, problem.size)
        value = values[place, column]
        if len(found) == number or value <= 0:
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
        is_near = np.abs(positions - positions[place]) < tuning.SAME_PLACE
        is_parallel = np.abs(directions @ directions[place, column].conj()) > tuning.SAME_DIRECTION
        is_image = gain > (1 - tuning.SAME_GAIN) * gain[place, column]
        gain[(is_near[:, None] & is_parallel) | is_image] = 0
    return found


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
    # A site and its image share their weight.
    couplings = couplings / np.sqrt(2)
    if energy == 0:
        return Sites(energies, couplings)
    image_energies, image_couplings = mirror.on_sites(energies, couplings)
    return Sites(np.concatenate([energies, image_energies]), np.concatenate([couplings, image_couplings]))
