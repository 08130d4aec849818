"""FORWARDING STUB."""

from hybfit.io.imaginary_time import kernel as kernel
