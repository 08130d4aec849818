"""FORWARDING STUB."""

from hybfit.fitting.blocks import Block  # noqa: F401
