"""FORWARDING STUB."""

from hybfit.fitting.constraints import LACKS_SYMMETRY, NEAR_SYMMETRY  # noqa: F401
