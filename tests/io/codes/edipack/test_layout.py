"""The flat array, against EDIpack's formulas."""

import numpy as np
import pytest
from edipack_models import EVERY_BATH, StandIn
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close

from hybfit.io.codes.edipack.layout import EdipackLayout


def layout_of(ed):
    basis = None if ed.basis is None else np.moveaxis(ed.basis, -1, 0)
    return EdipackLayout(ed.bath_type, ed.mode, ed.Nspin, ed.Norb, ed.Nbath, basis)


@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), nbath=st.integers(1, 4))
def test_an_array_has_edipacks_delta_and_is_written_back_whole(bath_type, mode, seed, nbath):
    ed = StandIn.of_two_orbitals(bath_type, mode, Nbath=nbath)
    array, layout = ed.random_bath(seed), layout_of(ed)
    assert layout.length == len(array)
    close(layout.bath(array)(ed.z(8)), ed.delta(array, ed.z(8)), 1e-13)
    again = layout.new_array()
    for part in layout.parts:
        replicas = part.read(array)
        part.write(again, replicas.parameters, replicas.couplings)
    assert again.tolist() == array.tolist()


@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_the_columns_of_a_file_hold_each_number_once(bath_type, mode):
    layout = layout_of(StandIn.of_two_orbitals(bath_type, mode, Nbath=3))
    first = 0 if layout.basis is None else 1
    assert sorted(np.concatenate(list(layout.columns.values()))) == list(range(first, layout.length))
