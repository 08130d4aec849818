"""The search for the μ of a density."""

import numpy as np
import pytest
from dmft.models import free_density
from support import close

from hybfit.dmft import Hubbard, iterate


@pytest.mark.parametrize("U", [0, 3])
@pytest.mark.slow
def test_the_density_is_met(cli, U):
    found = cli(f"dmft --cluster 1x1 --U {U} --density 0.7 --nbath 5 --format json").json["dmft"]
    close(found["lattice_density"], 0.7, 1e-3)
    close(found["density"], 0.7, 0.02)
    if U == 0:
        assert free_density(found["mu"]) == pytest.approx(0.7, abs=3e-3)
    assert found["solver"]["name"] == "exact"


def test_the_free_bethe_lattice_gets_the_mu_of_its_semicircle():
    *_, state = iterate(Hubbard((1, 1), U=0, lattice="bethe"), nbath=3, density=0.6)
    x = state.model.mu / 2
    close(1 + 2 / np.pi * (np.arcsin(x) + x * np.sqrt(1 - x**2)), 0.6, 1e-4)
