"""Fit a DMFT hybridization function with the best small bath.

`read` loads Δ(iω) from a file, `fit` finds the bath, and `write` stores it for a solver. `hybfit.interop` has
fitters that take the place of those in TRIQS, EDIpack and DCore, and `hybfit.dmft` a loop of its own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybfit.errors import InputError
from hybfit.version import __version__

if TYPE_CHECKING:
    from hybfit.api import fit
    from hybfit.core.bath import Bath
    from hybfit.core.results import Fit
    from hybfit.io.native.baths import read_bath
    from hybfit.io.read import read
    from hybfit.io.write import write
    from hybfit.studies.scan import scan
    from hybfit.studies.sweep import sweep

__all__ = ["Bath", "Fit", "InputError", "__version__", "fit", "read", "read_bath", "scan", "sweep", "write"]

# Names load on first use, so that a command starts with no more than it needs. The package lazy_loader does
# the same, but these few lines are not worth one more dependency on every cluster.
_MODULES = {
    "Bath": "core.bath",
    "Fit": "core.results",
    "fit": "api",
    "read": "io.read",
    "read_bath": "io.native.baths",
    "scan": "studies.scan",
    "sweep": "studies.sweep",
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
