"""Fit a DMFT hybridization function with the best small bath.

data = hybfit.read("delta.h5")
result = hybfit.fit(data.omega, data.delta, nbath=12)
result.bath.energies, result.bath.couplings, result.error
"""

from hybfit.api import fit
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.results import Fit
from hybfit.version import __version__
from hybfit.readers.data import read
