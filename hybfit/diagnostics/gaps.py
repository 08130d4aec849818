"""A level that an odd number of sites leaves in the gap of an insulator."""

from hybfit.core.arrays import Array
from hybfit.core.results import Notice
from hybfit.core.samples import Misfit


def spurious_level_warning(omega: Array, misfit: Misfit, groups: list[Array]) -> list[Notice]:
    return []
