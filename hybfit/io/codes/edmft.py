"""eDMFT's `Delta.inp` and `Delta.imp*`: a plain table of the distinct functions on the diagonal."""

import re
from dataclasses import replace

from hybfit.core.results import Notice
from hybfit.errors import Remedy
from hybfit.io.columns import TableFile
from hybfit.io.raw import Raw, Request
from hybfit.io.tables import read_table

_NAME = re.compile(r"Delta\.(inp|imp)(?![a-z])")
# With one of these numbers of functions, those of a d or f shell, each is one orbital.
WHOLE_SHELLS = (5, 7, 10, 14)


def read(file: TableFile, request: Request) -> Raw | None:
    if not _NAME.match(file.name) or request.states_layout or request.block:
        return None
    raw = read_table(file.cells, request)
    is_diagonal = any(made.what == "axes" and made.value in ("w", "w,orbital") for made in raw.reading)
    if not is_diagonal or raw.names or raw.values.size in WHOLE_SHELLS:
        return raw
    warning = Notice.of(
        "shared-entries",
        f"eDMFT writes only the distinct functions, so each of these {raw.values.size} may stand for "
        "several orbitals.",
        Remedy.use("with its table Sigind in a file", map=...),
    )
    return replace(raw, warnings=(*raw.warnings, warning))
