"""The deterministic global search over replicas.

Its starts are the best free sites, grouped in several ways; the paper's fit with a pole for each replica; the
best bath with one replica fewer; and the best bath of a narrower form. Sites then change replicas, and
irregular changes of the best bath test whether a better one lies near.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import fixed_random
from hybfit.core.replicas import Replicas
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.matching import matched
from hybfit.fitting.options import Options
from hybfit.fitting.problem import Sites, no_sites
from hybfit.fitting.replica_forms import Family, GivenBasis, Pairs
from hybfit.fitting.replicas.descent import refine_replicas
from hybfit.fitting.search.sites import SiteSearch
from hybfit.fitting.sites.moves import Reduction, site_additions
from hybfit.fitting.watch import record

# A candidate descends until a step gains less than this share of the cost, and must win by as much.
CANDIDATE_RTOL = 3e-4
# A candidate gets at most this many steps.
CANDIDATE_STEPS = 80
# The best candidate descends until a step gains less than this share.
FINAL_RTOL = 1e-8
# The irregular starts around the best bath change each H by these shares.
KICKS = (0.1, 0.3, 1.0, 0.3, 1.0, 2.0)
# With more parameters than this the minima differ little, and those starts are left out.
MOST_KICKED = 200
# The most rounds in which each replica of a restrictive form is taken out and put back elsewhere.
MOVE_ROUNDS = 3
# A site that only fills a replica gets this share of the largest coupling.
FILLING_COUPLING = 1e-2


class ReplicaSearch:
    """The best bath for any number of sites, of which it uses whole replicas."""

    def __init__(self, free: SiteSearch, family: Family) -> None:
        self.free, self.problem, self.maxiter = free, free.problem, free.maxiter
        self.family = family
        self.unit = self.family.size
        self.narrower = None if self.family.narrower is None else ReplicaSearch(free, self.family.narrower)
        self._empty = no_sites(self.problem)
        # Both are keyed by the number of replicas.
        self._rough = {0: self._empty}
        self._best = {0: self._empty}

    @classmethod
    def of(cls, free: SiteSearch, ansatz: str, options: Options) -> "ReplicaSearch":
        problem, is_general = free.problem, ansatz == "general"
        if ansatz == "pairs":
            return cls(free, Pairs.on(problem.size))
        if options.basis is None:
            return cls(free, Family.of(problem, is_general))
        return cls(free, GivenBasis.within(problem, options.basis, is_general, options.diagonal))

    def rough(self, count: int) -> Sites:
        """A good bath of at most `count` sites, from a few starts."""
        number = count // self.unit
        if number not in self._rough:
            best = self._improved(self._empty, self._grouped(self.free.rough(number * self.unit), number))
            best = self._improved(best, self._from_poles(number))
            fewer = self.rough(count - self.unit)
            if self.family.is_restrictive and fewer.cost < NEGLIGIBLE**2:
                best = fewer
            self._rough[number] = self._improved(best, self._grown(fewer.replicas))
        return self._rough[number]

    def best(self, count: int) -> Sites:
        """The best bath of at most `count` sites."""
        number = count // self.unit
        if number not in self._best:
            self._best[number] = self._search(number)
        return self._best[number]

    def refit(self, start: Sites, count: int) -> Sites:
        """The minimum that a given bath leads to."""
        number = count // self.unit
        if not number:
            return self._empty
        known = self._replicas_of(start)
        if known is not None and len(known.couplings) == number:
            return self._final(known)
        if len(start) > number * self.unit:
            start = Reduction(self.problem, start).to(number * self.unit)
        return self._final(self._improved(self._empty, self._grouped(start, number)).replicas)

    def from_start(self, start: Sites, count: int) -> Sites:
        """The minimum that the user's start leads to, unless the search finds a better one.

        Either way the replicas come in the order, and with the signs, of those of the start.
        """
        best = self.refit(start, count)
        if best.cost > NEGLIGIBLE**2 and self.best(count).cost < best.cost * (1 - CANDIDATE_RTOL):
            best = self.best(count)
        known = self._replicas_of(start)
        if best.replicas is None or known is None:
            return best
        return replace(best, replicas=matched(best.replicas, known)[0])

    def _replicas_of(self, start: Sites) -> Replicas | None:
        """The replicas of a start, if it has some with as many levels as those of this search."""
        if start.replicas is None or start.replicas.basis.shape[-1] != self.unit:
            return None
        return start.replicas

    def _search(self, number: int) -> Sites:
        count = number * self.unit
        best = self._improved(self.rough(count), self._grouped(self.free.best(count), number))
        narrow = self._empty if self.narrower is None else self.narrower.best(count)
        if narrow.replicas is not None:
            # A wider form must never end worse than a narrower one, so any gain counts here.
            best = self._improved(best, [narrow.replicas], is_patient=True)
        best = self._improved(best, self._grouped(best, number))
        if number * len(self.family.basis) <= MOST_KICKED:
            best = self._after_kicks(best)
            if self.family.is_restrictive:
                best = self._after_moves(best)
        best = self._final(best.replicas)
        # In the user's basis the narrower bath has the symmetries of the data, so it wins a tie.
        is_tie = narrow.cost < max(best.cost * (1 + CANDIDATE_RTOL), NEGLIGIBLE**2)
        return narrow if self.family.is_restrictive and narrow.replicas is not None and is_tie else best

    def _after_kicks(self, best: Sites) -> Sites:
        for index, strength in enumerate(KICKS):
            if best.replicas is not None:
                best = self._improved(best, [self.family.kicked(best.replicas, strength, index)])
        return best

    def _after_moves(self, best: Sites) -> Sites:
        """Take each replica out, and put one in where the rest then needs it most, while that gains."""
        for _ in range(MOVE_ROUNDS):
            before = best
            for fewer in _without_one(before.replicas):
                best = self._improved(best, self._grown(fewer))
            if best is before:
                break
        return best

    def _final(self, start: Replicas | None) -> Sites:
        if start is None:
            return self._empty
        return refine_replicas(self.problem, self.family, start, self.maxiter, FINAL_RTOL)

    def _improved(self, best: Sites, starts: Iterable[Replicas], is_patient: bool = False) -> Sites:
        """The best of `best` and the descents from `starts`. A patient descent is not stopped for lagging."""
        steps = min(self.maxiter, CANDIDATE_STEPS)
        margin = 0.0 if is_patient else CANDIDATE_RTOL
        for start in starts:
            if best.cost < NEGLIGIBLE**2:
                break
            rival = np.inf if is_patient or not len(best) else best.cost
            found = refine_replicas(self.problem, self.family, start, steps, CANDIDATE_RTOL, rival)
            record(self.problem, found)
            if not len(best) or found.cost < best.cost * (1 - margin):
                best = found
        return best

    def _grouped(self, sites: Sites, number: int) -> Iterator[Replicas]:
        """Starts from free sites. Places in the replicas that these leave open get weak sites."""
        if sites.cost < NEGLIGIBLE**2 and not self.family.is_restrictive:
            # An exact bath may need fewer replicas.
            number = min(number, -(-len(sites) // self.unit))
        missing = number * self.unit - len(sites)
        scale = np.abs(sites.energies).mean() if len(sites) else 1.0
        energies = scale * np.linspace(-1, 1, missing + 2)[1:-1]
        weak = FILLING_COUPLING * np.abs(sites.couplings).max(initial=1e-3)
        couplings = weak * fixed_random((missing, self.problem.size), float)
        filled = Sites(np.append(sites.energies, energies), np.vstack([sites.couplings, couplings]))
        yield from self.family.from_sites(filled.by_energy(), number)

    def _from_poles(self, number: int) -> Iterator[Replicas]:
        """A start in which all levels of a replica lie at one pole of the paper's fit."""
        if self.family.is_nambu:
            return
        fit = self.free.poles.rough(number)
        if len(fit.poles) == number:
            couplings = np.sqrt(np.abs(np.einsum("lii->li", fit.residues)))
            yield self.family.nearest(fit.poles[:, None, None] * np.eye(self.unit), couplings)

    def _grown(self, fewer: Replicas | None) -> Iterator[Replicas]:
        """Starts with one replica more, at the places where a site would help most."""
        if fewer is None:
            return
        energies, couplings = fewer.sites()
        sites = Sites(self.problem.nodes.confine(energies), couplings)
        for larger in site_additions(self.problem, sites, 2 * self.problem.size, 2):
            yield self.family.with_one_more(fewer, larger.energies[-1], larger.couplings[-1])


def _without_one(replicas: Replicas | None) -> Iterator[Replicas]:
    if replicas is None or len(replicas.couplings) < 2:
        return
    for index in range(len(replicas.couplings)):
        parameters = np.delete(replicas.parameters, index, axis=0)
        yield Replicas(replicas.basis, parameters, np.delete(replicas.couplings, index, axis=0))
