"""The bound of a fit, on the axis to which its error refers."""

from hybfit.core.bath import Bath
from hybfit.core.results import Bound
from hybfit.core.samples import Reference
from hybfit.fitting.bound.imaginary_axis import ImaginaryAxisBound
from hybfit.fitting.bound.real_axis import RealAxisBound
from hybfit.fitting.model.watch import tick


def prove(reference: Reference, guide: Bath, sites: int, goal: float | None) -> Bound:
    """The bound for so many sites and, given a `goal` for ‖Δ − bath‖, the sites that it needs.

    `guide` is a good bath, from which a search may start.
    """
    tick(f"proving a bound for {sites} sites")
    samples = reference.primary
    bound = ImaginaryAxisBound(samples, guide) if reference.axis == "imaginary" else RealAxisBound(samples)
    error = bound.distance(sites) / samples.total_count
    return Bound(sites, error, None if goal is None else bound.least_sites(goal))
