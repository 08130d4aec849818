"""The picture of Σ shows its shape, and not its rounding."""

import numpy as np
import pytest

from hybfit.plotting.dmft import self_energy_figure

OMEGA = np.geomspace(0.1, 40, 50)


@pytest.mark.parametrize("constant", [0.0, 4.0])
def test_a_constant_part_is_drawn_flat(constant):
    rounding = 1e-7 * np.sin(np.arange(50.0))
    figure = self_energy_figure(OMEGA, (constant + rounding - 4j / (1 + OMEGA))[:, None, None])
    imaginary_panel, real_panel = figure.axes
    low, high = real_panel.get_ylim()
    assert low < constant < high
    assert high - low > max(1000 * np.ptp(rounding), 0.01 * constant)
    assert np.ptp(imaginary_panel.get_ylim()) < 4
