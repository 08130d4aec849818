"""FORWARDING STUB."""

# ruff: noqa: F401
from hybfit.io.files import as_pairs, encoded, orbital_basis_lines, printable
