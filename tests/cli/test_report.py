"""The summary of a fit."""

from pathlib import Path

import numpy as np
import pytest
from support import BETHE, SAMPLE, SAMPLES, matsubara, save, semicircle


@pytest.fixture
def spectrum():
    """Two bands on ω + 0.1i."""
    frequencies = np.linspace(-8, 8, 801)
    levels = np.append(np.linspace(-4, -1, 100), np.linspace(1, 3, 100))
    return save("spectrum.dat", frequencies, (0.01 / (frequencies[:, None] + 0.1j - levels)).sum(axis=1))


def test_a_poor_spectrum_names_the_fit_of_both_axes(cli, spectrum):
    outcome = cli("fit", spectrum, "--kind real --eta 0.1 --beta 10 --nbath 4 --format json")
    for key in ("real_axis_error", "imaginary_axis_error"):
        assert f"relative error {outcome.json[key]:.4e}" in outcome.err
    assert f"t = {outcome.json['valid_time']:.3g}" in outcome.err
    assert "--axis both" in outcome.err
    assert "--axis" not in cli("fit", spectrum, "--kind real --eta 0.1 --beta 10 --nbath 4 --axis both").err


def test_matsubara_data_have_no_such_rows(cli):
    omega = matsubara(20, 100)
    assert "axis" not in cli("fit", save("delta.dat", omega, semicircle(omega)), "--nbath 3").err


def test_quiet_prints_no_advice(cli):
    assert "NBATH" in cli("fit", BETHE, "--nbath 3 -o h.restart").err
    assert "NBATH" not in cli("fit", BETHE, "--nbath 3 -o h.restart -q").err


@pytest.mark.parametrize(
    ("options", "idle", "cure"),
    [
        ("--nbath 3", "--digits 3", "-o b.dat"),
        ("--nbath 3", "--polish", "--npoles 3"),
        ("--tol 0.1", "--shared-poles", "--npoles 3"),
        ("--npoles 3", "--per-block", "--nbath 3"),
        ("--nbath 3", "--seed 4", "--starts 2"),
        ("--nbath 3", "--local", "--init -1,0,1"),
    ],
)
def test_an_option_without_effect_gets_a_warning(cli, options, idle, cure):
    said = cli("fit", BETHE, options, idle, "-o b.json").err
    assert f"warning [no-effect]: {idle.split()[0]} has no effect" in said
    assert "no-effect" not in cli("fit", BETHE, cure if "--n" in cure else f"{options} {cure}", idle).err


def test_the_summary_calls_the_error_of_the_self_energy_an_estimate(cli):
    outcome = cli("fit", BETHE, "--nbath 3 --format json")
    assert f"estimated relative error {outcome.json['self_energy_error']:.1e}" in outcome.err
    assert "no estimate, which for a matrix needs --level" in cli("fit", SAMPLE, "--nbath 8").err


def test_a_bosonic_fit_speaks_of_modes_and_is_drawn(cli):
    options = SAMPLES / "screened_beta10.dat", "--statistics boson --offset"
    said = cli("fit", *options, "--nbath 2 --plot fit.svg").err
    assert "2 bosonic modes" in said and "β = 10)" in said and "self-energy" not in said
    cli("sweep", *options, "--nbath 1:2 --plot sweep.svg")
    assert "U(iν)" in Path("fit.svg").read_text("utf-8") and "modes" in Path("sweep.svg").read_text("utf-8")
