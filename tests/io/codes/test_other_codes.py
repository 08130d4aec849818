"""Files in the layouts of other codes, built here from a known Δ."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import close, columns, delta_of, diagonal, matsubara, random_bath, save, semicircle

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BOTH = np.append(-OMEGA[::-1], OMEGA)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])
UP, DOWN = random_bath(1, 4, 2), random_bath(2, 4, 2)


def in_time(bath, tau):
    energies, couplings = bath
    kernel = -np.exp(-tau[:, None] * energies) / (1 + np.exp(-BETA * energies))
    return np.einsum("tl,la,lb->tab", kernel, couplings, couplings.conj())


def assert_spin_blocks(data, shift=0, tolerance=1e-9):
    close(data.omega[:60], OMEGA)
    close(data.delta[:, :2, :2], delta_of(*UP, data.omega) + shift, tolerance)
    close(data.delta[:, 2:, 2:], delta_of(*DOWN, data.omega) + shift, tolerance)
    assert not data.delta[:, :2, 2:].any()


def on_axis(bath, omega):
    return delta_of(*bath, omega)


@pytest.mark.parametrize("second", ["spin", "zeros", "error bars"])
def test_iqist(second):
    others = {"spin": BANDS[:, 2:], "zeros": np.zeros((60, 2)), "error bars": np.full((60, 2), 1e-3 + 2e-3j)}
    with open("solver.hyb.in", "w") as file:
        for index in range(2):
            rows = columns(OMEGA, np.column_stack([BANDS[:, index], others[second][:, index]]))
            np.savetxt(file, rows, f"{index + 1:6d}" + "%20.12f" * 5, footer="\n", comments="")
    close(hybfit.read("solver.hyb.in").delta, diagonal(BANDS if second == "spin" else BANDS[:, :2]))


@pytest.mark.parametrize("with_beta", [0, 1, 4])
def test_comctqmc(with_beta):
    document = {
        name: {"real": band.real.tolist(), "imag": band.imag.tolist(), "moments": [0.25]}
        | ({"beta": BETA} if index < with_beta else {})
        for index, (name, band) in enumerate(zip("dcba", BANDS.T, strict=True))
    }
    Path("hyb").write_text(json.dumps(document), "utf-8-sig")
    data = hybfit.read("hyb", beta=None if with_beta else BETA)
    close(data.omega, OMEGA)
    close(data.delta, diagonal(BANDS))
    close(hybfit.read("hyb", beta=BETA, block="b").delta[:, 0, 0], BANDS[:, 2])
    with pytest.raises(hybfit.InputError, match="--beta"):
        hybfit.read("hyb", beta=20 if with_beta else None)


def test_edmft_names_its_orbitals():
    names = ("z^2", "x^2-y^2", "xz", "yz")
    data = hybfit.read(save("Delta.inp", OMEGA**1.5, BANDS * [1, 3, 2, 0.1], header=" ".join(names)))
    assert (data.orbitals, data.delta.shape) == (names, (60, 4, 4))


def test_an_edipack_weiss_field():
    field = 1 / (1j * OMEGA - 0.4 - BANDS[:, 0])
    path = save("WeissG0_l1_s1_iw.dat", OMEGA, 1j * field.conj())
    close(hybfit.read(path, imag_first=True, kind="weiss").delta[:, 0, 0], BANDS[:, 0] + 0.4)
    for options, cause in (({"imag_first": True}, "--kind"), ({"kind": "weiss"}, "--imag-first")):
        with pytest.raises(hybfit.InputError, match=cause):
            hybfit.read(path, **options)


@pytest.mark.parametrize("name", ["G0.dat", "G_loc.dat", "Sigma.dat", "Weiss.dat"])
def test_a_name_like_a_greens_function_asks_for_the_kind(name):
    with pytest.raises(hybfit.InputError, match="--kind"):
        hybfit.read(save(name, OMEGA, BANDS[:, 0]))
    close(hybfit.read(name, kind="delta").delta[:, 0, 0], BANDS[:, 0])


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("power", [1, 1.3], ids=["even", "uneven"])
def test_delta_of_tau_in_text(complex_, power):
    bath, tau = random_bath(3, 4, 2, complex_), BETA * np.linspace(0, 1, 4001) ** power
    values = in_time(bath, tau).reshape(-1, 4)
    np.savetxt("d", columns(tau, values) if complex_ else np.column_stack([tau, values]))
    data = hybfit.read("d", kind="tau")
    close(data.delta, on_axis(bath, data.omega), 1e-8)


@pytest.mark.parametrize("container", ["npy", "npz", "h5"])
def test_bare_arrays(container):
    values = np.stack([on_axis(UP, BOTH), on_axis(DOWN, BOTH)], axis=1)
    with open("d", "w+b") as stream:
        if container == "h5":
            with h5py.File(stream, "w") as file:
                file["run/Hyb"], file["mesh"] = values, BOTH
        else:
            np.save(stream, values) if container == "npy" else np.savez(stream, hyb=values, mesh=BOTH)
    np.savetxt("w.txt", BOTH)
    for options in [{"beta": BETA}, {"omega": "w.txt"}] + [{"omega": "mesh"}] * (container != "npy"):
        assert_spin_blocks(hybfit.read("d", **options))
    with pytest.raises(hybfit.InputError, match="--beta"):
        hybfit.read("d")
