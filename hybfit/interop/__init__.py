"""Drop-in fitters for other codes. Each module loads its partner only when it is called.

They share one rule. Where the original accepts a call, the drop-in accepts it and means the same by it. It
never stops a loop that the original would finish. What it cannot honour, it warns of once, in the words of
that code.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["adapol", "dcore", "edipack", "triqs"]

if TYPE_CHECKING:
    from hybfit.interop import adapol, dcore, edipack, triqs
else:

    def __getattr__(name: str) -> object:
        """So that `import hybfit` is enough to call `hybfit.interop.triqs.discretize_bath`."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
