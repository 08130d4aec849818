"""What hybfit's own HDF5 files say of themselves."""

import h5py
import numpy as np
import pytest
from support import close, delta_of

import hybfit

REAL = np.linspace(-8, 8, 801)


def real_axis_file(**others):
    with h5py.File("d.h5", "w") as file:
        file["omega"], file["delta"] = REAL, delta_of([-1.0, 0.5], [0.5, 0.4], 0.1 - 1j * REAL)
        for name, value in others.items():
            file[name] = value
    return "d.h5"


def test_a_file_that_states_its_axis_and_broadening_needs_no_option():
    data = hybfit.read(real_axis_file(kind="real", eta=0.1))
    close(data.delta, delta_of([-1.0, 0.5], [0.5, 0.4], data.omega), 1e-5)
    sources = {decision.what: decision.source for decision in data.reading}
    assert (sources["kind"], sources["broadening"], data.warnings) == ("file", "file", ())


def test_an_option_overrides_the_stored_broadening_but_not_the_stored_axis():
    path = real_axis_file(kind="real", eta=0.1)
    assert hybfit.read(path, eta=0.05).real_axis.eta == 0.05
    with pytest.raises(hybfit.InputError, match="on real frequencies"):
        hybfit.read(path, kind="tau")


@pytest.mark.parametrize("name", ["delta.h5", "delta.dat"])
def test_what_eval_writes_on_the_real_axis_is_read_back(cli, name):
    hybfit.write(hybfit.Bath([-1.0, 0.5], [0.5, 0.4]), "bath.json")
    cli("eval bath.json --grid real:-8:8:801:0.1 -o", name)
    found = cli("fit", name, "--nbath 2 --format json").json
    close(found["energies"], [-1, 0.5], 1e-5)
    assert found["warnings"] == []
