"""Fit a DMFT hybridization function with the best small bath.

data = hybfit.read("delta.h5")
result = hybfit.fit(data, nbath=12)
result.bath.energies, result.bath.couplings, result.error
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybfit.errors import InputError
from hybfit.version import __version__

if TYPE_CHECKING:
    from hybfit.api import fit
    from hybfit.bath import Bath
    from hybfit.readers.baths import read_bath
    from hybfit.readers.data import read
    from hybfit.results import Fit
    from hybfit.studies.scan import scan
    from hybfit.studies.sweep import sweep
    from hybfit.writers.write import write

__all__ = ["Bath", "Fit", "InputError", "__version__", "fit", "read", "read_bath", "scan", "sweep", "write"]

# Names load on first use, so that a command starts with no more than it needs.
_MODULES = {
    "Bath": "bath",
    "Fit": "results",
    "fit": "api",
    "read": "readers.data",
    "read_bath": "readers.baths",
    "scan": "studies.scan",
    "sweep": "studies.sweep",
    "write": "writers.write",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hybfit' has no attribute {name!r}")
    return getattr(import_module(f"hybfit.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
