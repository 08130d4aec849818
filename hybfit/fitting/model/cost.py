"""FORWARDING STUB."""

from hybfit.fitting.nodes import Nodes  # noqa: F401
