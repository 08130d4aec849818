"""The warnings at the end of a loop."""

import pytest


@pytest.mark.slow
def test_a_bath_that_breaks_a_symmetry_of_the_model_is_warned_of(cli):
    found = cli("dmft --cluster 1x2 --U 8 --nbath 3 --format json", status=None).json
    assert "symmetry-broken" in [warning["code"] for warning in found["warnings"]]
    assert found["symmetries"]["particle-hole"] is False
