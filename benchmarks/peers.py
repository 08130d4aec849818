"""hybfit beside adapol, the paper's Algorithm 1 and the paper's baselines."""

import contextlib
import importlib
import io
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from types import ModuleType

import numpy as np

import hybfit
from benchmarks import baselines
from benchmarks.common import ROOT, header, in_turns, load, row, target, targets, timed
from hybfit.core.arrays import dagger

LIMIT, BASELINE_LIMIT = 60, 20
OLD_ADAPOL, NEW_ADAPOL = "0.1.0", "0.2.0"
CASES = ("hubbard_3x3", "doped_2x2_beta100", "t2g_soc_beta40", "bethe_beta100")


def run() -> None:
    gains, worse = _adapol()
    reference, differences = _algorithm_1()
    _baselines()
    targets()
    target(f"Times faster than adapol {OLD_ADAPOL}, geometric mean", geometric_mean(gains), least=20)
    target("The same, worst case", min(gains), least=1)
    target("Error over adapol's, worst case", max(worse), most=1.0001)
    target("Times faster than `--solver cvxpy`, worst case", min(reference), least=100)
    target("Error over its error, worst case", max(differences), most=1.0001)


@contextlib.contextmanager
def _peer(version: str) -> Iterator[ModuleType]:
    """Two versions cannot share an environment, so each is installed into a folder of its own."""
    folder = ROOT / "benchmarks/.peers" / version
    if not folder.exists():
        install = ["install", "--quiet", "--no-deps", "--target", str(folder), f"adapol=={version}"]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield importlib.import_module("adapol")
    finally:
        sys.path.pop(0)
        for name in [name for name in sys.modules if name.startswith("adapol")]:
            del sys.modules[name]


def _limited(work: Callable[[], tuple]) -> tuple[tuple | None, float]:
    def expire(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, expire)
    signal.alarm(LIMIT)
    try:
        return timed(work)
    except TimeoutError:
        return None, LIMIT
    finally:
        signal.alarm(0)


def _error(omega: np.ndarray, delta: np.ndarray, poles: np.ndarray, residues: np.ndarray) -> float:
    return np.linalg.norm(np.tensordot(1 / (1j * omega[:, None] - poles), residues, 1) - delta) / len(omega)


def _adapol() -> tuple[list[float], list[float]]:
    gains, worse = [], []
    header(
        "Case",
        "Poles",
        "hybfit",
        f"adapol {OLD_ADAPOL}",
        "Times faster",
        f"adapol {NEW_ADAPOL}",
        "Its lowest eigenvalue",
    )
    for case in CASES:
        omega, delta = load(case)
        for count in (3, 5, 7):
            ours, seconds = timed(partial(hybfit.fit, omega, delta, npoles=count))
            with _peer(OLD_ADAPOL) as adapol:
                found, old_seconds = _limited(partial(adapol.hybfit, delta, 1j * omega, Np=count))
            old_error = np.inf
            if found is not None:
                couplings = np.asarray(found[1])
                old_error = _error(
                    omega, delta, found[0], couplings[:, :, None] * couplings.conj()[:, None, :]
                )
            both = np.concatenate([dagger(delta[::-1]), delta]), 1j * np.append(-omega[::-1], omega)
            with _peer(NEW_ADAPOL) as adapol:
                (poles, residues, *_), new_seconds = timed(
                    partial(adapol.approx_freq_aaa, *both, max_n_poles=count)
                )
            values = np.linalg.eigvalsh(residues + dagger(residues))
            lowest = values.min() / values.max()
            gains.append(old_seconds / seconds)
            worse.append(ours.error / old_error)
            row(
                case, count, _cell(ours.error, seconds), _cell(old_error, old_seconds), f"{gains[-1]:.0f}",
                _cell(_error(omega, delta, poles, residues), new_seconds),
                f"{lowest:.0e}: no bath" if lowest < -1e-9 else "≥ 0",
            )  # fmt: skip
    return gains, worse


def _cell(error: float, seconds: float) -> str:
    shown = f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
    return f"{error:.2e}, {shown}" if np.isfinite(error) else f"stopped at {shown}"


def _algorithm_1() -> tuple[list[float], list[float]]:
    import cvxpy  # noqa: F401  (its import is not to be timed)

    gains, differences = [], []
    header("Case", "Poles", "`fast`", "`cvxpy`", "Times faster")
    for case in ("hubbard_2x2", "hubbard_3x3"):
        for count in (4, 6):
            work = partial(hybfit.fit, *load(case), npoles=count, init=np.linspace(-6, 6, count))
            (fast, seconds), (slow, slow_seconds) = in_turns(work, partial(work, solver="cvxpy"), rounds=5)
            gains.append(slow_seconds / seconds)
            differences.append(fast.error / slow.error)
            row(case, count, _cell(fast.error, seconds), _cell(slow.error, slow_seconds), f"{gains[-1]:.0f}")
    return gains, differences


def _baselines() -> None:
    header("Case", "Sites", "`--npoles`", "`--nbath`", "BFGS", "BOBYQA")
    for case, count in (("hubbard_2x2", 2), ("hubbard_2x2", 4), ("hubbard_2x2", 6), ("hubbard_3x3", 4)):
        omega, delta = load(case)
        poles, pole_seconds = timed(partial(hybfit.fit, omega, delta, npoles=count))
        sites = poles.bath.nbath
        free, free_seconds = timed(partial(hybfit.fit, omega, delta, nbath=sites))
        others = [
            timed(partial(baseline, omega, delta, sites, BASELINE_LIMIT), 1)
            for baseline in (baselines.bfgs, baselines.bobyqa)
        ]
        row(
            case,
            sites,
            _cell(poles.error, pole_seconds),
            _cell(free.error, free_seconds),
            *(_cell(*outcome) for outcome in others),
        )
