"""FORWARDING STUB."""

from hybfit.symmetry.operations import as_generator  # noqa: F401
