"""DMFT loops with EDIpack as the solver: what its own fit and hybfit's two costs do to the physics.

Every model lives on the Bethe lattice, with the half bandwidth 1, and is solved at zero temperature.
"""

import multiprocessing
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from benchmarks.common import header, row
from hybfit.interop.edipack import install

# The frequencies of the fit, which are those of a fictitious temperature.
BETA, FREQUENCIES = 100.0, 256
# A loop takes this share of each new Δ. It ends once Δ changes by less than the tolerance, or gives up.
MIXING, TOLERANCE, MOST_ITERATIONS = 0.7, 1e-4, 40

UNIT, SIGMA_X, SIGMA_Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


class Fitter(NamedTuple):
    name: str
    settings: dict[str, Any]  # of EDIpack's input
    options: dict[str, Any] | None = None  # None for EDIpack's own fit


TIGHT = {"CG_FTOL": "1e-12", "CG_NITER": 2000}
ON_DELTA = Fitter("hybfit, Δ", {}, {})
FITTERS = [
    Fitter("EDIpack, defaults", {}),
    Fitter("EDIpack, tightened", TIGHT),
    ON_DELTA,
    Fitter("hybfit, self-energy", {}, {"cost": "self-energy"}),
]


class Model(NamedTuple):
    """A lattice with H(x) = level + x · hopping, where x has a semicircular density.

    The rows are orbitals, the two spins of one sublattice, or particles and holes.
    """

    name: str
    settings: dict[str, Any]
    level: np.ndarray
    hopping: np.ndarray
    first_sigma: np.ndarray  # it breaks the symmetry, if any
    quantity: Literal["Z", "m", "φ"]
    sizes: tuple[int, ...]  # levels for each orbital. The last is the large bath that judges the others


# EDIpack then solves one of two mirrored sectors, and only those next to that of the last ground state.
FEWER_SECTORS = {"ED_TWIN": "T", "ED_SECTORS": "T"}
MODELS = [
    Model("metal", {"ULOC": 2}, np.zeros((1, 1)), np.eye(1), np.zeros((1, 1)), "Z", (3, 5, 7)),
    Model(
        "two orbitals",
        {"NORB": 2, "ULOC": "2,2", "UST": 1.2, "JH": 0.4, "JX": 0.4, "JP": 0.4} | FEWER_SECTORS,
        0.9 * UNIT,
        UNIT,
        -0.6 * UNIT,
        "Z",
        (2, 3, 4),
    ),
    Model("antiferromagnet", {"NSPIN": 2, "ULOC": 1.25}, 0 * UNIT, SIGMA_X, -0.3 * SIGMA_Z, "m", (2, 3, 7)),
    Model(
        "superconductor",
        {"ED_MODE": "superc", "ULOC": -1.25},
        0.1 * SIGMA_Z,
        SIGMA_Z,
        0.3 * SIGMA_X,
        "φ",
        (2, 3, 5),
    ),
]


class Outcome(NamedTuple):
    iterations: int | None  # None if the loop has not converged
    sigma: np.ndarray  # of shape (frequencies, rows, rows)
    quantity: float
    double_occupancy: float
    density: float
    fit_seconds: float


def run() -> None:
    if not _has_edipack():
        print("\nEDIpack is absent: it needs edipack2py, and its library in EDIPACK_PATH or pkg-config.")
        return
    titles = ["Error of Σ", "Z, m or φ", "Double occupancy", "Density", "Iterations", "CPU seconds in fits"]
    header("Model", "Levels", "Fitter", *titles)
    for model in MODELS:
        *sizes, large = model.sizes
        reference = _in_child(partial(loop, model, large, ON_DELTA))
        for size in sizes:
            for fitter in FITTERS:
                outcome = _in_child(partial(loop, model, size, fitter))
                row(model.name, size, fitter.name, *cells(model, outcome, reference))
        row(model.name, large, ON_DELTA.name, *cells(model, reference, reference))


