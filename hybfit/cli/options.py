"""FORWARDING STUB."""

from hybfit.cli.files import BathFile, Input, Output, fit_options

__all__ = ["BathFile", "Input", "Output", "fit_options"]
