"""FORWARDING STUB."""

from hybfit.symmetry.finding import permutations, sublattice_signs  # noqa: F401
