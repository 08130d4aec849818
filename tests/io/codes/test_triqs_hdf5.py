"""TRIQS's archives, built here from a known Δ. tests/integration has those that TRIQS itself writes."""

import tracemalloc

import h5py
import layouts
import numpy as np
import pytest
from support import close, codes, delta_of, matsubara, random_bath

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BOTH = np.append(-OMEGA[::-1], OMEGA)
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
    with pytest.raises(hybfit.InputError, match=f"all zeros.*dataset='{top}/G0_freq_0', kind='weiss'"):
        hybfit.read("archive", dataset=f"{top}/Delta_time_0")
    with pytest.raises(hybfit.InputError, match="ReFreq"):
        hybfit.read("archive", dataset=f"{top}/Delta_Refreq_0")
    assert_spin_blocks(hybfit.read("archive", kind="weiss"), LEVEL)


def test_of_ct_int_only_the_weiss_field_is_offered(cli, refusal):
    field, sigma = weiss(UP, BOTH)[:, :1, :1], 0.3 / (1j * BOTH[:, None, None])
    with h5py.File("ctint.h5", "w") as file:
        layouts.gf(file, "solver/G0_iw", field, "MeshImFreq", beta=BETA)
        layouts.gf(file, "solver/G0_shift_iw", field, "MeshImFreq", beta=BETA)
        layouts.gf(file, "solver/M_iw", sigma + sigma**2 / (1 / field - sigma), "MeshImFreq", beta=BETA)
    message = refusal("fit ctint.h5 --nbath 2")
    assert "--dataset solver/G0_iw --kind weiss" in message and "M_iw" not in message
    assert cli("check ctint.h5 --format json").json["candidates"] == ["--dataset solver/G0_iw --kind weiss"]
    assert hybfit.read("ctint.h5", kind="weiss").dataset == "solver/G0_iw"
    assert "no hybridization" in refusal("fit ctint.h5 --nbath 2 --dataset solver/M_iw")


def test_a_dict_of_spins_is_one_function():
    with h5py.File("archive", "w") as file:
        for name, bath in (("up", UP), ("down", DOWN)):
            layouts.gf(file, f"Delta/{name}", on_axis(bath, BOTH), "MeshImFreq", beta=BETA)
        file["Delta"].attrs["Format"] = "Dict"
    data = hybfit.read("archive")
    assert_spin_blocks(data)
    assert data.spins == ("up", "up", "down", "down")
    assert hybfit.read("archive", dataset="Delta/down").spins == ("down", "down")


def test_a_dict_of_iterations_is_not():
    with h5py.File("archive", "w") as file:
        for name, bath in (("first", UP), ("second", DOWN)):
            layouts.gf(file, f"Delta/{name}", on_axis(bath, BOTH), "MeshImFreq", beta=BETA)
    with pytest.raises(hybfit.InputError, match="2 candidates"):
        hybfit.read("archive")


def test_an_unknown_mesh_is_named():
    with h5py.File("archive", "w") as file:
        layouts.gf(file, "Delta_t", on_axis(UP, BOTH), "MeshReTime", min=0, max=1)
    with pytest.raises(hybfit.InputError, match="MeshReTime"):
        hybfit.read("archive", dataset="Delta_t")


def store_operator(file, path, terms):
    """`terms` has the coefficient of c†_a c_b by the numbers of a and b among down:0, down:1, up:0, up:1."""
    fields = [("is_real", "i4"), ("re", "f8"), ("im", "f8"), ("op_indices", "i8", (4,))]
    rows = [(0, value.real, value.imag, [a + 1, -b - 1, 0, 0]) for (a, b), value in terms.items()]
    file[path] = np.array(rows, fields)
    labels = [[f"s{spin}", f"i{index}"] for spin in ("down", "up") for index in range(2)]
    file[path].attrs["fundamental_operator_set"] = np.array(labels, "S")


