"""What holds for all formats. From any input to any solver's file, the model stays the same."""

import json
from pathlib import Path
from typing import get_args

import h5py
import layouts
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import ROOT, close, delta_of, matsubara, random_bath, save, semicircle

import hybfit
from hybfit.io.write import FORMATS
from hybfit.options.baths import BathFormat

BETA = 12.0
OMEGA, TAU = matsubara(BETA, 50), np.linspace(0, BETA, 801)
UP = ([-1.0, 0.5], [0.5, 0.4])
WHOLE_FORMATS = [
    "b.json",
    "b.h5",
    "b.dat",
    "b.chain.json",
    "b.chain.h5",
    "b.double-chain.json",
    "b.double-chain.h5",
]


class Model:
    """A bath for each spin, with the spin-orbitals in the `order` (spin, orbital)."""

    def __init__(self, seed, orbitals, diagonal, equal):
        self.orbitals, self.baths = orbitals, []
        for spin in (0, 1):
            energies, couplings = random_bath([seed, 0 if equal else spin], 2 * orbitals, orbitals)
            couplings = np.sign(couplings) * (0.2 + np.abs(couplings))
            self.baths.append((energies, couplings * (np.tile(np.eye(orbitals), (2, 1)) if diagonal else 1)))
        self.order = [(spin, orbital) for spin in (0, 1) for orbital in range(orbitals)]

    def spin(self, spin, omega=OMEGA):
        return delta_of(*self.baths[spin], omega)

    def whole(self, order):
        places = [spin * self.orbitals + orbital for spin, orbital in order]
        energies, couplings = zip(*self.baths, strict=True)
        return np.concatenate(energies), block_diag(*couplings)[:, places]


def text(model, random):
    order = [model.order[place] for place in random.permutation(len(model.order))]
    names = " ".join(f"{'ab'[orbital]}_{('up', 'dn')[spin]}" for spin, orbital in order)
    save("d", OMEGA, delta_of(*model.whole(order), OMEGA), header=f"orbitals: {names}")
    return {"layout": "full"}, [orbital for spin, orbital in order if spin == 0]


def unnamed_text(model, random):
    name = random.choice(["up-down", "down-up", "interleaved"])
    key = {"up-down": None, "down-up": lambda pair: -pair[0], "interleaved": lambda pair: pair[::-1]}[name]
    save("d", OMEGA, delta_of(*model.whole(sorted(model.order, key=key)), OMEGA))
    return {"spins": str(name), "layout": "full"}, None


def triqs(model, random):
    blocks = {("up", "down")[spin]: model.spin(spin) for spin in random.permutation(2)}
    with h5py.File("d", "w") as file:
        layouts.block_gf(file, "Delta_iw", blocks, "MeshImFreq", beta=BETA, positive_freq_only=1)
    return {}, None


def triqs_by_orbital(model, random):
    order = [model.order[place] for place in random.permutation(len(model.order))]
    blocks = {
        f"{('up', 'down')[spin]}_{a}": layouts.in_time(*model.baths[spin], TAU, BETA)[:, a, a]
        for spin, a in order
    }
    with h5py.File("d", "w") as file:
        layouts.block_gf(file, "Delta_tau", blocks, "MeshImTime", beta=BETA)
    return {}, [orbital for spin, orbital in order if spin == 0]


def w2dynamics(model, random):
    layouts.w2dynamics("d", OMEGA, lambda omega: model.spin(1, omega), lambda omega: model.spin(0, omega))
    return {}, None


def iqist(model, random):
    layouts.iqist("d", OMEGA, np.einsum("nii->ni", delta_of(*model.whole(model.order), OMEGA)))
    return {}, None


def alps(model, random):
    order = sorted(model.order, key=lambda pair: pair[::-1])
    layouts.alps_matrix("d", layouts.in_time(*model.whole(order), TAU, BETA))
    return {"kind": "tau", "beta": BETA}, None


def comctqmc(model, random):
    order = sorted(model.order, key=lambda pair: (pair[1], -pair[0]))
    values = delta_of(*model.whole(order), OMEGA)
    matrix = [
        [f"f{i}{j}" if values[:, i, j].any() else "" for j in range(len(order))] for i in range(len(order))
    ]
    functions = {key: values[:, i, j] for i, row in enumerate(matrix) for j, key in enumerate(row) if key}
    spins = {"quantum numbers": {"Sz": [0.5 - spin for spin, _ in order]}}
    layouts.comctqmc(BETA, functions, matrix, partition=spins)
    Path("params.json").replace("d")
    return {}, None


