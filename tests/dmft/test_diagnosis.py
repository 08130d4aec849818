"""The warnings at the end of a loop."""

import pytest


@pytest.mark.slow
def test_a_bath_that_breaks_a_symmetry_of_the_model_is_warned_of(cli):
    found = cli("dmft --cluster 1x2 --U 8 --nbath 3 --format json", status=None).json
    assert "symmetry-broken" in [warning["code"] for warning in found["warnings"]]
    assert found["symmetries"]["particle-hole"] is False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "count"),
    [("--U 7 --nbath 3", 1), ("--U 7 --nbath 4", 0), ("--U 4 --nbath 3", 0), ("--U 5 --nbath 5", 0)],
    ids=["odd insulator", "even insulator", "metal", "narrow metal"],
)
def test_a_level_that_an_odd_size_leaves_in_the_mott_gap_is_warned_of_once(cli, options, count):
    """The Bethe lattice has no metallic solution above U = 5.9 t."""
    run = cli("dmft --lattice bethe --grid matsubara:50:20 --format json", options)
    assert [warning["code"] for warning in run.json["warnings"]].count("spurious-level") == count
    assert run.err.count("spurious-level") == count
