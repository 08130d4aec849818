"""hybfit beside adapol: the fewest poles for its error, and bosonic modes for its poles."""

import importlib
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

import hybfit
from benchmarks.common import ROOT, header, in_turns, load, row, target, targets
from hybfit.core.arrays import dagger

VERSION = "0.2.0"
CASES = ("hubbard_3x3", "doped_2x2_beta100", "t2g_soc_beta40", "bethe_beta100")
TOLERANCES = (1e-3, 1e-5, 1e-7)
# Residues are those of a bath if no eigenvalue lies further below zero than this share of the largest.
ROUNDING = 1e-9


class Expansion(NamedTuple):
    """What adapol returns."""

    poles: np.ndarray
    residues: np.ndarray

    def relative_error(self, z: np.ndarray, values: np.ndarray) -> float:
        misfit = np.tensordot(1 / (z[:, None] - self.poles), self.residues, 1) - values
        return float(np.linalg.norm(misfit) / np.linalg.norm(values))

    @property
    def is_bath(self) -> bool:
        values = np.linalg.eigvalsh(self.residues + dagger(self.residues))
        return bool(values.min() >= -ROUNDING * values.max())


def run() -> None:
    approximate = _installed()
    excess: dict[bool, list[int]] = {True: [], False: []}
    times = []
    header("Case", "Its tolerance", "Its error", "Its poles", "A bath", "hybfit's poles", "Time over its")
    for case in CASES:
        omega, delta = load(case)
        # adapol takes no ω = 0, and needs both signs of ω.
        omega, delta = omega[omega > 0], delta[omega > 0]
        both_signs = np.concatenate([dagger(delta[::-1]), delta]), 1j * np.append(-omega[::-1], omega)
        for tolerance in TOLERANCES:
            theirs = partial(approximate, *both_signs, aaa_tol=tolerance)
            found = Expansion(*theirs()[:2])
            error = found.relative_error(1j * omega, delta)
            ours = partial(hybfit.fit, omega, delta, tol=error, fewest="poles", shared_poles=True)
            (fit, seconds), (_, their_seconds) = in_turns(ours, theirs, rounds=3)
            poles = len(fit.bath.poles) if fit.status == "converged" else 1000
            excess[found.is_bath].append(poles - len(found.poles))
            times.append(seconds / their_seconds)
            is_bath = "yes" if found.is_bath else "no"
            row(case, f"{tolerance:g}", f"{error:.1e}", len(found.poles), is_bath, poles, f"{times[-1]:.2f}")
    boson_errors = _bosons(approximate)
    targets()
    target("Poles beyond adapol's where its result is a bath, worst", max(excess[True]), most=0)
    target("The same where it is none", max(excess[False]), most=2)
    target("Time over adapol's, geometric mean", geometric_mean(times), most=2)
    target("Error of N modes over that of its 2N poles, worst", max(boson_errors), most=1)


def _bosons(approximate: Callable[..., tuple]) -> list[float]:
    """An ohmic spectrum with a broad plasmon, without ν = 0, at which adapol fails."""
    energies = np.linspace(0.01, 30, 3000)
    spectrum = energies * np.exp(-energies) + 0.5 * np.exp(-(((energies - 15) / 3) ** 2))
    nu = 2 * np.pi * np.arange(1, 400) / 20
    values = -(0.02 * energies * spectrum / (nu[:, None] ** 2 + energies**2)).sum(axis=1)[:, None, None] + 0j
    both_signs = np.concatenate([values[::-1], values]), 1j * np.append(-nu[::-1], nu)
    ratios = []
    header("Modes", "hybfit's error", "adapol's poles", "Its error")
    for modes in (2, 3, 4, 6, 8):
        fit = hybfit.fit(nu, values, statistics="boson", nbath=modes)
        # It always returns an odd number of poles, so it gets one more than the modes have.
        found = Expansion(*approximate(*both_signs, max_n_poles=2 * modes + 1)[:2])
        error = found.relative_error(1j * nu, values)
        ratios.append(fit.relative_error / error)
        row(modes, f"{fit.relative_error:.1e}", len(found.poles), f"{error:.1e}")
    return ratios


def _installed() -> Callable[..., tuple]:
    """Its function `approx_freq_aaa`, from a folder of its own."""
    folder = ROOT / "benchmarks/.peers" / VERSION
    if not folder.exists():
        install = ["install", "--quiet", "--no-deps", "--target", str(folder), f"adapol=={VERSION}"]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    return importlib.import_module("adapol").approx_freq_aaa
