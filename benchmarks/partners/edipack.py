"""hybfit beside EDIpack's own fit, at its defaults and tightened: single fits, and a whole DMFT loop."""

import multiprocessing
import os
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import ROOT, header, row
from hybfit.interop.edipack import chi2_fitgf

TIGHTENED = {"CG_SCHEME": "delta", "CG_FTOL": "1e-12", "CG_NITER": 2000}
# Each fitter with its settings in EDIpack's input.
FITTERS = {"EDIpack, defaults": {}, "EDIpack, tightened": TIGHTENED, "hybfit": {}}
# The single fits have this inverse temperature, in units of the half bandwidth.
BETA = 50.0
# They count this many frequencies. EDIpack's tightened fit of replicas takes many minutes with some hundreds.
FREQUENCIES = 64
# A loop that has not converged is stopped here.
MOST_ITERATIONS = 40

UNIT, SIGMA_X, SIGMA_Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


class Case(NamedTuple):
    """A lattice with H(x) = level + x · hopping, where x has a semicircular density."""

    name: str
    settings: dict[str, Any]
    level: np.ndarray
    hopping: np.ndarray
    basis: np.ndarray | None = None


TWO_BANDS = (0.3 * SIGMA_X + 0.2 * SIGMA_Z, np.diag([1.0, 0.5]))
CASES = [
    Case("normal, 7 levels", {"NBATH": 7}, np.array([[0.3]]), np.eye(1)),
    Case(
        "normal, superc, 5 levels", {"NBATH": 5, "ED_MODE": "superc"}, 0.3 * SIGMA_Z + 0.1 * SIGMA_X, SIGMA_Z
    ),
    Case("hybrid, 2 orbitals, 8 levels", {"NBATH": 8, "NORB": 2, "BATH_TYPE": "hybrid"}, *TWO_BANDS),
    Case(
        "general, 2 orbitals, 3 replicas",
        {"NBATH": 3, "NORB": 2, "BATH_TYPE": "general"},
        *TWO_BANDS,
        np.stack([UNIT, SIGMA_X, SIGMA_Z], axis=-1).astype(complex),
    ),
]


def run() -> None:
    if not _has_edipack():
        print("\nEDIpack is absent: it needs edipack2py, and its library in EDIPACK_PATH or pkg-config.")
        return
    header("Bath", "Fitter", "Relative error of Δ", "Of G₀", "CPU seconds")
    for case in CASES:
        for fitter in FITTERS:
            delta_error, weiss_error, seconds = _in_child(partial(_single_fit, case, fitter))
            row(case.name, fitter, f"{delta_error:.1e}", f"{weiss_error:.1e}", f"{seconds:.2g}")
    header("Fitter", "Iterations", "Double occupancy", "CPU seconds in fits", "In the whole loop")
    for fitter in FITTERS:
        row(fitter, *_in_child(partial(_bethe_loop, fitter)))


def _has_edipack() -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from edipack2py import global_env
    except ImportError:
        return False
    return global_env.library is not None


def _in_child(work: Callable[[], Any]) -> Any:
    """EDIpack keeps global state, prints a lot, and writes files, so each run has a process and a folder."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def quietly(folder: str) -> None:
        os.chdir(folder)
        with open("log", "w") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
            sender.send(work())

    with tempfile.TemporaryDirectory() as folder:
        child = context.Process(target=quietly, args=(folder,))
        child.start()
        sender.close()
        try:
            return receiver.recv()
        except EOFError:
            raise RuntimeError(f"EDIpack has stopped:\n{Path(folder, 'log').read_text()[-1000:]}") from None
        finally:
            child.join()


def _single_fit(case: Case, fitter: str) -> tuple[float, float, float]:
    """From EDIpack's default start: the relative errors of Δ and of G₀, and the time."""
    from edipack2py import global_env as ed

    settings = {"BETA": BETA, "LMATS": FREQUENCIES, "LFIT": FREQUENCIES} | case.settings | FITTERS[fitter]
    Path("inputED.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    ed.read_input("inputED.conf")
    hloc = case.level[: ed.Norb, : ed.Norb]
    ed.set_hloc(hloc)
    if case.basis is not None:
        ed.set_hgeneral(
            case.basis, np.column_stack([np.linspace(-1, 1, ed.Nbath), np.full((ed.Nbath, 2), 0.1)])
        )
    bath = ed.init_solver()

    z = 1j * (2 * np.arange(FREQUENCIES) + 1) * np.pi / BETA
    delta, weiss = _exact(case, z, ed.Norb)
    # The first call of hybfit in a process loads its modules, which is no part of a fit in a loop.
    if fitter == "hybfit":
        fit = partial(chi2_fitgf, ed, *weiss, bath, hloc=hloc, basis=case.basis)
        fit()
    else:
        fit = partial(ed.chi2_fitgf, *(delta if FITTERS[fitter] else weiss), bath)
    began = time.process_time()
    fitted = fit()
    seconds = time.process_time() - began

    def error(function: Callable[..., np.ndarray], exact: list[np.ndarray]) -> float:
        found = [function(z, fitted, typ=part) for part in "na"[: len(exact)]]
        return float(np.linalg.norm(np.subtract(found, exact)) / np.linalg.norm(exact))

    return error(ed.get_delta, delta), error(ed.get_g0and, weiss), seconds


def _exact(case: Case, z: np.ndarray, norb: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Δ and G₀ as EDIpack takes them: the normal part, and in a superconductor the anomalous one."""
    angles = np.pi * np.arange(1, 2001) / 2001
    free = z[:, None, None] * np.eye(len(case.level))
    weights = np.sin(angles) ** 2 / np.sum(np.sin(angles) ** 2)
    green = sum(
        weight * np.linalg.inv(free - case.level - x * case.hopping)
        for x, weight in zip(np.cos(angles), weights, strict=True)
    )
    delta = free - case.level - np.linalg.inv(green)
    # An attractive interaction makes the pairing, so the impurity's own level has none.
    level = case.level if len(case.level) == norb else np.diag(case.level.diagonal())

    def parts(matrices: np.ndarray) -> list[np.ndarray]:
        return np.split(np.moveaxis(matrices[:, :norb], 0, -1), len(level) // norb, axis=1)

    return parts(delta), parts(np.linalg.inv(free - level - delta))


def _bethe_loop(fitter: str) -> list[str]:
    """The loop of the example, which mixes Δ."""
    example = runpy.run_path(str(ROOT / "examples/edipack_bethe.py"))
    ed, in_fits = example["ed"], []

    def fit(weiss: np.ndarray, bath: np.ndarray) -> np.ndarray:
        z = 1j * (2 * np.arange(ed.Lmats) + 1) * np.pi / ed.beta
        began = time.process_time()
        if fitter == "hybfit":
            fitted = example["fit_bath"](weiss, bath)
        else:
            fitted = ed.chi2_fitgf(z - 1 / weiss if FITTERS[fitter] else weiss, bath)
        in_fits.append(time.process_time() - began)
        return fitted

    began = time.process_time()
    bath = example["start_solver"](example["INPUT"] | FITTERS[fitter])
    outcome = example["run_loop"](bath, "delta", fit, MOST_ITERATIONS)
    seconds = time.process_time() - began
    iterations = str(outcome.iterations) if outcome.converged else f"not converged after {outcome.iterations}"
    return [iterations, f"{outcome.double_occupancy:.4f}", f"{sum(in_fits):.2g}", f"{seconds:.0f}"]
