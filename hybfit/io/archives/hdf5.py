"""FORWARDING STUB."""

from hybfit.io.hdf5 import MOST_OBJECTS as MOST_OBJECTS
from hybfit.io.hdf5 import find as find
from hybfit.io.hdf5 import is_array as is_array
from hybfit.io.hdf5 import is_complex as is_complex
from hybfit.io.hdf5 import load as load
from hybfit.io.hdf5 import need as need
from hybfit.io.hdf5 import open_hdf5 as open_hdf5
from hybfit.io.hdf5 import scalar as scalar
from hybfit.io.hdf5 import shape as shape
from hybfit.io.hdf5 import strings as strings
from hybfit.io.hdf5 import text as text
from hybfit.io.hdf5 import walk as walk
