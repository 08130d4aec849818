"""What a writer of baths is given, and what it returns. `hybfit.io.formats` lists the writers."""

from typing import NamedTuple

from hybfit.core.interaction import Kanamori
from hybfit.core.results import Record

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf")


class Job(NamedTuple):
    record: Record  # the bath, and what is known of its fit
    path: str  # where the content will go; `-` is standard output
    digits: int  # the decimals to which the bath has been rounded, for a format that rounds
    interaction: Kanamori | None


class Written(NamedTuple):
    content: bytes
    advice: str | None = None  # what to set in the solver that reads the file
    companion: bytes = b""  # the content of the second file, for a format that has one
