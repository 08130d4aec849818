"""hybfit convert"""

import json
from pathlib import Path

import pytest
from support import BETHE, random_bath

import hybfit


def stored_with(extra):
    hybfit.write(hybfit.Bath([1.0], [0.5]), "b.json")
    Path("b.json").write_text(json.dumps(json.loads(Path("b.json").read_text()) | extra))


@pytest.mark.parametrize("between", ["c.json", "c.h5"])
def test_it_keeps_all_that_the_fit_reported(cli, between):
    cli("fit", BETHE, "--nbath 3 --weight 1/w -o b.json")
    cli("convert b.json -o", between)
    original = json.loads(Path("b.json").read_text())
    assert cli("convert", between, "--format json").json == original
    assert original["settings"]["weight"] == "1/w" and original["reading"]


@pytest.mark.parametrize("between", ["c.json", "c.h5"])
def test_it_keeps_the_keys_of_other_programs(cli, between):
    extra = {"C:\\runs": 1, 'a "b"\n/c': [[1, 2], [3]], "mixed": [{"a": None}, [1, "b"], None]}
    stored_with(extra)
    cli("convert b.json -o", between)
    found = cli("convert", between, "--format json").json
    assert {key: found[key] for key in extra} == extra


@pytest.mark.parametrize(
    "extra",
    [
        {"settings": [1], "warnings": "none", "error": "small", "status": {"a": 1}},
        {"error": 0.1, "relative_error": float("nan"), "max_error": 0.1, "valid_time": "long"},
        {"settings": {"kind": ["weiss"], "level": {"a": 1}, "source": 3}, "lower_bound": []},
        {"deep": json.loads("[" * 500 + "]" * 500)},
    ],
)
def test_a_report_in_another_meaning_does_no_harm(cli, extra):
    stored_with(extra | {"note": "kept"})
    cli("convert b.json -o c.json -o c.h5 -o c.dat -o c.tex -o FCIDUMP -o h0.in -o c.restart")
    assert json.loads(Path("c.json").read_text())["note"] == "kept"
    assert hybfit.read_bath("c.dat").energies.tolist() == [1]


def test_it_advises_no_option_that_it_lacks(refusal):
    hybfit.write(hybfit.Bath(*random_bath(0, 3, 2, True)), "b.json")
    message = refusal("convert b.json --format fcidump")
    assert "--format h0" in message and "--real" not in message
    assert "input file" in refusal("convert b.json -o b.json")


def test_a_mode_is_only_for_edipack(refusal):
    stored_with({})
    assert "Leave out --ed-mode" in refusal("convert b.json --ed-mode superc")


def test_a_guessed_mode_is_said_and_kept(cli):
    """Two orbitals with the basis σx look the same in a file as one superconducting orbital."""
    Path("b.restart").write_text("#V_i Lambda_i1\n1\n0.5 0.3\n\n(0,0) (1,0)\n(1,0) (0,0)\n")
    outcome = cli("convert b.restart --quiet --format json")
    assert "mode-guessed" in outcome.err
    assert [warning["code"] for warning in outcome.json["warnings"]] == ["mode-guessed"]
    with pytest.warns(UserWarning, match="`ed_mode`|ed_mode="):
        hybfit.read_bath("b.restart")
    outcome = cli("convert b.restart --quiet --format json --ed-mode superc")
    assert (outcome.err, outcome.json["space"]) == ("", "nambu")
