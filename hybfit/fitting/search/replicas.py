"""The deterministic global search over replicas.

Its starts are the best free sites, grouped in several ways; the paper's fit with a pole for each replica;
the best bath with one replica fewer; and for `general` the best with one coupling each. Sites then change
replicas for as long as that gains.
"""

from collections.abc import Iterable

import numpy as np

from hybfit.core.arrays import Array, dagger, fixed_random
from hybfit.core.replicas import Replicas
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.solutions import Sites, no_sites
from hybfit.fitting.model.watch import record
from hybfit.fitting.replicas.descent import refine_replicas
from hybfit.fitting.replicas.family import Family
from hybfit.fitting.replicas.grouping import groupings
from hybfit.fitting.search.sites import SiteSearch
from hybfit.fitting.sites.moves import Reduction, site_additions

# The share of the cost by which a candidate must win and to which it descends, and its most steps.
REPLICA_GAIN, CANDIDATE_STEPS = 3e-4, 80
# The same share for the last descent.
FINAL_GAIN = 1e-8
# Irregular starts around the best bath change each H by these shares, for up to so many unknowns.
KICKS, MOST_KICKED = (0.1, 0.3, 1.0, 0.3, 1.0, 2.0), 200
# A new replica starts with this share of the typical coupling.
NEW_COUPLING = 0.3


class ReplicaSearch:
    """The best bath for any number of sites, of which it uses whole replicas."""

    def __init__(self, free: SiteSearch, is_general: bool) -> None:
        self.free, self.problem, self.maxiter = free, free.problem, free.maxiter
        self.is_general, self.family = is_general, Family.of(self.problem, is_general)
        self.narrower = ReplicaSearch(free, False) if len(self.family.diagonals) > 1 else None
        self._rough = {0: no_sites(self.problem)}
        self._best = dict(self._rough)

    def rough(self, count: int) -> Sites:
        number = count // self.problem.size
        if number not in self._rough:
            best = self._improved(
                self._rough[0], self._grouped(self.free.rough(number * self.problem.size), number)
            )
            best = self._improved(best, self._from_poles(number))
            self._rough[number] = self._improved(best, self._grown(self.rough(count - self.problem.size)))
        return self._rough[number]

    def best(self, count: int) -> Sites:
        number = count // self.problem.size
        if number not in self._best:
            best = self._improved(
                self.rough(count), self._grouped(self.free.best(number * self.problem.size), number)
            )
            if self.narrower is not None:
                best = self._improved(best, filter(None, [self.narrower.best(count).replicas]), patient=True)
            best = self._improved(best, self._grouped(best, number))
            if number * len(self.family.basis) <= MOST_KICKED:
                for index, strength in enumerate(KICKS):
                    best = self._improved(best, [self._kicked(best, strength, index)])
            self._best[number] = self._final(best.replicas)
        return self._best[number]

    def refit(self, start: Sites, count: int) -> Sites:
        """The minimum that a given bath leads to."""
        number, known = count // self.problem.size, start.replicas
        if known is not None and len(known.couplings) == number:
            signs = np.where(known.couplings < 0, -1, 1)
            return self._final(
                self.family.nearest(known.hamiltonians * signs[:, :, None] * signs[:, None], known.couplings)
            )
        if len(start) > number * self.problem.size:
            start = Reduction(self.problem, start).to(number * self.problem.size)
        return (
            self._final(self._improved(self._rough[0], self._grouped(start, number)).replicas)
            if number
            else self._rough[0]
        )

    def _final(self, start: Replicas | None) -> Sites:
        if start is None:
            return self._rough[0]
        return refine_replicas(self.problem, self.family, start, self.maxiter, FINAL_GAIN)

    def _improved(self, best: Sites, starts: Iterable[Replicas], patient: bool = False) -> Sites:
        for start in starts:
            if best.cost < NEGLIGIBLE**2:
                break
            rival = np.inf if patient or not len(best) else best.cost
            found = refine_replicas(
                self.problem, self.family, start, min(self.maxiter, CANDIDATE_STEPS), REPLICA_GAIN, rival
            )
            record(self.problem, found)
            best = (
                found
                if found.cost < best.cost * (1 - REPLICA_GAIN * (not patient)) or not len(best)
                else best
            )
        return best

    def _grouped(self, sites: Sites, number: int) -> Iterable[Replicas]:
        """An exact bath may fill fewer replicas. Places that a bath leaves open get weak sites."""
        size, mirrored = self.problem.size, self.problem.symmetry.mirror is not None
        number = min(number, -(-len(sites) // size)) if sites.cost < NEGLIGIBLE**2 else number
        missing = number * size - len(sites)
        scale = np.abs(sites.energies).mean() if len(sites) else 1.0
        weak = 1e-2 * np.abs(sites.couplings).max(initial=1e-3) * fixed_random((missing, size), float)
        energies = np.append(sites.energies, scale * np.linspace(-1, 1, missing + 2)[1:-1])
        sites = Sites(energies, np.vstack([sites.couplings, weak])).by_energy()
        for members in groupings(sites, number, self.is_general, mirrored):
            yield self.family.from_sites(sites.energies[members], sites.couplings[members])

    def _from_poles(self, number: int) -> Iterable[Replicas]:
        if self.problem.symmetry.mirror is None:
            fit = self.free.poles.rough(number)
            couplings = np.sqrt(np.abs(np.einsum("lii->li", fit.residues)))
            if len(fit.poles) == number:
                yield self.family.nearest(fit.poles[:, None, None] * np.eye(self.problem.size), couplings)

    def _grown(self, fewer: Sites) -> Iterable[Replicas]:
        """With a replica more, at each place where a site would help most."""
        if (old := fewer.replicas) is None:
            return
        size = self.problem.size
        for larger in site_additions(self.problem, Sites(fewer.energies, fewer.couplings), 2 * size, 2):
            shape = np.eye(size)
            if self.problem.symmetry.mirror is not None:
                shape = np.diag(np.repeat([1.0, -1.0], size // 2))
            coupling = max(
                NEW_COUPLING * np.abs(old.couplings).min(axis=0).mean(),
                np.linalg.norm(larger.couplings[-1]) / size,
            )
            yield self.family.nearest(
                np.concatenate([old.hamiltonians, [larger.energies[-1] * shape]]),
                np.vstack([old.couplings, np.full(size, coupling)]),
            )

    def _kicked(self, best: Sites, strength: float, index: int) -> Replicas:
        assert best.replicas is not None
        hamiltonians = best.replicas.hamiltonians
        push: Array = fixed_random((index + 1, *hamiltonians.shape), complex)[-1]
        size = np.linalg.norm(hamiltonians, axis=(1, 2), keepdims=True) / self.problem.size
        return self.family.nearest(
            hamiltonians + strength * size * (push + dagger(push)), best.replicas.couplings
        )
