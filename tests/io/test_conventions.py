"""An assumption that changes the model, and that the data cannot confirm, is a warning until it is stated."""

import h5py
import numpy as np
import pytest
from layouts import in_time
from support import close, codes, delta_of, matsubara, save, with_noise

import hybfit
from hybfit.io.in_memory import as_data

BETA = 20.0
OMEGA, REAL = matsubara(BETA, 200), np.linspace(-2, 2, 2001)
ENERGIES, COUPLINGS = np.array([-1.0, 0.5]), np.array([0.5, 0.4])
COMPLEX = np.column_stack([COUPLINGS, [0.3j, 0.2 + 0.2j], [0.1, -0.4j]])
# Two semicircles of unit weight, of shape (frequencies, 2).
BANDS = 2 / (0.3 * np.pi) * np.sqrt(np.clip(1 - ((REAL[:, None] - ENERGIES) / 0.3) ** 2, 0, None))
ASSUMED = {"convention-assumed"}


def weight(data):
    return -data.omega[-1] * data.delta[-1].diagonal().imag


def advised(data):
    (warning,) = data.warnings
    return [dict(remedy.options) for remedy in warning.remedies]


def test_a_positive_spectrum_may_be_gamma_or_the_density():
    np.savetxt("density", np.column_stack([REAL, BANDS @ COUPLINGS**2]))
    data = hybfit.read("density", kind="real")
    assert codes(data) == ASSUMED and advised(data) == [{"kind": "spectral"}, {"negate": True}]
    density, gamma = hybfit.read("density", kind="spectral"), hybfit.read("density", kind="real", negate=True)
    assert not density.warnings and not gamma.warnings
    close(weight(density), [0.41], 2e-3)
    close(gamma.delta, data.delta)
    close(gamma.delta, density.delta / np.pi)


@pytest.mark.parametrize(
    ("header", "expected"),
    [("w Gamma", set()), ("w -Im(Delta)", set()), ("w -Im(Delta)/pi", ASSUMED), ("w dos", ASSUMED)],
)
def test_a_header_may_state_gamma(header, expected):
    np.savetxt("table", np.column_stack([REAL, BANDS @ COUPLINGS**2]), header=header)
    assert codes(hybfit.read("table", kind="real")) == expected


@pytest.mark.parametrize("container", ["text", "npz", "hdf5", "memory"])
@pytest.mark.parametrize("couplings", [COUPLINGS[:, None] * [1, 0.5] + [0, 0.1], COMPLEX])
def test_a_hermitian_spectral_density(container, couplings):
    density = np.einsum("wl,la,lb->wab", BANDS, couplings, couplings.conj())
    if container == "text":
        data = hybfit.read(save("table", REAL, density), kind="spectral", axes="w,row,col")
    elif container == "npz":
        np.savez("arrays.npz", omega=REAL, density=density)
        data = hybfit.read("arrays.npz", kind="spectral")
    elif container == "hdf5":
        with h5py.File("arrays.h5", "w") as file:
            file["omega"], file["density"] = REAL, density
        data = hybfit.read("arrays.h5", kind="spectral")
    else:
        data = as_data(REAL, density, kind="spectral")
    z = 1j * data.omega[:, None] - ENERGIES
    bands = 2 / 0.3**2 * (z - np.sqrt(z - 0.3) * np.sqrt(z + 0.3))
    close(data.delta, np.einsum("wl,la,lb->wab", bands, couplings, couplings.conj()), 1e-3)


def test_a_matrix_of_densities_that_is_given_as_delta_is_named(cli, refusal):
    save("table", REAL, (BANDS @ COUPLINGS**2)[:, None, None] * np.array([[1, 0.5], [0.5, 1]]))
    assert "Use --kind spectral" in refusal("check table --kind real")
    assert "Use --kind spectral" in refusal("check table")
    found = cli("check table --kind spectral --format json").json
    assert len(found["orbitals"]) == 2 and found["total_weight"] == pytest.approx(0.82, rel=1e-3)


def test_delta_is_no_spectral_density():
    with pytest.raises(hybfit.InputError, match=r"not Hermitian.*kind='real'"):
        hybfit.fit(REAL, delta_of(ENERGIES, COUPLINGS, 0.1 - 1j * REAL), kind="spectral", nbath=2)


def test_a_mesh_that_skips_a_gap_is_refused_until_its_edges_are_given():
    away = np.geomspace(1e-9, 1, 500)
    omega, edge = np.r_[-1 - away[::-1], 0.5 + away], 0.5 / np.sqrt(away)
    rows = np.column_stack([omega, np.r_[0.25 * edge[::-1], 0.16 * edge]])
    np.savetxt("gap", rows)
    with pytest.raises(hybfit.InputError, match=r"gap from ω = -1 to 0.5"):
        hybfit.read("gap", kind="spectral")
    np.savetxt("gap", np.insert(rows, 500, [[-1, 0], [0.5, 0]], axis=0))
    close(weight(hybfit.read("gap", kind="spectral")), [0.41], 5e-3)


