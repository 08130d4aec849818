"""ALPS's Δ(τ) by step number: one real column for each flavour, or rows `step a b Re Im`.

Its flavours run 1↑, 1↓, 2↑, 2↓, …
"""

import math

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.orbitals import Spin, in_order
from hybfit.diagnostics.quantity import misfit_in_time
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request

# An f shell with both spins, twice over.
MOST_FLAVOURS = 28


def spins(flavours: int) -> tuple[Spin, ...]:
    return () if flavours % 2 else in_order("interleaved", flavours)


def read_matrix(values: Array, request: Request) -> Raw | None:
    """The rows of CT-HYB, or None for another table."""
    if values.shape[1] != 5 or len(values) < 5 or values[0, :3].any() or (values[:, :3] % 1).any():
        return None
    size = math.isqrt(int((values[:, 0] == 0).sum()))
    steps = -(-len(values) // size**2)
    expected = np.indices((steps, size, size)).reshape(3, -1).T
    if not np.array_equal(values[:, :3], expected[: len(values)]):
        return None
    if len(values) != len(expected):
        raise InputError(f"step {steps - 1} lacks some of its {size**2} rows: the file looks truncated")
    request.refuse("ALPS's rows of step, a, b, Re, Im", "layout", "map", "imag_first", "omega")
    missing = ["--kind tau"] * (request.kind != "tau") + ["--beta B"] * (request.beta is None)
    if missing or request.beta is None:
        raise InputError(f"these are ALPS's rows of Δ(τ) by step number: give {' '.join(missing)}")
    matrices = Blockwise.compact((values[:, 3] + 1j * values[:, 4]).reshape(steps, size, size))
    return Raw("ALPS", np.linspace(0, request.beta, steps), matrices, "tau", spins=spins(size))


def flavours(values: Array) -> int:
    """How many functions of τ lie end to end in one list, as in the HDF5 input of CT-HYB-SEGMENT."""
    counts = [
        count for count in range(1, MOST_FLAVOURS + 1) if len(values) % count == 0 < len(values) // count - 7
    ]

    def misfit(count: int) -> float:
        runs = values.real.reshape(count, -1)
        return max(misfit_in_time(np.arange(runs.shape[1], dtype=float), run) for run in runs)

    # One function has its largest values at the ends, and none like them in between.
    size = np.abs(values)
    if len(counts) < 2 or size[len(size) // 30 + 1 : -len(size) // 30].max(initial=0) < 0.5 * min(
        size[0], size[-1]
    ):
        return 1
    misfits = [misfit(count) for count in counts]
    return next(
        count for count, each in zip(counts, misfits, strict=True) if each < max(3 * min(misfits), 0.02)
    )
