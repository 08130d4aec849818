"""Finding the data in an HDF5 file, and what hybfit's own files say of themselves."""

import tracemalloc

import h5py
import layouts
import numpy as np
import pytest
from support import close, delta_of, matsubara

import hybfit

REAL = np.linspace(-8, 8, 801)
BETA = 20.0
BOTH = (2 * np.arange(-100, 100) + 1) * np.pi / BETA


def at(z):
    return 0.25 / (z + 1) + 0.16 / (z - 0.5)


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


def test_candidates_are_only_what_could_be_delta_or_the_weiss_field(cli):
    with h5py.File("run", "w") as file:
        for name, values in {
            "Delta": at(1j * BOTH),
            "Delta_0": 0 * BOTH,
            "G0": 1 / (1j * BOTH),
            "G-1": 1 / (1j * BOTH),
        }.items():
            layouts.gf(file, name, values, "MeshImFreq", beta=BETA)
        layouts.gf(file, "Delta_b", at(1j * BOTH), "MeshImFreq", beta=BETA, statistic="B")
        layouts.gf(
            file,
            "G0_tau",
            layouts.in_time([0.0], [1.0], np.linspace(0, BETA, 101), BETA),
            "MeshImTime",
            beta=BETA,
        )
        file["hopping"] = np.ones((50, 1, 3, 3), complex)
    assert cli("check run --format json").json["candidates"] == [
        "--dataset Delta",
        "--dataset G0 --kind weiss",
    ]


def test_a_large_array_is_refused_from_its_first_matrix():
    with h5py.File("d.h5", "w") as file:
        file["omega"] = matsubara(BETA, 2000)
        file.create_dataset("delta", (2000, 128, 128), complex, chunks=(1, 128, 128))[0] = -1j
    tracemalloc.start()
    with pytest.raises(hybfit.InputError, match="matrix elements"):
        hybfit.read("d.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
