"""hybfit beside TRIQS's `discretize_bath`, for single fits and for the loop of examples/triqs_bethe.py."""

import runpy
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.common import ROOT, header, row
from benchmarks.partners.cases import BETA, CASES, FREQUENCIES, Stopwatch, sampled
from hybfit.interop.triqs import discretize_bath

# TRIQS's tolerance is 1e-15 already. What stops it is `maxiter`, which also limits its evaluations.
TIGHT_MAXITER = 30_000


def run() -> None:
    if find_spec("triqs") is None:
        print("\nTRIQS is not installed, so it is left out.")
        return
    from triqs.gf import Gf, MeshImFreq, tools

    fitters: dict[str, Callable[..., Any]] = {
        "TRIQS, defaults": tools.discretize_bath,
        f"TRIQS, maxiter={TIGHT_MAXITER}": partial(tools.discretize_bath, maxiter=TIGHT_MAXITER),
        "hybfit": discretize_bath,
    }
    header("Δ", "Sites", "Fitter", "Relative error", "CPU seconds")
    for title, orbitals, sites in CASES:
        values = sampled(orbitals)
        delta = Gf(mesh=MeshImFreq(BETA, "Fermion", FREQUENCIES), target_shape=values.shape[1:])
        delta.data[...] = values
        for name, fitter in fitters.items():
            timed = Stopwatch(fitter)
            fitted = timed(delta.copy(), sites)[2]
            error = np.linalg.norm(fitted.data - values) / np.linalg.norm(values)
            row(title, sites, name, f"{error:.1e}", f"{timed.seconds:.2g}")

    loop = runpy.run_path(str(ROOT / "examples/triqs_bethe.py"))["loop"]
    header("Fitter in the loop", "Iterations", "Double occupancy", "CPU seconds in all fits")
    for name, fitter in fitters.items():
        timed = Stopwatch(fitter)
        iterations, _, pairs = loop(timed)
        row(name, iterations, f"{pairs:.5f}", f"{timed.seconds:.2g}")