def test_the_level_of_a_stored_solver_becomes_the_offset():
    with h5py.File("archive", "w") as file:
        triqs(file, "S/Delta_iw", on_axis)
        terms = {(0, 0): -1.0, (2, 2): -0.9, (3, 3): 0.4, (2, 3): 0.2j, (3, 2): -0.2j}
        store_operator(file, "S/solve_parameters/h_loc0", terms)
    up = np.array([[-0.9, 0.2j], [-0.2j, 0.4]])
    data = hybfit.read("archive")
    close(data.level, np.block([[up, np.zeros((2, 2))], [np.zeros((2, 2)), np.diag([-1, 0])]]))
    assert [decision.source for decision in data.reading if decision.what == "level"] == ["file"]
    close(hybfit.read("archive", dataset="S/Delta_iw/up").level, up)
    result = hybfit.fit(hybfit.read("archive", block="up"), nbath=4)
    close(result.bath.offset, up)
    close(result.bath.energies, UP[0], 1e-6)


@pytest.fixture
def forktps():
    real = np.linspace(-10, 10, 1001)
    values = delta_of([-1.0, 0.5], [0.5, 0.4], 0.2 - 1j * real)
    with h5py.File("broadened.h5", "w") as file:
        for name in ("Delta_w", "Delta_recons_w"):
            layouts.gf(file, f"solver/{name}", values, "MeshReFreq", min=-10.0, max=10.0)
        file["solver/last_solve_params/eta"] = 0.2
    return "broadened.h5"


def test_the_broadening_of_forktps_comes_from_its_archive(cli, forktps):
    found = cli("fit", forktps, "--nbath 2 --format json").json
    close(found["energies"], [-1, 0.5], 1e-5)
    assert found["warnings"] == []
    assert {"what": "broadening", "value": 0.2, "source": "file", "option": "--eta"} in found["reading"]


def test_a_frequency_under_the_broadening_is_not_dropped_in_silence(forktps):
    data = hybfit.read(forktps, eta=0.2, beta=20)
    assert codes(data) == {"frequencies-dropped"} and "0.1571" in data.warnings[0].message
    close(data.omega[0], 3 * np.pi / 20)
    assert not hybfit.read(forktps, beta=10).warnings


def test_the_limit_on_elements_is_checked_before_any_block_is_loaded():
    with h5py.File("archive", "w") as file:
        file["Delta/block_names"] = np.array([b"up", b"down"])
        for name in ("up", "down"):
            file.create_dataset(f"Delta/{name}/data", (20_000, 30, 30), complex, chunks=True)
            file[f"Delta/{name}/mesh/beta"] = BETA
            file[f"Delta/{name}/mesh"].attrs["Format"] = "MeshImFreq"
    tracemalloc.start()
    with pytest.raises(hybfit.InputError, match="matrix elements"):
        hybfit.read("archive")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_the_fit_of_forktps_stands_in_for_a_delta_of_zeros(forktps):
    with h5py.File(forktps, "a") as file:
        file.move("solver/Delta_w", "solver/Delta_cont_w")
        file["solver/Delta_cont_w/data"][...] = 0
    data = hybfit.read(forktps)
    assert data.dataset == "solver/Delta_recons_w"
    close(data.delta, delta_of([-1.0, 0.5], [0.5, 0.4], data.omega), 1e-5)
    with pytest.raises(hybfit.InputError, match=r"all zeros.*Delta_recons_w"):
        hybfit.read(forktps, dataset="solver/Delta_cont_w")


def test_the_logarithmic_mesh_is_read_and_that_of_chebyshev_is_named():
    half = 20 / 1.01 ** np.arange(1000)
    values = delta_of([-1.0, 0.5], [0.5, 0.4], 0.2 - 1j * np.append(-half, half[::-1]))
    with h5py.File("log.h5", "w") as file:
        layouts.gf(file, "Delta_w", values, "MeshReFreqLog", eps=half[-1] * 0.999, w_max=20.0, ratio=1.01)
    data = hybfit.read("log.h5", eta=0.2)
    close(data.delta, delta_of([-1.0, 0.5], [0.5, 0.4], data.omega), 1e-3)
    with h5py.File("chebyshev.h5", "w") as file:
        layouts.gf(file, "Delta_tau", values[:32], "MeshChebyshev", beta=BETA, statistic="F", n_chebyshev=32)
    with pytest.raises(hybfit.InputError, match="MeshChebyshev"):
        hybfit.read("chebyshev.h5")
