"""Fits on the real axis and on both: their errors against the lowest known, and their times."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

import hybfit
from benchmarks.common import header, in_turns, row, target, targets
from benchmarks.release import Run, release_targets, side_by_side

BETA = 40


class Spectrum(NamedTuple):
    """A dense bath, and the line on which it is sampled."""

    bath: hybfit.Bath
    omega: np.ndarray
    eta: float

    def sampled(self, refinement: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The real frequencies, and Δ above them."""
        omega = np.linspace(self.omega[0], self.omega[-1], refinement * (len(self.omega) - 1) + 1)
        return omega, self.bath(omega + 1j * self.eta)

    def errors(self, bath: hybfit.Bath, imaginary: np.ndarray) -> tuple[float, float]:
        """The relative errors against the dense bath, on the line and at the `imaginary` frequencies."""

        def relative(z: np.ndarray) -> float:
            return float(np.linalg.norm(bath(z) - self.bath(z)) / np.linalg.norm(self.bath(z)))

        return relative(self.omega + 1j * self.eta), relative(1j * imaginary[imaginary > 2 * self.eta])


def semicircle(centre: float, half_width: float, weight: float, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The energies and couplings of a semicircular band, by Gauss-Chebyshev quadrature."""
    angles = np.pi * np.arange(1, sites + 1) / (sites + 1)
    return centre + half_width * np.cos(angles), np.sqrt(2 * weight / (sites + 1)) * np.sin(angles)


def one_orbital(*bands: tuple[float, float, float]) -> hybfit.Bath:
    """From the centre, the half width and the weight of each band."""
    energies, couplings = zip(*(semicircle(*band, sites=200) for band in bands), strict=True)
    return hybfit.Bath(np.concatenate(energies), np.concatenate(couplings))


def three_orbitals(*bands: tuple[float, float, float]) -> hybfit.Bath:
    """Each band couples to a complex combination of the orbitals, which turns from its bottom to its top."""
    random = np.random.default_rng(5)
    all_energies, all_couplings = [], []
    for centre, half_width, weight in bands:
        energies, lengths = semicircle(centre, half_width, weight, sites=100)
        at_centre, turn = random.normal(size=(2, 3)) + 1j * random.normal(size=(2, 3))
        directions = at_centre + np.outer((energies - centre) / half_width, turn)
        all_energies.append(energies)
        all_couplings.append(directions * (lengths / np.linalg.norm(directions, axis=1))[:, None])
    return hybfit.Bath(np.concatenate(all_energies), np.vstack(all_couplings))


def spectra() -> dict[str, Spectrum]:
    peak = one_orbital((0, 1, 0.225), (-0.6, 0.03, 0.025))
    oxide = one_orbital((-6.2, 0.8, 1.6), (-4.5, 1.2, 1.1), (-2.1, 0.5, 0.5), (0.1, 0.9, 0.12), (5, 2.5, 0.6))
    t2g = three_orbitals(
        (-5.5, 1.5, 1.5), (-3, 1, 1), (0, 1.2, 0.3), (0.2, 1, 0.3), (0.4, 1.3, 0.3), (4, 2, 0.5)
    )
    return {
        "peak": Spectrum(peak, np.linspace(-3, 3, 1201), 0.05),
        "oxide": Spectrum(oxide, np.linspace(-14, 12, 1301), 0.2),
        "t2g": Spectrum(t2g, np.linspace(-10, 10, 1001), 0.2),
    }


class Known(NamedTuple):
    """The relative errors that an independent search has reached."""

    sites: int
    real: float  # on the line, for a fit there
    both: tuple[float, float]  # on the line and on the imaginary axis, for a fit on both


KNOWN = {
    "peak": [
        Known(8, 0.322, (0.362, 4.6e-3)),
        Known(16, 0.0981, (0.1, 8.7e-4)),
        Known(32, 8.45e-3, (8.46e-3, 3.1e-5)),
    ],
    "oxide": [
        Known(4, 0.429, (0.785, 0.043)),
        Known(8, 0.239, (0.404, 6.8e-3)),
        Known(16, 0.108, (0.133, 1.2e-3)),
        Known(32, 0.0216, (0.0222, 1.3e-4)),
    ],
    "t2g": [
        Known(12, 0.301, (0.435, 0.015)),
        Known(24, 0.119, (0.126, 1.9e-3)),
        Known(48, 0.0163, (0.0172, 2.2e-4)),
    ],
}


def combined(errors: tuple[float, float]) -> float:
    """The square root of the cost of a fit on both axes."""
    return float(np.hypot(errors[0], 10 * errors[1]))


def _cost(run: Run, axis: str) -> float:
    return run.relative_error if axis == "real" else combined((run.relative_error, run.imaginary_axis_error))


def run() -> None:
    over_known: dict[str, list[float]] = {"real": [], "both": []}
    times, over_release, finer_times = [], [], []
    header(
        "Spectrum", "Sites", "Axis", "Real axis", "Imaginary axis", "Over known", "Seconds", "10 × as fine"
    )
    with side_by_side() as both:
        for name, spectrum in spectra().items():
            for known, axis in product(KNOWN[name], over_known):
                options = {
                    "kind": "real",
                    "eta": spectrum.eta,
                    "beta": BETA,
                    "nbath": known.sites,
                    "axis": axis,
                }
                ours, theirs = both(*spectrum.sampled(), **options)
                times.append(ours.seconds / theirs.seconds)
                over_release.append(_cost(ours, axis) / _cost(theirs, axis))
                works = (partial(hybfit.fit, *spectrum.sampled(factor), **options) for factor in (1, 10))
                (fit, seconds), (_, finer_seconds) = in_turns(*works, rounds=3)
                finer_times.append(finer_seconds / seconds)

                errors = spectrum.errors(fit.bath, fit.omega)
                ratio = errors[0] / known.real if axis == "real" else combined(errors) / combined(known.both)
                over_known[axis].append(ratio)
                cells = *(f"{error:.3g}" for error in errors), f"{ratio:.3f}", f"{ours.seconds:.2f}"
                row(name, known.sites, axis, *cells, f"× {finer_times[-1]:.2f}")
    targets()
    for axis, most in (("real", 1.02), ("both", 1.05)):
        target(f"Error over the known one for the axis `{axis}`, worst", max(over_known[axis]), most=most)
    release_targets(times, over_release)
    target("Time with ten times as many frequencies, over that without, worst", max(finer_times), most=2)
