"""Drop-in fitters for other codes. Each module loads its partner only when it is called."""

from importlib import import_module
from types import ModuleType

__all__ = ["dcore", "edipack", "triqs"]


def __getattr__(name: str) -> ModuleType:
    """So that `import hybfit` is enough to call `hybfit.interop.triqs.discretize_bath`."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
