"""FORWARDING STUB."""

from hybfit.fitting.matching import matched  # noqa: F401
