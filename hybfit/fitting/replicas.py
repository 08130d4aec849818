"""Replicas as a form of bath: Δ(z) = Σ_k D_k (z − H_k)⁻¹ D_k, with H and D from a `Family`.

The starts are the best free sites, grouped in several ways, the paper's fit with a pole for each replica, and
the best bath of a narrower family. The descent is that of free sites, by the chain rule, so it takes any
cost.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Self

import numpy as np

from hybfit.core.arrays import Array, dagger, fixed_random
from hybfit.core.replicas import Replicas
from hybfit.fitting import tuning
from hybfit.fitting.families import Family
from hybfit.fitting.optimize import Quadratic, Stop, descend, levenberg_marquardt
from hybfit.fitting.problem import PoleFit, Problem, Sites
from hybfit.fitting.search import Form, Search, Stage, effort_for
from hybfit.fitting.site_points import point_at
from hybfit.fitting.tuning import Effort
from hybfit.fitting.watch import record

# Levels of a replica whose energies differ by less than this share are a multiplet, which no step splits.
UNSPLIT = 1e-7
# A start whose levels are degenerate by chance has its H changed by this share, so that steps can split them.
SPLITTING = 1e-3
# A site that only fills a replica gets this share of the largest coupling.
FILLING_COUPLING = 1e-2


class ReplicaBaths(Form[Sites]):
    """Its sizes count sites. `free` and `poles` are the searches over those forms."""

    def __init__(self, family: Family, free: Search[Sites], poles: Search[PoleFit]) -> None:
        self.family = family
        self.free = free
        self.poles = poles
        self.problem = free.form.problem
        self.empty = free.form.empty
        self.unit = family.size
        self.descend = partial(descend_replicas, self.problem, family)
        self.narrower = None
        if family.narrower is not None:
            self.narrower = Search(ReplicaBaths(family.narrower, free, poles), free.options)

    def effort(self, count: int) -> Effort:
        return effort_for(tuning.REPLICA_EFFORTS, count // self.unit * len(self.family.basis))

    def starts(self, count: int, stage: Stage) -> Iterator[Sites]:
        free = self.free.at(count, stage)
        if stage == "start":
            yield free
            return
        # A wider family must never end worse than a narrower one. In a tie the narrower one, which has the
        # symmetries of the data, is to win.
        if self.narrower is not None and stage == "best" and len(narrow := self.narrower.at(count, stage)):
            yield narrow
        first, *others = self._grouped(free, count)
        yield first
        fit = self.poles.at(count // self.unit, "rough")
        if len(fit) == count // self.unit and not self.family.is_nambu:
            couplings = np.sqrt(np.abs(np.einsum("lii->li", fit.residues)))
            yield self._start(self.family.nearest(fit.poles[:, None, None] * np.eye(self.unit), couplings))
        yield from others
        # The best free sites may break a symmetry that the first minimum keeps, and then group poorly.
        if stage == "best" and (rough := self.free.at(count, "rough")).cost > (1 + tuning.WIN) * free.cost:
            yield from self._grouped(rough, count)

    def variations(self, solution: Sites) -> list[Sites]:
        """Sites change their replicas, or all replicas change irregularly."""
        assert solution.replicas is not None
        kicked = [
            self.family.kicked(solution.replicas, share, index) for index, share in enumerate(tuning.KICKS)
        ]
        return [*self._grouped(solution, len(solution)), *map(self._start, kicked)]

    def additions(self, solution: Sites, room: int, number: int) -> list[Sites]:
        if solution.replicas is None or room < self.unit:
            return []
        larger = self.free.form.additions(solution, 2 * self.problem.size, number)
        more = partial(self.family.with_one_more, self.family.adopted(solution.replicas))
        return [self._start(more(bath.energies[-1], bath.couplings[-1])) for bath in larger]

    def removals(self, solution: Sites, number: int) -> list[Sites]:
        replicas = solution.replicas
        if replicas is None or len(replicas.couplings) < 2:
            return []
        starts = []
        for index in range(len(replicas.couplings)):
            parameters, couplings = (
                np.delete(rows, index, 0) for rows in (replicas.parameters, replicas.couplings)
            )
            starts.append(self._start(Replicas(replicas.basis, parameters, couplings)))
        return sorted(starts, key=lambda start: point_at(self.problem, self._typed(start)).cost)[:number]

    def adopted(self, bath: Sites, count: int) -> Sites:
        count -= count % self.unit
        if bath.replicas is not None and bath.replicas.basis.shape[-1] == self.unit and len(bath) <= count:
            return self._start(bath.replicas)
        if len(bath) > count:
            bath = self.free.form.adopted(bath, count)
        return self._grouped(bath, count)[0] if count else self.empty

    def sites(self, solution: Sites) -> Sites:
        return solution

    def _grouped(self, sites: Sites, count: int) -> list[Sites]:
        """Starts from free sites. Places in the replicas that these leave open get weak sites."""
        number = count // self.unit
        if sites.is_exact and not self.family.is_restrictive:
            # An exact bath may need fewer replicas.
            number = min(number, ceil(len(sites) / self.unit))
        missing = number * self.unit - len(sites)
        scale = np.abs(sites.energies).mean() if len(sites) else 1.0
        energies = scale * np.linspace(-1, 1, missing + 2)[1:-1]
        weak = FILLING_COUPLING * np.abs(sites.couplings).max(initial=1e-3)
        couplings = weak * fixed_random((missing, self.problem.size), float)
        filled = Sites(np.append(sites.energies, energies), np.vstack([sites.couplings, couplings]))
        return [self._start(replicas) for replicas in self.family.from_sites(filled.by_energy(), number)]

    def _start(self, replicas: Replicas) -> Sites:
        energies, couplings = replicas.sites()
        return Sites(self.problem.nodes.confine(energies), couplings, replicas=replicas)

    def _typed(self, sites: Sites) -> Sites:
        return Sites(sites.energies, _as_couplings(self.problem, sites.couplings))


def _as_couplings(problem: Problem, values: Array) -> Array:
    """Real or complex, as the couplings of the problem are."""
    return np.ascontiguousarray(values.real if problem.real else values.astype(complex))


def descend_replicas(problem: Problem, family: Family, start: Sites, stop: Stop) -> Sites:
    """The minimum below the replicas of `start`."""
    assert start.replicas is not None
    replicas = family.adopted(start.replicas)
    point = ReplicaPoint(problem, family, np.hstack([replicas.parameters, family.free_couplings(replicas)]))
    if start.cost == np.inf and point.cost > tuning.FINE_COST and point.gaps.min() < SPLITTING:
        unknowns = point.unknowns.copy()
        parameters = unknowns[:, : len(family.basis)]
        sizes = np.linalg.norm(parameters, axis=1, keepdims=True) + 1
        parameters += min(SPLITTING, point.cost) * sizes * fixed_random(parameters.shape, float)
        point = ReplicaPoint(problem, family, unknowns)
    point, converged = descend(levenberg_marquardt(point, stop), stop, lambda at: record(problem, at.sites()))
    replicas = family.presented(point.replicas())
    energies, couplings = replicas.sites()
    return Sites(problem.nodes.confine(energies), couplings, point.cost, converged, replicas)


class ReplicaPoint:
    """Replicas as a `Point` of the Levenberg-Marquardt loop.

    The `unknowns` have a row for each replica: the parameters λ of its H, and then its free couplings. A
    change of one of them is a step of that replica's sites, which first-order perturbation theory gives.
    """

    def __init__(self, problem: Problem, family: Family, unknowns: Array) -> None:
        self.problem, self.family, self.unknowns = problem, family, unknowns
        self.basis = _as_couplings(problem, family.basis)
        parameters, free = np.split(unknowns, [len(self.basis)], axis=1)
        # Of the shapes (replicas, levels) and (replicas, levels, levels).
        self.energies, self.states = np.linalg.eigh(np.tensordot(parameters, self.basis, 1))
        # Both have the shape (replicas, levels, orbitals).
        self.amplitudes = self.states[:, family.level_of_orbitals].swapaxes(1, 2)
        self.couplings = self.amplitudes * (free @ family.diagonals)[:, None, :]
        couplings = _as_couplings(problem, self.couplings.reshape(self.energies.size, -1))
        self.free = point_at(problem, Sites(self.energies.ravel(), couplings))
        self.misfit, self.cost = self.free.misfit, self.free.cost

    @property
    def gaps(self) -> Array:
        """The relative distance of each two levels of a replica, and infinity for a level itself."""
        gaps = np.abs(self.energies[:, :, None] - self.energies[:, None, :]) / (
            1 + np.abs(self.energies[:, None])
        )
        return np.where(np.eye(self.family.size), np.inf, gaps)

    def replicas(self) -> Replicas:
        parameters, free = np.split(self.unknowns, [len(self.basis)], axis=1)
        return Replicas(self.family.basis, parameters, free @ self.family.diagonals)

    def sites(self) -> Sites:
        return replace(self.free.sites(), replicas=self.family.presented(self.replicas()))

    def quadratic(self) -> Quadratic:
        of_sites = self.free.quadratic(with_hessian=False)
        self._chain = chain = self._site_steps()
        count, width, site_width = chain.shape
        half = (chain @ of_sites.gauss_newton.reshape(count, site_width, -1)).reshape(count * width, -1)
        gauss_newton = (chain @ half.T.reshape(count, site_width, -1)).reshape(count * width, -1)

        # One damping for all λ of a replica and one for all its couplings, so that no basis is preferred.
        scale = gauss_newton.diagonal().reshape(count, width).copy()
        for part in np.split(scale, [len(self.basis)], axis=1):
            part[...] = part.mean(axis=1, keepdims=True)
        # This keeps a replica that hardly couples from leaping far away.
        scale += self.cost / (1 + np.abs(self.unknowns).max(axis=1, keepdims=True) ** 2) + 1e-100
        return Quadratic(self._pulled_back(of_sites.gradient), gauss_newton, scale.ravel())

    def forward(self, step: Array) -> Array:
        return self.free.forward(self._of_sites(step))

    def backward(self, misfit: Array) -> Array:
        return self._pulled_back(self.free.backward(misfit))

    def distance(self, step: Array) -> float:
        return self.free.distance(self._of_sites(step))

    def moved(self, step: Array) -> Self:
        return type(self)(self.problem, self.family, self.unknowns + step.reshape(self.unknowns.shape))

    def _of_sites(self, step: Array) -> Array:
        return np.asarray(step.reshape(len(self._chain), 1, -1) @ self._chain).ravel()

    def _pulled_back(self, by_sites: Array) -> Array:
        return np.asarray(self._chain @ by_sites.reshape(len(self._chain), -1, 1)).ravel()

    def _site_steps(self) -> Array:
        """For each replica and each of its unknowns, the step of its sites that a unit change is."""
        # With the axes (matrix, replica, level, level).
        elements = dagger(self.states) @ self.basis[:, None] @ self.states
        differences = self.energies[:, None, :] - self.energies[:, :, None]
        is_apart = np.isfinite(self.gaps) & (self.gaps > UNSPLIT)
        mixing = elements / np.where(is_apart, differences, np.inf)
        by_parameter = mixing.swapaxes(2, 3) @ self.couplings
        by_coupling = self.family.diagonals[:, None, None, :] * self.amplitudes
        couplings = np.concatenate([by_parameter, by_coupling]).reshape(
            -1, self.energies.size, self.problem.size
        )
        energies = np.zeros(couplings.shape[:2])
        energies[: len(elements)] = np.einsum("ikll->ikl", elements).real.reshape(len(elements), -1)
        steps = self.free.step_for(energies, _as_couplings(self.problem, couplings))
        return np.ascontiguousarray(steps.reshape(len(steps), len(self.energies), -1).swapaxes(0, 1))
