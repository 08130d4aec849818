"""NRG Ljubljana's `Delta.dat`: real frequencies, and Γ = −Im Δ ≥ 0, which is linear between them.

Other NRG codes have the same sign, and may have a column for each orbital.
"""

from dataclasses import replace

import numpy as np

from hybfit.io.raw import Raw, Request, decision
from hybfit.io.tables.cells import TableFile
from hybfit.io.tables.read import read_table
from hybfit.io.tables.real_columns import are_spectra


def recognises(file: TableFile, request: Request) -> bool:
    # Either option turns the sign itself.
    if request.axis != "real" or request.negate or request.conjugate or not are_spectra(file.cells, request):
        return False
    spectra = file.cells.values[:, 1:]
    return bool(spectra.sum() > 0.5 * np.abs(spectra).sum())


def read(file: TableFile, request: Request) -> Raw:
    values = file.cells.values.copy()
    values[:, 1:] *= -1
    raw = read_table(replace(file.cells, values=values), request)
    return replace(raw, reading=(*raw.reading, decision("sign", "Γ = −Im Δ", "inferred", "negate")))
