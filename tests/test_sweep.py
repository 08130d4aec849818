"""Sweeps over sizes."""

import pytest
from support import SAMPLE, sample

import hybfit


@pytest.mark.parametrize(
    ("sizes", "expected"), [("npoles 2:4", [2, 3, 4]), ("nbath 4:12:4", [4, 8, 12]), ("nbath 9,3", [3, 9])]
)
def test_a_sweep_gives_the_fits_of_its_sizes(cli, sizes, expected):
    document = cli("sweep", SAMPLE, f"--{sizes} --format json").json
    assert document["format"] == "hybfit-sweep"
    for bath, size in zip(document["results"], expected, strict=True):
        assert bath["error"] == pytest.approx(
            hybfit.fit(*sample("delta"), **{sizes.split()[0]: size}).error, rel=1e-4
        )
