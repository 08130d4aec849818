"""Spectra against those of free electrons."""

from pathlib import Path

import numpy as np
import pytest
from dmft.models import FreeSolver, band
from support import close, semicircle

from hybfit.dmft import Hubbard, iterate, spectrum


def test_a_plugged_in_solver_gives_the_free_band():
    model = Hubbard((2, 3), U=0, mu=0.4, tp=-0.3, nk=8)
    *_, state = iterate(model, npoles=4, grid="linear:0.5:20:20", solver=FreeSolver())
    assert (state.converged, state.fit.bath.nbath) == (True, 24)
    found = spectrum(model, state, broadening=0.3)
    distance = found.energies - band(*found.momenta.T, 0.4, -0.3)[:, None]
    close(found.weight, 0.3 / np.pi / (distance**2 + 0.09), 1e-8)


@pytest.mark.slow
def test_the_density_of_states_of_the_free_chain(cli):
    cli("dmft --lattice chain --cluster 1x2 --U 0 --tp 0 --npoles 2 --dos d --spectrum a --plot a.png",
        "--sigma-plot s.png --couplings-plot v.svg")  # fmt: skip
    energy, dos = np.loadtxt("d", unpack=True)
    z = energy + 0.2j
    close(dos, -(1 / (np.sqrt(z - 2) * np.sqrt(z + 2))).imag / np.pi, 0.01)
    assert all(Path(name).stat().st_size for name in ("a.png", "s.png", "v.svg"))


@pytest.mark.slow
def test_the_spectra_of_the_free_bethe_lattice(cli):
    cli("dmft --lattice bethe --U 0 --mu 0.5 --nbath 3 --dos d --spectrum a --plot a.png --broadening 0.3")
    energy, dos = np.loadtxt("d", unpack=True)
    close(dos, -semicircle(-1j * (energy + 0.3j), -0.5, 2).imag / np.pi, 1e-5)
    band_energy, energy, weight = np.loadtxt("a", unpack=True)
    assert (band_energy.min(), band_energy.max()) == (-2, 2)
    close(weight, 0.3 / np.pi / ((energy + 0.5 - band_energy) ** 2 + 0.09), 1e-4)
    assert Path("a.png").stat().st_size
