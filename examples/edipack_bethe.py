"""DMFT for the half-filled Hubbard model on the Bethe lattice, with EDIpack as solver and hybfit as fitter.

    python examples/edipack_bethe.py [delta|bath]

The word says what is mixed between iterations: Δ, or EDIpack's flat arrays. It needs EDIpack and edipack2py.
EDIpack writes its files into the current folder, and starts from any hamiltonian.restart that it finds there.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from edipack2py import global_env as ed

import hybfit

# Energies are in units of the half bandwidth D. EDIpack's default HFMODE=T puts half filling at XMU=0.
INPUT = {"NBATH": 5, "ULOC": 2.0, "BETA": 200.0, "LMATS": 1024, "LFIT": 1000, "LREAL": 16, "ED_VERBOSE": 0}
HOPPING = 0.5
HLOC = np.zeros((1, 1), complex)
# The share of the new Δ or the new bath.
MIXING = 0.7
# The loop has converged once Δ changes by less than this share.
TOLERANCE = 1e-5


class Outcome(NamedTuple):
    converged: bool
    iterations: int
    double_occupancy: float


def start_solver(settings: dict) -> np.ndarray:
    """Set EDIpack up, and return its first bath."""
    Path("inputED.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    ed.read_input("inputED.conf")
    ed.set_hloc(HLOC)
    return ed.init_solver()


def run_loop(bath: np.ndarray, mixed: str = "delta", most_iterations: int = 40) -> Outcome:
    z = 1j * (2 * np.arange(ed.Lmats) + 1) * np.pi / ed.beta
    previous = None
    for iteration in range(1, most_iterations + 1):
        ed.solve(bath)
        # The local Green's function of the lattice, and from it the Bethe lattice's Δ = t² G.
        zeta = z + ed.xmu - ed.get_sigma(axis="m")
        green = 2 / (zeta + np.sqrt(zeta - 2 * HOPPING) * np.sqrt(zeta + 2 * HOPPING))
        delta = HOPPING**2 * green
        if mixed == "delta" and previous is not None:
            delta = MIXING * delta + (1 - MIXING) * previous

        fitted = ed.chi2_fitgf(1 / (z + ed.xmu - delta), bath)
        if mixed == "bath" and previous is not None:
            fitted = MIXING * fitted + (1 - MIXING) * bath
        bath = fitted

        change = 1.0 if previous is None else np.abs(delta - previous).sum() / np.abs(delta).sum()
        outcome = Outcome(change < TOLERANCE, iteration, float(ed.get_docc(iorb=0)))
        print(f"iteration {iteration}: change {change:.1e}, double occupancy {outcome.double_occupancy:.5f}")
        if outcome.converged:
            break
        previous = delta
    return outcome


if __name__ == "__main__":
    mixed = sys.argv[1] if len(sys.argv) > 1 else "delta"
    if mixed not in ("delta", "bath"):
        sys.exit(__doc__)
    hybfit.interop.edipack.install(cost="self-energy")  # the one added line
    result = run_loop(start_solver(INPUT), mixed)
    ed.finalize_solver()
    state = "converged" if result.converged else "not converged"
    print(f"{state} after {result.iterations} iterations, double occupancy {result.double_occupancy:.5f}")
    sys.exit(0 if result.converged else 1)
