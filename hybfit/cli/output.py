"""FORWARDING STUB."""

from hybfit.cli.files import BathDestinations, Destinations

__all__ = ["BathDestinations", "Destinations"]
