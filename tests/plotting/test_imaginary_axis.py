"""The picture of a fit on the imaginary axis."""

import numpy as np
from support import matsubara, semicircle

import hybfit
from hybfit.plotting.fits import imaginary_axis_figure


def test_rounding_in_a_vanishing_real_part_is_not_magnified():
    omega = matsubara(50, 100)
    fit = hybfit.fit(omega, semicircle(omega), nbath=5)
    real_panel = imaginary_axis_figure(fit.omega, fit.stored, fit.bath.orbitals, fit.bath).axes[0]
    assert np.ptp(real_panel.get_ylim()) > 1e-3