def test_an_even_mesh_with_a_gap_is_refused_and_a_logarithmic_one_has_none():
    np.savetxt("gap", np.column_stack([REAL, 0.1 + 0 * REAL])[np.abs(REAL) > 0.2])
    with pytest.raises(hybfit.InputError, match="has a gap"):
        hybfit.read("gap", kind="spectral")
    half = np.geomspace(0.01, 2, 400)
    np.savetxt("log", np.column_stack([np.r_[-half[::-1], half], np.full(800, 0.1)]))
    close(weight(hybfit.read("log", kind="spectral")), [0.4], 5e-3)


def in_bins(shift, count=300):
    tau = (np.arange(count) + shift) * BETA / count
    return tau, in_time(ENERGIES, COUPLINGS, tau, BETA)[:, 0, 0]


def assert_the_bath(data):
    assert not data.warnings
    close(data.delta, delta_of(ENERGIES, COUPLINGS, matsubara(BETA, len(data.omega))), 1e-6)


@pytest.mark.parametrize("first", [None, 0, 1])
def test_times_that_are_not_stored_may_be_ends_or_centres(first):
    _, values = in_bins(0.5)
    np.savetxt("table", values if first is None else np.column_stack([first + np.arange(300), values]))
    data = hybfit.read("table", kind="tau", beta=BETA)
    assert codes(data) == ASSUMED and advised(data) == [{"binned": True}, {"binned": False}]
    assert not hybfit.read("table", kind="tau", beta=BETA, binned=False).warnings
    assert_the_bath(hybfit.read("table", kind="tau", beta=BETA, binned=True))


def test_stored_centres_need_the_option_or_beta():
    np.savetxt("table", np.column_stack(in_bins(0.5)))
    with pytest.raises(hybfit.InputError, match="binned=True"):
        hybfit.read("table", kind="tau")
    assert_the_bath(hybfit.read("table", kind="tau", binned=True))
    assert_the_bath(hybfit.read("table", kind="tau", beta=BETA))


def test_times_that_stop_one_step_short_of_a_round_number():
    tau, values = in_bins(0.0)
    np.savetxt("table", np.column_stack([tau, values]))
    assert advised(hybfit.read("table", kind="tau"))[0] == {"beta": BETA}
    assert_the_bath(hybfit.read("table", kind="tau", beta=BETA))
    np.savetxt("table", np.column_stack([tau, in_bins(0.5)[1]]))
    assert_the_bath(hybfit.read("table", kind="tau", binned=True))


def test_only_times_have_bins():
    with pytest.raises(hybfit.InputError, match="only imaginary times have bins"):
        hybfit.read(save("table", OMEGA, delta_of(ENERGIES, COUPLINGS, OMEGA)), binned=True)


def test_a_complex_matrix_in_plain_text_may_be_stored_by_columns():
    delta = delta_of(ENERGIES, COMPLEX, OMEGA)
    data = hybfit.read(save("table", OMEGA, delta.swapaxes(1, 2)))
    assert codes(data) == ASSUMED and advised(data) == [{"axes": "w,row,col"}, {"axes": "w,col,row"}]
    stated = hybfit.read("table", axes="w,col,row")
    assert not stated.warnings
    close(stated.delta, delta)


def test_noise_and_hybfits_own_files_assume_nothing(cli):
    noisy = with_noise(delta_of(ENERGIES, COMPLEX.real + COMPLEX.imag, OMEGA), 3e-3)
    assert not hybfit.read(save("table", OMEGA, noisy)).warnings
    hybfit.write(hybfit.Bath(ENERGIES, COMPLEX), "bath.json")
    cli("eval bath.json --grid matsubara:20:30 -o own.dat")
    assert not hybfit.read("own.dat").warnings


def test_flavours_whose_halves_are_alike_may_not_be_interleaved():
    tau = np.linspace(0, BETA, 201)
    first, second = (in_time(ENERGIES + shift, COUPLINGS, tau, BETA)[:, 0, 0] for shift in (0, 0.25))
    np.savetxt("table", np.column_stack([np.arange(201), first, first, second, second]))
    assert not hybfit.read("table", kind="tau", beta=BETA).warnings
    np.savetxt("table", np.column_stack([np.arange(201), first, second, first, second]))
    assert advised(hybfit.read("table", kind="tau", beta=BETA))[0] == {"spins": "up-down"}
    assert not hybfit.read("table", kind="tau", beta=BETA, spins="up-down").warnings
