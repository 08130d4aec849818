"""The searches of one problem, over each form of bath. They lend each other starts."""

from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import LIMITS
from hybfit.fitting import tuning
from hybfit.fitting.options import Options
from hybfit.fitting.poles import Poles, RelaxedPoles
from hybfit.fitting.problem import PoleFit, Problem, Sites
from hybfit.fitting.search import Search
from hybfit.fitting.sites import FreeSites, SelfEnergySites
from hybfit.fitting.starts import Projections


class Searches:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        # Starts come from the misfit of Δ, whatever the cost.
        of_delta = problem if problem.self_energy is None else problem.reweighted(tuning.GUIDE_POWERS[0])
        self._relaxed_poles = RelaxedPoles(of_delta)
        self.relaxed = Search(self._relaxed_poles, options)
        self.projections = Projections(of_delta, self._many_poles)
        self.free = Search(FreeSites(self.projections), options)
        self.poles = Search(Poles(self.relaxed, self.free, self.projections), options)
        # With one orbital a site is a pole, and poles descend faster.
        self._sites: Search[Any] = self.poles if problem.size == 1 else self.free
        if problem.self_energy is not None:
            others = [
                Searches(problem.reweighted(power), options)._sites for power in tuning.GUIDE_POWERS[1:]
            ]
            self._sites = self.free = Search(SelfEnergySites(problem, [self._sites, *others]), options)

    @cached_property
    def over_poles(self) -> Search[PoleFit]:
        """The search that the options ask for, if the size counts poles."""
        if self.options.solver == "fast":
            return self.poles
        from hybfit.fitting.paper import PaperPoles

        return Search(PaperPoles(self.problem, self.width()), self.options)

    @cached_property
    def over_sites(self) -> Search[Any]:
        """The search that the options ask for, if the size counts sites."""
        if self.options.ansatz == "free":
            return self._sites
        # These are imported here, so that a fit of free sites starts without them.
        from hybfit.fitting.families import family_for
        from hybfit.fitting.replicas import ReplicaBaths

        family = family_for(self.problem, self.options)
        return Search(ReplicaBaths(family, self.free, self.poles), self.options)

    def spectrum(self, count: int) -> Sites:
        """A bath of at most `count` sites for the trace of Δ, whose energies cover every scale."""
        return next(self._relaxed_poles.of_trace.starts(count))

    def largest(self) -> Sites:
        """A start with all the sites that the data show above their errors."""
        return next(self.projections.starts(self.projections.dense(LIMITS["sites"] // 2).rank))

    def shown_poles(self) -> int:
        """The number of poles that the trace of Δ shows above its errors."""
        return self._relaxed_poles.of_trace.dense(LIMITS["sites"] // 2).rank

    def width(self) -> float:
        """Twice the root mean square energy of the spectrum."""
        highest = float(np.abs(self.problem.nodes.z).max())
        bath = self.spectrum(8)
        # A far pole stands for a constant, and not for spectral weight.
        weights = np.where(np.abs(bath.energies) < 3 * highest, np.abs(bath.couplings[:, 0]) ** 2, 0)
        if not weights.any():
            return highest
        return 2 * float(np.average(bath.energies**2, weights=weights)) ** 0.5 or 1.0

    def _many_poles(self, count: int) -> list[Array]:
        """The poles of fits that are more accurate than any bath of `count` sites, as far as noise allows."""
        shown = self._relaxed_poles.of_trace.dense(count).rank
        # Data of low rank need all the poles that their trace shows. No matrix shows over twice as many.
        filled = min(max(ceil(count / self.problem.size), shown - max(tuning.EXTRA_POLES)), 2 * shown)
        # The numbers are even, since a symmetric spectrum would hold an odd pole at zero, even in a gap.
        numbers = [filled + extra - filled % 2 for extra in tuning.EXTRA_POLES]
        return [self.relaxed.detour(self.relaxed.at(number, "start")).poles for number in numbers]
