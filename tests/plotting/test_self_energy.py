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


def test_blocks_that_the_level_joins_are_drawn_with_their_common_self_energy():
    """The data's Σ₂ must not depend on whether the bath is one block or two."""
    delta = np.zeros((len(OMEGA), 2, 2), complex)
    delta[:, 0, 0], delta[:, 1, 1] = semicircle(OMEGA), semicircle(OMEGA, 0.3)
    level = np.array([[0.0, 0.4], [0.4, 0.2]])

    def drawn(level, **options):
        fit = hybfit.fit(OMEGA, delta, nbath=4, level=level, cost="self-energy", **options)
        of_data = plotting.result_figure(fit).axes[-1].lines[::2]
        return len(fit.blocks), sorted(line.get_ydata()[0] for line in of_data)

    blocks, joined = drawn(level, diagonal=True)
    _, apart = drawn(np.diag(level.diagonal()))
    one_block, whole = drawn(level)
    assert (blocks, one_block) == (2, 1)
    assert np.allclose(joined, whole, rtol=0.01, atol=0)
    assert not np.allclose(apart, whole, rtol=0.1, atol=0)


def test_a_sweep_shows_the_estimate():
    fits = hybfit.sweep(OMEGA, semicircle(OMEGA), nbath=[2, 3])
    lines = {line.get_label(): list(line.get_ydata()) for line in plotting.sweep_figure(fits).axes[0].lines}
    assert lines["self-energy (estimate)"] == [fit.self_energy_error for fit in fits]
