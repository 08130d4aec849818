"""FORWARDING STUB."""

from hybfit.core.parallel import single_thread

__all__ = ["single_thread"]
