"""Real-axis data get the picture of their spectrum."""

import numpy as np
import pytest
from support import close

import hybfit
from hybfit import plotting

pytestmark = pytest.mark.slow

BATH = hybfit.Bath([-1.0, 0.5], [0.5, 0.4])
OMEGA = np.linspace(-6, 6, 401)


def test_the_sites_stand_under_the_spectrum_of_the_bath():
    fit = hybfit.fit(OMEGA, BATH(OMEGA + 0.1j), kind="real", eta=0.1, beta=20, nbath=2)
    spectrum_panel, _, sites_panel, _ = plotting.result_figure(fit).axes
    omega, spectrum = spectrum_panel.lines[0].get_data()
    close(spectrum, -BATH(omega + 0.1j).imag.ravel() / np.pi, 1e-2)
    close(sites_panel.lines[0].get_xdata(), BATH.energies, 1e-3)
    assert sites_panel.get_xlim() == spectrum_panel.get_xlim()


@pytest.mark.parametrize("bath", [BATH, hybfit.Bath([], [])])
def test_every_command_draws_it(cli, bath):
    hybfit.write(bath, "b.json")
    cli("eval b.json --grid real:-6:6:201:0.2 -o d.dat --plot eval.svg")
    cli("fit d.dat --nbath 2 --plot fit.svg")
    cli("check d.dat --bath b.json --plot check.svg")
    for command in ("eval", "fit", "check"):
        with open(f"{command}.svg", encoding="utf-8") as picture:
            assert "spectrum at" in picture.read()
