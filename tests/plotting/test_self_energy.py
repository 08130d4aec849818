"""The pictures show Σ₂ and the estimate of its error."""

import numpy as np
from support import matsubara, semicircle

import hybfit
from hybfit import plotting

OMEGA = matsubara(50, 100)


def test_a_fit_of_the_self_energy_shows_that_of_data_and_bath():
    fit = hybfit.fit(OMEGA, semicircle(OMEGA), nbath=3, cost="self-energy")
    *_, imaginary_panel = panels = plotting.result_figure(fit).axes
    data, bath = (line.get_ydata() for line in imaginary_panel.lines)
    assert len(panels) == 6 and (data < 0).all()
    assert 0 < np.abs(bath / data - 1).max() < 0.1
    assert len(plotting.result_figure(hybfit.fit(OMEGA, semicircle(OMEGA), nbath=3)).axes) == 4


def test_a_sweep_shows_the_estimate():
    fits = hybfit.sweep(OMEGA, semicircle(OMEGA), nbath=[2, 3])
    lines = {line.get_label(): list(line.get_ydata()) for line in plotting.sweep_figure(fits).axes[0].lines}
    assert lines["self-energy (estimate)"] == [fit.self_energy_error for fit in fits]
