"""FORWARDING STUB."""

from hybfit.errors import Remedy, open_remedies, with_remedies

__all__ = ["Remedy", "open_remedies", "with_remedies"]
