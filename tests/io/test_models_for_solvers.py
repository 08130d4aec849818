"""From each family of input to each solver's file, the model stays the same."""

import json
from pathlib import Path

import h5py
import layouts
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.tools import fcidump
from scipy.linalg import block_diag
from support import BETHE, close, delta_of, matsubara, random_bath, save

import hybfit

BETA = 12.0
OMEGA, TAU = matsubara(BETA, 50), np.linspace(0, BETA, 801)
UP, DOWN = ([-1.0, 0.5], [0.5, 0.4]), ([-0.8, 0.7], [0.5, 0.4])


class Model:
    """A bath for each spin, with the spin-orbitals in the `order` (spin, orbital)."""

    def __init__(self, seed, orbitals, diagonal, equal):
        self.orbitals, self.baths = orbitals, []
        for spin in (0, 1):
            energies, couplings = random_bath([seed, spin * (not equal)], 2 * orbitals, orbitals)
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
    order = [model.order[each] for each in random.permutation(len(model.order))]
    names = " ".join(f"{'ab'[orbital]}_{('up', 'dn')[spin]}" for spin, orbital in order)
    save("d", OMEGA, delta_of(*model.whole(order), OMEGA), header=f"orbitals: {names}")
    return {"layout": "full"}, [orbital for spin, orbital in order if spin == 0]


def unnamed_text(model, random):
    name = random.choice(["up-down", "down-up", "interleaved"])
    key = {"up-down": None, "down-up": lambda each: -each[0], "interleaved": lambda each: each[::-1]}[name]
    save("d", OMEGA, delta_of(*model.whole(sorted(model.order, key=key)), OMEGA))
    return {"spins": str(name), "layout": "full"}, None


def triqs(model, random):
    blocks = {("up", "down")[spin]: model.spin(spin) for spin in random.permutation(2)}
    with h5py.File("d", "w") as file:
        layouts.block_gf(file, "Delta_iw", blocks, "MeshImFreq", beta=BETA, positive_freq_only=1)
    return {}, None


def triqs_by_orbital(model, random):
    order = [model.order[each] for each in random.permutation(len(model.order))]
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
    order = sorted(model.order, key=lambda each: each[::-1])
    layouts.alps_matrix("d", layouts.in_time(*model.whole(order), TAU, BETA))
    return {"kind": "tau", "beta": BETA}, None


def comctqmc(model, random):
    order = sorted(model.order, key=lambda each: (each[1], -each[0]))
    values = delta_of(*model.whole(order), OMEGA)
    matrix = [
        [f"f{i}{j}" * bool(values[:, i, j].any()) for j in range(len(order))] for i in range(len(order))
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
    size = int(advice.split(" impurity and")[0].split()[-1])
    return [layouts.downfolded(fcidump.read("out", verbose=False)["H1"], size, OMEGA)] * 2


SOLVERS = {"edipack-normal": as_edipack, "edipack-hybrid": as_edipack, "h0": as_pomerol, "fcidump": as_pyscf}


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


def spin_file(names, *baths):
    return save(
        "d", OMEGA, np.hstack([delta_of(*bath, OMEGA)[:, 0] for bath in baths]), header=f"orbitals: {names}"
    )


def test_h0_has_up_first_and_equal_counts(cli):
    outcome = cli("fit", spin_file("down up", ([0.7], [0.4]), UP), "--nbath 3 --format h0 -o out")
    close(as_pomerol(outcome.err), [delta_of(*UP, OMEGA), delta_of([0.7], [0.4], OMEGA)])
    assert "n_orb=1 n_bath=2" in outcome.err


def test_h0_of_orbitals_without_spins_says_what_is_missing(cli):
    assert "--spins both" in cli("fit", spin_file("a", UP), "--npoles 2 -o h0.in -o b.json").err
    for command in ("fit d --npoles 2", "convert b.json"):
        close(as_pomerol(cli(command, "--spins both --format h0 -o out").err), [delta_of(*UP, OMEGA)] * 2)


def test_fcidump_holds_equal_spins_once_and_refuses_others(cli, refusal):
    assert "NORB=3," in cli("fit", spin_file("up down", UP, UP), "--npoles 2 --format fcidump").out
    assert "spin-restricted" in refusal("fit", spin_file("down up", DOWN, UP), "--npoles 2 --format fcidump")


def test_a_level_at_zero_is_half_filled(cli):
    assert "NELEC=4,MS2=0" in cli("fit", BETHE, "--nbath 3 --format fcidump").out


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


@pytest.mark.parametrize("name", ["b.json", "b.h5", "b.dat", "b.chain.json", "b.chain.h5"])
def test_every_whole_format_stores_the_spins(cli, name):
    bath = hybfit.Bath(*random_bath(0, 5, 3, True), np.diag([1, 2, 3]), ("a", "b", "c"), ("down", None, "up"))
    hybfit.write(bath, name)
    back = hybfit.read_bath(name)
    assert (back.orbitals, back.spins) == (bath.orbitals, bath.spins)
    close(back(1j * OMEGA), bath(1j * OMEGA))
    for function in ("f.dat", "f.h5"):
        cli("eval", name, "--grid matsubara:12:20 -o", function)
        assert hybfit.read(function).spins == bath.spins


@pytest.mark.parametrize("between", ["c.json", "c.h5"])
def test_convert_keeps_what_the_fit_reported(cli, between):
    cli("fit", BETHE, "--nbath 3 --weight 1/w -o b.json")
    cli("convert b.json -o", between)
    assert cli("convert", between, "--format json").json == json.loads(Path("b.json").read_text()) | {
        "settings": cli("convert", between, "--format json").json["settings"]
    }
    assert cli("convert", between, "--format json").json["settings"]["weight"] == "1/w"


def test_convert_advises_no_option_that_it_lacks(refusal):
    hybfit.write(hybfit.Bath(*random_bath(0, 3, 2, True)), "b.json")
    message = refusal("convert b.json --format fcidump")
    assert "--format h0" in message and "--real" not in message
    assert "input file" in refusal("convert b.json -o b.json")
