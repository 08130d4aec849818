"""FORWARDING STUB."""

from hybfit.io.imaginary_time import legendre_of_levels as of_levels  # noqa: F401