def cells(model: Model, outcome: Outcome, reference: Outcome) -> list[str]:
    """The error of Σ is relative, with the weight 1/ω. The order may have either sign."""
    weight = (2 * np.arange(FREQUENCIES)[:, None, None] + 1) ** -0.5
    either = (outcome.sigma, model.hopping @ outcome.sigma @ model.hopping)
    error = min(np.linalg.norm(weight * (sigma - reference.sigma)) for sigma in either)
    error /= np.linalg.norm(weight * reference.sigma)
    figures = [f"{outcome.quantity:.3f}", f"{outcome.double_occupancy:.4f}", f"{outcome.density:.3f}"]
    iterations = str(outcome.iterations or f"over {MOST_ITERATIONS}")
    return [f"{error:.2g}", *figures, iterations, f"{outcome.fit_seconds:.2g}"]


def loop(model: Model, size: int, fitter: Fitter) -> Outcome:
    from edipack2py import global_env as ed

    if fitter.options is not None:
        install(**fitter.options)
    settings = {"NBATH": size, "BETA": BETA, "LMATS": FREQUENCIES, "LFIT": FREQUENCIES, "LREAL": 8}
    settings |= {"LANC_NSTATES_SECTOR": 1, "LANC_DIM_THRESHOLD": 128, "LANC_NGFITER": 80, "ED_VERBOSE": 0}
    settings |= model.settings | fitter.settings
    Path("inputED.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    ed.read_input("inputED.conf")
    rows, is_nambu = ed.Nspin * ed.Norb, model.quantity == "φ"
    ed.set_hloc(model.level[:rows, :rows])
    bath = ed.init_solver()

    z = 1j * (2 * np.arange(FREQUENCIES) + 1) * np.pi / BETA
    bare = z[:, None, None] * np.eye(len(model.level)) - model.level
    delta, seconds, iterations = _hybridization(model, bare - model.first_sigma), 0.0, None
    for iteration in range(1, MOST_ITERATIONS + 1):
        weiss = np.moveaxis(np.linalg.inv(bare - delta)[:, :rows], 0, -1)
        began = time.process_time()
        for ispin in range(ed.Nspin):
            bath = ed.chi2_fitgf(*np.split(weiss, 2 if is_nambu else 1, axis=1), bath, ispin=ispin)
        seconds += time.process_time() - began
        ed.solve(bath)
        sigma = np.moveaxis(ed.get_sigma(axis="m", ishape=3), -1, 0)
        if is_nambu:
            pairing = np.moveaxis(ed.get_sigma(axis="m", ishape=3, typ="a"), -1, 0)
            sigma = np.block([[sigma, pairing], [pairing.conj(), -sigma.conj()]])
        change = _hybridization(model, bare - sigma) - delta
        delta = delta + MIXING * change
        if np.linalg.norm(change) < TOLERANCE * np.linalg.norm(delta):
            iterations = iteration
            break

    if model.quantity == "Z":
        quantity = 1 / (1 - sigma[0, 0, 0].imag / z[0].imag)
    elif model.quantity == "m":
        quantity = ed.get_mag(icomp="z", iorb=0)
    else:
        quantity = ed.get_phi(iorb=0, jorb=0)[0]
    pairs, density = np.mean(ed.get_docc()), np.sum(ed.get_dens())
    return Outcome(iterations, sigma, float(abs(quantity)), float(pairs), float(density), seconds)


def _hybridization(model: Model, inverse: np.ndarray) -> np.ndarray:
    """Δ = t G t of the Bethe lattice, from iω − level − Σ."""
    angles = np.pi * np.arange(1, 601) / 601
    weights = np.sin(angles) ** 2 / np.sum(np.sin(angles) ** 2)
    bands = np.linalg.inv(inverse[:, None] - np.cos(angles)[:, None, None] * model.hopping)
    return model.hopping @ np.einsum("x,nxab->nab", weights, bands) @ model.hopping / 4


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
