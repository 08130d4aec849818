"""A start gives the replicas their order and signs, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from edipack_models import SIGMA_X, SIGMA_Z, UNIT
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, matsubara, replicas

import hybfit
from hybfit.core.replicas import Replicas
from hybfit.fitting.matching import matched

OMEGA = matsubara(20, 60)


def bath_of(form):
    return hybfit.Bath(*form.sites(), replicas=form)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([[UNIT, SIGMA_Z], [UNIT, SIGMA_X], [UNIT, SIGMA_X + SIGMA_Z]]))
def test_matching_never_changes_the_bath(seed, basis):
    random = np.random.default_rng(seed)
    new, old = (Replicas(basis, *random.normal(size=(2, count, 2))) for count in random.integers(1, 5, 2))
    found, places = matched(new, old)
    close(bath_of(found)(1j * OMEGA), bath_of(new)(1j * OMEGA), 1e-10)
    assert len(places) == min(len(new.couplings), len(old.couplings))


@pytest.mark.slow
@pytest.mark.parametrize("ansatz", ["replica", "general"])
def test_a_poor_start_ends_no_worse_than_none_and_a_good_one_keeps_its_order_and_signs(ansatz):
    delta = replicas(5, 4, 2, OMEGA, True)
    cold = hybfit.fit(OMEGA, delta, nbath=4, ansatz=ansatz)
    form = cold.bath.replicas
    poor = replace(form, parameters=np.full_like(form.parameters, 50), couplings=np.full((2, 2), 1e-3))
    assert hybfit.fit(OMEGA, delta, nbath=4, ansatz=ansatz, init=bath_of(poor)).error < 1.001 * cold.error
    turned = Replicas(form.basis, form.parameters[::-1], -form.couplings[::-1])
    warm = hybfit.fit(OMEGA, delta, nbath=4, ansatz=ansatz, init=bath_of(turned)).bath.replicas
    close(warm.parameters, turned.parameters, 1e-3)
    close(warm.couplings, turned.couplings, 1e-3)