def arrays(model, random):
    with open("d", "wb") as file:
        np.savez(file, omega=OMEGA, delta=np.stack([model.spin(0), model.spin(1)], axis=1))
    return {}, None


def as_edipack(advice):
    return layouts.edipack_levels("out", layouts.edipack_input(advice), OMEGA)


def as_pomerol(advice):
    return layouts.pomerol("out", int(advice.split("n_orb=")[1].split()[0]), OMEGA)


def as_pyscf(advice):
    fcidump = pytest.importorskip("pyscf.tools.fcidump")
    size = int(advice.split(" impurity and")[0].split()[-1])
    return [layouts.downfolded(fcidump.read("out", verbose=False)["H1"], size, OMEGA)] * 2


SOLVERS = {"edipack-normal": as_edipack, "edipack-hybrid": as_edipack, "h0": as_pomerol, "fcidump": as_pyscf}


@pytest.mark.slow
@pytest.mark.parametrize("form", SOLVERS)
@pytest.mark.parametrize(
    "family", [text, unnamed_text, triqs, triqs_by_orbital, w2dynamics, iqist, alps, comctqmc, arrays]
)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 10**6),
    orbitals=st.integers(1, 2),
    stored=st.sampled_from(["b.json", "b.h5", "b.dat"]),
)
def test_the_solver_gets_the_model(family, form, seed, orbitals, stored):
    diagonal = form == "edipack-normal" or family in (triqs_by_orbital, iqist)
    model = Model(seed, orbitals, diagonal, equal=form == "fcidump")
    options, order = family(model, np.random.default_rng(seed))
    hybfit.write(hybfit.fit(hybfit.read("d", **options), nbath=4 * orbitals), stored)
    (advice,) = hybfit.write(hybfit.read_bath(stored), "out", form)
    order = order or list(range(orbitals))
    close(SOLVERS[form](advice), [model.spin(spin)[:, order][:, :, order] for spin in (0, 1)], 1e-6)


def test_a_block_with_both_spins_is_not_taken_for_spatial_orbitals(cli, refusal):
    with h5py.File("d", "w") as file:
        values = delta_of(*UP, OMEGA) * np.eye(2)
        layouts.block_gf(file, "Delta", {"ud": values}, "MeshImFreq", beta=BETA, positive_freq_only=1)
    cli("fit d --npoles 2 -o b.dat")
    for form in ("fcidump", "edipack-normal"):
        assert "--spins" in refusal("convert b.dat --format", form)
    assert "NORB=1 NSPIN=2" in cli("convert b.dat --spins up-down --format edipack-normal").err


def test_the_advice_on_the_offset_is_true(cli):
    delta, level = delta_of(*UP, OMEGA) * np.eye(2), np.array([[-1, 0.2], [0.2, 0.4]])
    save("weiss", OMEGA, np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(2) - level - delta))
    advice = cli("fit weiss --kind weiss --npoles 2 --format edipack-normal -o out -o b.json").err
    assert (
        "Do not add" in advice and "off-diagonal elements up to 0.2" in advice and "edipack-hybrid" in advice
    )
    assert "Do not add" in cli("convert b.json --format edipack-hybrid").err
    assert (
        ": add it to Hloc"
        in cli("fit", save("d", OMEGA, delta + np.eye(2)), "--offset --npoles 2 -o b.restart").err
    )


@pytest.mark.parametrize("name", WHOLE_FORMATS)
def test_every_whole_format_stores_the_spins(cli, name):
    bath = hybfit.Bath(*random_bath(0, 5, 3, True), np.diag([1, 2, 3]), ("a", "b", "c"), ("down", None, "up"))
    hybfit.write(bath, name)
    back = hybfit.read_bath(name)
    assert (back.orbitals, back.spins) == (bath.orbitals, bath.spins)
    close(back(1j * OMEGA), bath(1j * OMEGA))
    for function in ("f.dat", "f.h5"):
        cli("eval", name, "--grid matsubara:12:20 -o", function)
        assert hybfit.read(function).spins == bath.spins


