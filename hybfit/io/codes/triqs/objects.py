"""FORWARDING STUB."""

from hybfit.io.codes.triqs import as_function as as_function
from hybfit.io.codes.triqs import members as members
