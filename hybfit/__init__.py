"""Fit a DMFT hybridization function with the best small bath.

data = hybfit.read("delta.h5")
result = hybfit.fit(data.omega, data.delta, nbath=12)
result.bath.energies, result.bath.couplings, result.error
"""

from hybfit.api import fit
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.readers.baths import read_bath
from hybfit.readers.data import read
from hybfit.results import Fit
from hybfit.studies.scan import scan
from hybfit.studies.sweep import sweep
from hybfit.version import __version__

__all__ = ["Bath", "Fit", "InputError", "__version__", "fit", "read", "read_bath", "scan", "sweep"]
