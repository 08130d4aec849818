"""A narrow peak between two far bands, as near a Mott transition.

`scales.json` has 60 such spectra. Each band is a semicircle with a weight, a centre and a half width, and the
error is the lowest that 40 random starts of an independent fitter have reached.
"""

import json
from typing import NamedTuple

import numpy as np

import hybfit
from benchmarks.common import ROOT, target, targets

# Each grid comes with the weight of its fit.
GRIDS = {
    "log:1e-5:20:150": (np.geomspace(1e-5, 20, 150), "1"),
    "log:1e-3:50:120": (np.geomspace(1e-3, 50, 120), "1"),
    "matsubara:1000:3000": ((2 * np.arange(3000) + 1) * np.pi / 1000, "1/w"),
}


class Spectrum(NamedTuple):
    omega: np.ndarray
    delta: np.ndarray
    weight: str
    nbath: int
    best_error: float

    def error_over_best(self) -> float:
        bath = hybfit.fit(self.omega, self.delta, nbath=self.nbath, weight=self.weight).bath
        weights = 1 / self.omega if self.weight == "1/w" else np.ones(len(self.omega))
        misfit = bath(1j * self.omega)[:, 0, 0] - self.delta
        return float(np.sqrt(weights @ abs(misfit) ** 2 / (weights @ abs(self.delta) ** 2))) / self.best_error

    def meets(self, tol: float) -> bool:
        """Whether a fit meets the tolerance, and takes no band for a tail."""
        fit = hybfit.fit(self.omega, self.delta, tol=tol, weight=self.weight)
        return fit.status == "converged" and all(warning.code != "tail" for warning in fit.warnings)


def spectra() -> list[Spectrum]:
    found = []
    for row in json.loads((ROOT / "benchmarks/scales.json").read_text()):
        omega, weight = GRIDS[row["grid"]]
        delta = np.zeros(len(omega), complex)
        for area, centre, half_width in row["bands"]:
            z = 1j * omega - centre
            delta += 2 * area * (z - np.sqrt(z - half_width) * np.sqrt(z + half_width)) / half_width**2
        found.append(Spectrum(omega, delta, weight, row["nbath"], row["error"]))
    return found


def run() -> None:
    targets()
    target("Error over the best known, worst", max(each.error_over_best() for each in spectra()), most=1.02)
    target("Spectra that miss `--tol 1e-2`", sum(not each.meets(1e-2) for each in spectra()), most=0)
