"""iQIST's rows of `index ω Re Im`, with two more columns: error bars, or in older files the other spin."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.errors import InputError
from hybfit.io.axis import frequencies
from hybfit.io.layout import diagonal_like, paired
from hybfit.io.raw import Raw, Request, spin_blocks


def read(values: Array, request: Request) -> Raw | None:
    """None for another table."""
    runs = _indexed_runs(values) if values.shape[1] in (4, 6) and request.axis is None else None
    if runs is None:
        return None
    request.refuse("an iQIST file", "layout", "map")
    columns = paired(runs[:, :, 1:3].swapaxes(0, 1).reshape(runs.shape[1], -1), request)
    omega = frequencies(runs[0, :, 0], columns[:, 0], request)
    # Error bars are never negative, whereas the other spin has Im Δ < 0.
    if (runs[:, :, 3:] < 0).any():
        second = paired(runs[:, :, 3:].swapaxes(0, 1).reshape(runs.shape[1], -1), request)
        if not diagonal_like(omega, second).any():
            raise InputError("columns 5 and 6 are neither error bars nor the other spin's Δ: remove them")
        columns = np.hstack([columns, second])
    # The index runs over 1↑ … N↑, 1↓ … N↓.
    size = columns.shape[1]
    blocks = () if size % 2 else spin_blocks(2, size // 2)
    return Raw("iQIST", omega, Blockwise.from_diagonal(columns), blocks=blocks, in_pairs=True)


def _indexed_runs(values: Array) -> Array | None:
    """The rows of each orbital index, if the first column is one; shape (orbitals, frequencies, cells)."""
    index = values[:, 0]
    labels = sorted(set(index.tolist()))
    if len(labels) == len(index) or labels != list(range(int(labels[0]), int(labels[0]) + len(labels))):
        return None
    runs = [values[index == label, 1:] for label in labels]
    for label, run in zip(labels, runs, strict=True):
        if run.shape != runs[0].shape or not np.allclose(run[:, 0], runs[0][:, 0], rtol=1e-6, atol=0):
            raise InputError(
                f"orbital {label:g} has other frequencies ({len(run)}) than the first ({len(runs[0])}): "
                "the file looks truncated or mixed up"
            )
    return np.array(runs)
