"""Legendre coefficients, held against a quadrature of Δ(τ)."""

import h5py
import layouts
import numpy as np
from numpy.polynomial import legendre
from support import close, codes, delta_of, random_bath

import hybfit
from hybfit.io.imaginary_time import legendre_of_levels

BETA, BATH = 10.0, random_bath(3, 3, 2, True)


def coefficients(bath, count):
    x, weights = legendre.leggauss(100)
    basis = legendre.legvander(x, count - 1) * np.sqrt(2 * np.arange(count) + 1)
    return np.einsum(
        "t,tl,tab->lab", weights * BETA / 2, basis, layouts.in_time(*bath, BETA * (x + 1) / 2, BETA)
    )


def stored(count):
    with h5py.File("archive", "w") as file:
        layouts.gf(file, "Delta_l", coefficients(BATH, count), "MeshLegendre", beta=BETA)
    return hybfit.read("archive")


def test_enough_coefficients_give_delta():
    data = stored(45)
    close(data.delta, delta_of(*BATH, data.omega), 1e-9)


def test_too_few_are_warned_of():
    assert "transform-error" in codes(hybfit.fit(stored(12), nbath=3))


def test_the_coefficients_of_single_levels():
    energies = np.array([-3.0, 0.0, 0.7])
    expected = np.diagonal(coefficients((energies, np.eye(3)), 20), axis1=1, axis2=2)
    close(legendre_of_levels(BETA * energies, 20, BETA), expected, 1e-11)
