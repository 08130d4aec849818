"""Arrays in .npy, .npz and HDF5 files."""

import tracemalloc

import h5py
import numpy as np
import pytest
from support import (
    close,
    columns,
    delta_of,
    diagonal,
    joined,
    matsubara,
    random_bath,
    semicircle,
)

import hybfit
from hybfit.core.limits import LIMITS

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BOTH = np.append(-OMEGA[::-1], OMEGA)
UP, DOWN = random_bath(1, 4, 2), random_bath(2, 4, 2)


def assert_spin_blocks(data):
    close(data.omega, OMEGA)
    close(data.delta[:, :2, :2], delta_of(*UP, OMEGA))
    close(data.delta[:, 2:, 2:], delta_of(*DOWN, OMEGA))
    assert not data.delta[:, :2, 2:].any()


@pytest.mark.parametrize("container", ["npy", "npz", "h5"])
def test_bare_arrays(container):
    values = np.stack([delta_of(*UP, BOTH), delta_of(*DOWN, BOTH)], axis=1)
    with open("d", "w+b") as stream:
        if container == "h5":
            with h5py.File(stream, "w") as file:
                file["run/Hyb"], file["mesh"] = values, BOTH
        else:
            np.save(stream, values) if container == "npy" else np.savez(stream, hyb=values, mesh=BOTH)
    np.savetxt("w.txt", BOTH)
    for options in [{"beta": BETA}, {"omega": "w.txt"}] + [{"omega": "mesh"}] * (container != "npy"):
        assert_spin_blocks(hybfit.read("d", **options))
    with pytest.raises(hybfit.InputError, match="`beta`"):
        hybfit.read("d")


@pytest.mark.slow
def test_a_diagonal_is_limited_by_what_is_stored():
    omega = matsubara(50, 2048)
    np.save("d.npy", columns(omega, semicircle(omega[:, None], np.linspace(-1, 1, 128))))
    assert len(hybfit.read("d.npy").orbitals) == 128


def test_five_axes_of_one_length_are_offered_and_then_read(cli, refusal):
    hopping = np.array([[0, -0.3], [-0.3, 0]])
    inverse = 1j * OMEGA - delta_of(np.array([-1, 0.5]), [0.5, 0.4], OMEGA)[:, 0, 0]
    weiss = np.linalg.inv(np.multiply.outer(inverse, np.eye(4)) - np.kron(hopping, np.eye(2)))
    np.save("five_axes.npy", weiss.reshape(-1, 2, 2, 2, 2))
    command = "fit five_axes.npy --kind weiss --beta 10 --nbath 8 --format json"
    assert "\n  --axes w,row,spin,col,spin" in refusal(command)
    bath = cli(command, "--axes w,row,spin,col,spin").json
    close(sorted(bath["energies"]), np.repeat([-1, 0.5], 4), 1e-6)
    close(joined(bath["offset"]), np.kron(np.eye(2), hopping), 1e-7)
    assert bath["spins"] == ["up", "up", "down", "down"]


def test_the_weiss_field_of_alps_ct_int_with_three_sites_needs_no_axes():
    delta = delta_of(*random_bath(3, 5, 3), OMEGA)
    weiss = np.linalg.inv(np.multiply.outer(1j * OMEGA, np.eye(6)) - np.kron(delta, np.eye(2)))
    np.save("G0_iwn.npy", weiss.reshape(-1, 3, 2, 3, 2))
    close(hybfit.read("G0_iwn.npy", kind="weiss", beta=BETA).delta, np.kron(np.eye(2), delta))


@pytest.mark.parametrize("key", ["delta", "values"])
def test_the_only_axis_with_the_length_of_omega_is_w(key):
    bands = np.array([semicircle(OMEGA), semicircle(OMEGA, 0.3)])
    np.savez("frequency_last.npz", omega=OMEGA, **{key: bands[:, None, None]})
    data = hybfit.read("frequency_last.npz")
    close(data.delta, diagonal(bands.T))
    assert data.spins == ("up", "down")


@pytest.mark.parametrize("orbitals", [2, 5, 14])
def test_orbitals_before_frequencies(orbitals):
    bands = semicircle(OMEGA[:, None], np.sin(np.arange(orbitals)))
    np.save("d.npy", bands.T)
    close(hybfit.read("d.npy", beta=BETA).delta, diagonal(bands))


def test_real_and_imaginary_parts_as_a_last_index():
    delta = delta_of(*random_bath(3, 5, 3, True), OMEGA)
    np.savez("d.npz", omega=OMEGA, delta=np.stack([delta.real, delta.imag], axis=-1))
    close(hybfit.read("d.npz", axes="w,row,col").delta, delta)


def test_a_broadening_beside_real_axis_data():
    real = np.linspace(-10, 10, 1001)
    np.savez("d.npz", omega=real, delta=delta_of(*UP, 0.2 - 1j * real), eta=0.2)
    data = hybfit.read("d.npz", kind="real")
    close(data.delta, delta_of(*UP, data.omega), 1e-3)


@pytest.mark.parametrize("name", ["d.npz", "d.h5"])
def test_too_many_elements_are_refused_before_they_are_loaded(name, monkeypatch):
    monkeypatch.setitem(LIMITS, "matrix elements", 100_000)
    omega, delta = matsubara(BETA, 1000), np.full((1000, 32, 32), -1j)
    if name == "d.npz":
        np.savez_compressed(name, omega=omega, delta=delta)
    else:
        with h5py.File(name, "w") as file:
            file["omega"], file["delta"] = omega, delta
    tracemalloc.start()
    try:
        with pytest.raises(hybfit.InputError, match="matrix elements: the limit"):
            hybfit.read(name, dataset="delta")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < delta.nbytes / 2


def test_zeros_do_not_count_towards_the_limit(monkeypatch):
    monkeypatch.setitem(LIMITS, "matrix elements", 1000)
    delta = diagonal(semicircle(OMEGA[:, None], np.linspace(-1, 1, 8)))
    np.save("d.npy", delta)
    close(hybfit.read("d.npy", beta=BETA).stored.diagonal, np.einsum("waa->wa", delta))


def test_a_diagonal_for_each_spin_is_not_taken_for_a_matrix_that_is_causal_by_chance():
    np.save("d.npy", np.multiply.outer(semicircle(OMEGA), [[1, 0.2], [0.5, 1]]))
    with pytest.raises(hybfit.InputError, match="axes='w,spin,orbital'"):
        hybfit.read("d.npy", beta=BETA)
    np.save("d.npy", np.multiply.outer(semicircle(OMEGA), [[1, 0.5], [0.5, 1]]))
    assert len(hybfit.read("d.npy", beta=BETA).orbitals) == 2
