"""The search for the μ of a density."""

import pytest
from dmft.models import free_density
from support import close


@pytest.mark.parametrize("U", [0, 3])
@pytest.mark.slow
def test_the_density_is_met(cli, U):
    found = cli(f"dmft --cluster 1x1 --U {U} --density 0.7 --nbath 5 --format json").json["dmft"]
    close(found["lattice_density"], 0.7, 1e-3)
    close(found["density"], 0.7, 0.02)
    if U == 0:
        assert free_density(found["mu"]) == pytest.approx(0.7, abs=3e-3)
    assert found["solver"]["name"] == "exact"
