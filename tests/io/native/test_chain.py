"""Chains and double chains have the Δ of their bath."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, joined, random_bath

import hybfit

Z = 0.3 + 0.4j


def continued_fraction(chain, z):
    outer = 0
    for onsite, hopping in reversed(list(zip(chain["onsite"], chain["hopping"], strict=True))):
        onsite, hopping = joined(onsite), joined(hopping)
        outer = hopping @ np.linalg.inv(z * np.eye(len(onsite)) - onsite - outer) @ hopping.conj().T
    return outer


def stored(bath, name):
    hybfit.write(bath, name)
    return json.loads(Path(name).read_text())


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6), sites=st.integers(1, 12), orbitals=st.integers(1, 3), is_complex=st.booleans()
)
@pytest.mark.slow
def test_each_chain_has_the_delta_of_its_sites(seed, sites, orbitals, is_complex):
    energies, couplings = random_bath(seed, sites, orbitals, is_complex)
    # Whole energies make levels degenerate, and put some at zero.
    energies = energies.round() if seed % 2 else energies
    bath = hybfit.Bath(energies, couplings)
    close(continued_fraction(stored(bath, "b.chain.json"), Z), bath(Z))
    double = stored(bath, "b.double-chain.json")
    for side, own in (("occupied", energies < 0), ("empty", energies >= 0)):
        close(hybfit.Bath(energies[own], couplings[own])(Z), continued_fraction(double[side], Z))
        assert sum(double[side]["sizes"]) <= own.sum()
    close(hybfit.read_bath("b.double-chain.json")(Z), bath(Z))


@pytest.mark.parametrize("name", ["b.chain.h5", "b.double-chain.h5"])
def test_equal_spins_stay_apart(name):
    hybfit.write(hybfit.Bath(*random_bath(0, 6, 2)), name, spins="both")
    blocks = hybfit.read_bath(name).blocks
    assert [(block.orbitals.tolist(), len(block.sites)) for block in blocks] == [([0, 1], 6), ([2, 3], 6)]


def test_a_long_chain_keeps_every_site():
    bath = hybfit.Bath(np.linspace(-1, 1, 200), np.full(200, 0.05))
    hybfit.write(bath, "b.double-chain.json")
    close(hybfit.read_bath("b.double-chain.json").energies, bath.energies, 1e-12)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda document: document.pop("empty"), "the empty chain must have"),
        (lambda document: document["empty"]["hopping"].pop(), "do not fit together"),
        (
            lambda document: document["empty"].update(onsite=[{"real": 1, "imag": 0}] * 2),
            "do not fit together",
        ),
        (
            lambda document: document["empty"]["hopping"][0].update(real=[[1], [1]], imag=[[0], [0]]),
            "orbitals",
        ),
    ],
)
def test_a_damaged_double_chain_is_refused(refusal, damage, cause):
    document = stored(hybfit.Bath([-2, -1, 1, 2], [1, 1, 1, 1]), "b.double-chain.json")
    damage(document)
    Path("b.json").write_text(json.dumps(document))
    assert cause in refusal("convert b.json")


@pytest.mark.parametrize("name", ["b.chain.json", "b.double-chain.h5"])
def test_a_chain_knows_that_its_offset_is_the_level(cli, name):
    omega = np.linspace(0.1, 20, 60)
    g0 = 1 / (1j * omega + 0.3 - 0.25 / (1j * omega - 1))
    hybfit.write(hybfit.fit(omega, g0, kind="weiss", nbath=1), name)
    close(joined(cli("convert", name, "--level -0.3 --format json").json["offset"]), [[-0.3]])
