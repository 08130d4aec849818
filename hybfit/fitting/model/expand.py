"""FORWARDING STUB."""

from hybfit.fitting.problem import expand, truncate  # noqa: F401
