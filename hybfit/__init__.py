"""Fit a DMFT hybridization function with the best small bath.

`read` loads Δ(iω) from a file, `fit` finds the bath, and `write` stores it for a solver. `hybfit.interop` has
fitters that take the place of those in TRIQS, EDIpack and DCore, and `hybfit.dmft` a loop of its own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybfit.errors import InputError
from hybfit.version import __version__

__all__ = [
    "Bath",
    "Fit",
    "InputError",
    "__version__",
    "compare",
    "fit",
    "read",
    "read_bath",
    "scan",
    "sweep",
    "write",
]

if TYPE_CHECKING:
    from hybfit import interop as interop
    from hybfit.api import fit
    from hybfit.comparison import compare
    from hybfit.core.bath import Bath
    from hybfit.core.results import Fit
    from hybfit.io.baths import read_bath
    from hybfit.io.read import read
    from hybfit.io.write import write
    from hybfit.studies import scan, sweep
else:
    # Names load on first use, so that a command starts with no more than it needs. Type checkers must not see
    # this branch, or they would accept any name.
    _MODULES = {
        "Bath": "core.bath",
        "Fit": "core.results",
        "compare": "comparison",
        "fit": "api",
        "read": "io.read",
        "read_bath": "io.baths",
        "scan": "studies",
        "sweep": "studies",
        "write": "io.write",
    }

    def __getattr__(name: str) -> Any:
        if name == "interop":
            return import_module("hybfit.interop")
        if name not in _MODULES:
            raise AttributeError(f"module 'hybfit' has no attribute {name!r}")
        return getattr(import_module(f"hybfit.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
