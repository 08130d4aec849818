"""FORWARDING STUB."""

from hybfit.io.names import column_names as column_names
from hybfit.io.names import parse_names as parse_names
from hybfit.io.names import stated_orbital_basis as stated_orbital_basis
