"""What hybfit knows of other codes' files, with one module for each code.

To read another code's files, write a module with these two functions, and give it a line in `CODES`:

    recognises(content, request) -> bool
    read(content, request) -> Raw

`content` is a `TableFile` for text, a `JsonFile` for JSON, or the open file for HDF5. `request` has
the user's options. The first code that recognises a file reads it, so it must go by more than chance can
give. A file that no code recognises is read as a plain table or a bare array.
"""

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Literal, NamedTuple

Container = Literal["text", "json", "hdf5"]


class Code(NamedTuple):
    module: str  # within this package
    container: Container


CODES = (
    # This one has words in its first column, so it comes before any that parses the table.
    Code("w2dynamics_text", "text"),
    Code("rspt", "text"),
    Code("alps", "text"),
    Code("iqist", "text"),
    Code("edipack.functions", "text"),
    Code("comdmft", "text"),
    Code("edmft", "text"),
    Code("nrg", "text"),
    Code("comctqmc", "json"),
    # Archives.
    Code("w2dynamics", "hdf5"),
    Code("fcdmft", "hdf5"),
)


def modules_for(container: Container) -> Iterator[ModuleType]:
    """The modules of the codes that write such files. Each is loaded only when its turn comes."""
    for code in CODES:
        if code.container == container:
            yield import_module(f"{__name__}.{code.module}")
