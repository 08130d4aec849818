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
LEVEL = np.array([[-1.45, 0.2], [0.2, 0.3]])


def weiss(bath, omega):
    return np.linalg.inv(1j * omega[:, None, None] * np.eye(2) - LEVEL - delta_of(*bath, omega))


def in_time(bath, tau):
    energies, couplings = bath
    kernel = -np.exp(-tau[:, None] * energies) / (1 + np.exp(-BETA * energies))
    return np.einsum("tl,la,lb->tab", kernel, couplings, couplings.conj())


def assert_spin_blocks(data, shift=0, tolerance=1e-9):
    close(data.omega[:60], OMEGA)
    close(data.delta[:, :2, :2], delta_of(*UP, data.omega) + shift, tolerance)
    close(data.delta[:, 2:, 2:], delta_of(*DOWN, data.omega) + shift, tolerance)
    assert not data.delta[:, :2, 2:].any()


def triqs(file, path, function, mesh="ImFreq", old=False, positive=False):
    """A block function whose order of blocks is not the alphabet's."""
    scheme = "TRIQS_HDF5_data_scheme" if old else "Format"
    group = file.create_group(path)
    group.attrs[scheme] = "BlockGf"
    if old:
        group["block_names"] = np.array([b"up", b"down"])
    else:
        group["block_names/0"], group["block_names/1"] = "up", "down"
    for name, bath in (("up", UP), ("down", DOWN)):
        values = function(
            bath, np.linspace(0, BETA, 4001) if mesh == "ImTime" else OMEGA if positive else BOTH
        )
        block = group.create_group(name)
        block.attrs[scheme] = f"Gf{mesh}" if old else "Gf"
        if old and mesh == "ImTime":
            block["data"] = values
        else:
            block["data"] = np.stack([values.real, values.imag], axis=-1)
            block["data"].attrs["__complex__"] = "1"
        block["mesh/domain/beta" if old else "mesh/beta"], block["mesh/size"] = BETA, len(values)
        block["mesh"].attrs[scheme] = f"Mesh{mesh}"
        if mesh == "ImFreq":
            block["mesh/positive_freq_only"] = int(positive)


def on_axis(bath, omega):
    return delta_of(*bath, omega)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("positive", [False, True])
def test_triqs_frequencies(old, positive):
    with h5py.File("archive", "w") as file:
        triqs(file, "Delta_iw", on_axis, old=old, positive=positive)
        triqs(file, "Sigma_iw", weiss, old=old)
    data = hybfit.read("archive")
    assert_spin_blocks(data)
    assert (data.dataset, data.orbitals) == ("Delta_iw", ("up:0", "up:1", "down:0", "down:1"))
    for block in ("down", 1):
        close(hybfit.read("archive", block=block).delta, on_axis(DOWN, OMEGA))


@pytest.mark.parametrize("old", [False, True])
def test_delta_of_tau_and_the_weiss_field_agree(old, cli, refusal):
    with h5py.File("archive", "w") as file:
        triqs(file, "Delta_tau", in_time, "ImTime", old)
        triqs(file, "G0_iw", weiss, old=old)
        file["Delta_infty/0"] = np.zeros((2, 2, 2))
        file["Delta_infty/0"].attrs["__complex__"] = "1"
    assert_spin_blocks(hybfit.read("archive", dataset="Delta_tau"), tolerance=1e-8)
    assert_spin_blocks(hybfit.read("archive", dataset="G0_iw", kind="weiss"), LEVEL)
    bath = cli("fit archive --dataset G0_iw --kind weiss --block up --npoles 4 --format json").json
    close(bath["offset"]["real"], LEVEL, 1e-7)
    assert "--dataset Delta_tau\n  --dataset G0_iw --kind weiss" in refusal("fit archive --npoles 2")
    assert "--kind weiss" in refusal("fit archive --npoles 2 --dataset G0_iw")
    assert cli("check archive --format json").json["candidates"] == [
        "--dataset Delta_tau",
        "--dataset G0_iw --kind weiss",
    ]


def test_solid_dmft_with_an_empty_delta_points_to_the_weiss_field():
    top = "DMFT_results/last_iter"
    with h5py.File("archive", "w") as file:
        triqs(file, f"{top}/Delta_time_0", lambda *both: 0 * in_time(*both), "ImTime")
        triqs(file, f"{top}/G0_freq_0", weiss)
        triqs(file, f"{top}/Delta_Refreq_0", on_axis, "ReFreq")
    with pytest.raises(hybfit.InputError, match=f"all zeros.*--dataset {top}/G0_freq_0 --kind weiss"):
        hybfit.read("archive", dataset=f"{top}/Delta_time_0")
    with pytest.raises(hybfit.InputError, match="ReFreq"):
        hybfit.read("archive", dataset=f"{top}/Delta_Refreq_0")
    assert_spin_blocks(hybfit.read("archive", kind="weiss"), LEVEL)


def test_w2dynamics():
    fiw = np.vstack([BANDS[::-1], BANDS.conj()]).T.reshape(2, 2, -1)
    with h5py.File("run", "w") as file:
        file[".axes/iw"] = BOTH
        file["dmft-001/ineq-001/fiw/value"], file["dmft-002/ineq-001/fiw/value"] = 2 * fiw, fiw
        file["dmft-last"] = h5py.SoftLink("/dmft-002")
    close(hybfit.read("run").delta, diagonal(BANDS[:, [0, 2, 1, 3]]))
    with h5py.File("run", "a") as file:
        file["dmft-002/ineq-002/fiw/value"] = 3 * fiw
    with pytest.raises(hybfit.InputError, match=r"(?s)ineq-001.*ineq-002"):
        hybfit.read("run")
    close(hybfit.read("run", dataset="dmft-last/ineq-002", block="up").delta, 3 * diagonal(BANDS[:, 1::2]))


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