@pytest.mark.slow
def test_odd_names_stay_text(cli):
    path, names = Path("[bold]a\n1 2 3 $\\frac{%_\x1b[31m.h5"), ["$\\input{x}", "b\n9 9 9 [red]&é"]
    omega = matsubara(10, 30)
    with h5py.File(path, "w") as file:
        file["omega"], file["orbitals"] = omega, names
        file["delta"] = np.column_stack([semicircle(omega), semicircle(omega, 1)])
    summary = cli("fit", path, "--npoles 2 -o b.dat -o b.tex -o b.json -o b.h5 --plot p.svg").err
    assert "[bold]a\\n1 2 3" in summary
    assert "\x1b" not in summary
    assert np.loadtxt("b.dat").shape == (4, 3)
    assert all(hybfit.read_bath(name).orbitals == tuple(names) for name in ("b.dat", "b.json", "b.h5"))
    latex = Path("b.tex").read_text("ascii")
    assert r"\input" not in latex
    assert r"\$\textbackslash{}input\{x\}" in latex
    assert r"$\input{x}" in Path("p.svg").read_text()


@pytest.mark.parametrize("name", WHOLE_FORMATS)
@pytest.mark.parametrize("offset", [None, [[1, 0.5j], [-0.5j, 2]]])
def test_a_bath_without_sites_is_read_back(name, offset):
    hybfit.write(hybfit.Bath([], np.zeros((0, 2)), offset, ("up", "down")), name)
    back = hybfit.read_bath(name)
    assert (back.couplings.shape, back.spins) == ((0, 2), ("up", "down"))
    close(back(1j), np.zeros((2, 2)) if offset is None else offset)


@pytest.mark.parametrize("form", FORMATS)
def test_a_vanishing_delta_is_written_or_refused_with_the_reason(cli, form):
    save("d", OMEGA, np.zeros((len(OMEGA), 2)), header="orbitals: up down")
    outcome = cli("fit d --nbath 2 -o out --format", form, status=None)
    if form in ("edipack-replica", "edipack-general"):
        assert outcome.status == 2 and "replicas" in outcome.err
    else:
        assert outcome.status == 0 and Path("out").exists()


@pytest.mark.parametrize(
    ("name", "stored_format"),
    [
        ("a.JSON", "hybfit-bath"),
        ("a.chain.json", "hybfit-chain"),
        ("a.double-chain.json", "hybfit-double-chain"),
    ],
)
def test_the_longest_ending_names_the_format(name, stored_format):
    hybfit.write(hybfit.Bath(*UP), name)
    assert f'"format": "{stored_format}"' in Path(name).read_text()


def test_the_option_has_exactly_the_formats():
    assert list(get_args(BathFormat)) == list(FORMATS)


@pytest.mark.parametrize("name", ["FCIDUMP_U3.6", "fcidump.1", "U3.6.FCIDUMP"])
def test_a_fcidump_goes_by_its_first_or_last_word(name):
    (advice,) = hybfit.write(hybfit.Bath([0.0], [0.5]), name, U=3.6)
    assert Path(name).read_text().startswith(" &FCI")
    assert "MS2=" in advice and "is a guess" in advice


def test_an_ending_outranks_the_word_fcidump():
    hybfit.write(hybfit.Bath([0.0], [0.5]), "fcidump_bath.json")
    assert json.loads(Path("fcidump_bath.json").read_text())["format"] == "hybfit-bath"


@pytest.mark.parametrize("name", ["b.json", "b.h5", "b.chain.json", "b.double-chain.h5", "b.dat", "b.tex"])
def test_a_converted_bath_says_which_version_wrote_it(cli, name):
    cli("convert", ROOT / "tests/released/e6bd303/bath.json", "-o", name)
    if name.endswith(".json"):
        assert json.loads(Path(name).read_text())["hybfit"] == hybfit.__version__
    elif name.endswith(".h5"):
        with h5py.File(name) as file:
            assert file["hybfit"].asstr()[()] == hybfit.__version__
    else:
        assert Path(name).read_text()[2:].startswith(f"hybfit {hybfit.__version__} bath")


def test_the_version_of_the_fit_outlasts_a_table(cli):
    cli("convert", ROOT / "tests/released/e6bd303/bath.dat", "-o b.dat")
    assert cli("convert b.dat --format json").json["settings"]["hybfit"] == "0.1.0"


@pytest.mark.parametrize("name", ["b.dat", "b.json", "b.h5"])
def test_the_estimated_error_of_the_self_energy_is_stored(cli, name):
    fit = hybfit.fit(hybfit.read(ROOT / "sample_data/bethe_beta100.dat"), nbath=3)
    hybfit.write(fit, name)
    stored = cli("convert", name, "--format json").json["self_energy_error"]
    assert stored == pytest.approx(fit.self_energy_error, rel=1e-2)
