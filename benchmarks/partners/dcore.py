"""hybfit beside DCore's `extract_bath_params`, for single fits and in a loop around its own solver."""

import contextlib
import io
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import header, row
from benchmarks.partners.cases import BETA, CASES, FREQUENCIES, Stopwatch, points, sampled
from hybfit.interop.dcore import extract_bath_params

SPINS = ["up", "down"]
# DCore's input file offers only this one setting of its fit. The default is 1e-5.
TIGHT_GTOL = 1e-10
# The loop: the half-filled Bethe lattice with the half bandwidth 1.
U, LOOP_SITES = 1.5, 3
# It ends when Δ changes by less than this, or after that many iterations.
LOOP_TOLERANCE = 1e-4
MOST_ITERATIONS = 15


def run() -> None:
    if find_spec("dcore") is None:
        print("\nDCore is not installed, so it is left out.")
        return
    with contextlib.redirect_stdout(io.StringIO()):
        from dcore import tools

    fitters: dict[str, Callable[..., Any]] = {
        "DCore, defaults": tools.extract_bath_params,
        f"DCore, fit_gtol={TIGHT_GTOL:g}": partial(tools.extract_bath_params, fit_gtol=TIGHT_GTOL),
        "hybfit": extract_bath_params,
    }
    # DCore draws its starts from numpy's global generator.
    np.random.seed(0)  # noqa: NPY002
    header("Δ", "Sites", "Fitter", "Relative error", "CPU seconds")
    for title, orbitals, sites in CASES:
        values = sampled(orbitals)
        for name, fitter in fitters.items():
            timed = Stopwatch(fitter)
            eps, hyb = timed(_block_gf(["ud"], values), BETA, ["ud"], sites)
            fitted = np.einsum("al,bl,nl->nab", hyb, hyb.conj(), 1 / (points()[:, None] - eps))
            error = np.linalg.norm(fitted - values) / np.linalg.norm(values)
            row(title, sites, name, f"{error:.1e}", f"{timed.seconds:.2g}")

    header("Fitter in the loop", "Iterations", "Im G(iω₀)", "CPU seconds in all fits")
    for name, fitter in fitters.items():
        timed = Stopwatch(fitter)
        iterations, green = _loop(timed)
        row(name, iterations, f"{green.imag:.4f}", f"{timed.seconds:.2g}")


def _block_gf(names: list[str], values: np.ndarray) -> Any:
    """A function of DCore with the same values in each block."""
    from dcore._dispatcher import GfImFreq
    from dcore.tools import make_block_gf

    green = make_block_gf(GfImFreq, {name: list(range(values.shape[1])) for name in names}, BETA, FREQUENCIES)
    for name in names:
        green[name].data[...] = values
    return green


def _loop(fitter: Callable[..., Any]) -> tuple[str, complex]:
    """The number of iterations, and G at the lowest frequency.

    The self-consistency Δ = G/4 is closed here, since DCore's sum over the lattice takes far longer than its
    solver, and has no part in the comparison.
    """
    from dcore.impurity_solvers import scipy_sparse

    interaction = np.zeros((2, 2, 2, 2))
    interaction[0, 1, 0, 1] = interaction[1, 0, 1, 0] = U
    solver = scipy_sparse.ScipySolver(BETA, {spin: [0] for spin in SPINS}, interaction, FREQUENCIES)
    delta, iterations = sampled(1), f"over {MOST_ITERATIONS}"
    # The solver starts `python3`, and writes into the current folder.
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        mock.patch.dict(os.environ, PATH=path),
        mock.patch.object(scipy_sparse, "extract_bath_params", fitter),
    ):
        for iteration in range(1, MOST_ITERATIONS + 1):
            solver.set_G0_iw(_block_gf(SPINS, 1 / (points()[:, None, None] + U / 2 - delta)))
            solver.solve(None, "", {"n_bath": LOOP_SITES})
            green = sum(solver.get_Gimp_iw()[spin].data for spin in SPINS) / 2
            change, delta = np.abs(green / 4 - delta).max(), green / 4
            if change < LOOP_TOLERANCE:
                iterations = str(iteration)
                break
    return iterations, complex(green[FREQUENCIES, 0, 0])
