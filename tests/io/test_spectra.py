"""Spectra that are given by their corners, as NRG Ljubljana takes them."""

from pathlib import Path

import numpy as np
import pytest
from support import (
    close,
)

import hybfit


@pytest.mark.parametrize("corners", [[-1, 1], [-1, -1e-9, 1e-9, 1], [-1, 0, 1]])
@pytest.mark.parametrize("height", [0.1, -0.1])
def test_a_flat_band(corners, height):
    np.savetxt("Delta.dat", np.c_[corners, np.full(len(corners), height)])
    data = hybfit.read("Delta.dat", kind="real")
    close(data.delta[:, 0, 0], -0.2j / np.pi * np.arctan(1 / data.omega), 1e-8)


def test_steps_that_repeat_a_frequency_are_no_stacked_rows():
    Path("Delta.dat").write_text("-1 0\n-1 0.1\n1 0.1\n1 0\n")
    data = hybfit.read("Delta.dat", kind="real")
    close(data.delta[:, 0, 0], -0.2j / np.pi * np.arctan(1 / data.omega), 1e-8)
