"""FORWARDING STUB."""

# ruff: noqa: F401
from hybfit.io.codes.edipack.layout import between_halves, checked_basis, has_nambu_form, has_singlet_pairing
from hybfit.io.codes.edipack.reading import read_basis
