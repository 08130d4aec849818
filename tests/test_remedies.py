"""Errors and warnings carry their remedies as data, and each caller reads them in its own spelling."""

import ast
import pickle
import re

import numpy as np
import pytest
from support import ROOT, SAMPLE, matsubara, save, semicircle

import hybfit
from hybfit.caller import called_with
from hybfit.errors import Remedy, with_remedies

OMEGA = matsubara(20, 200)
DELTA = semicircle(OMEGA, 0.2)
FLAG = re.compile(r"(?<![\w-])--[A-Za-z]")


def test_no_text_in_the_library_names_a_flag():
    found = []
    for path in (ROOT / "hybfit").rglob("*.py"):
        if path.parent.name == "cli":
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and FLAG.search(node.value):
                found.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert found == []


@pytest.mark.parametrize(
    ("values", "options", "flags", "keyword", "flag"),
    [
        (DELTA, {}, "", "`nbath`", "--nbath"),
        (DELTA, {"nbath": 0}, "--nbath 0", "`nbath`", "--nbath"),
        (DELTA.conj(), {"nbath": 2}, "--nbath 2", "conjugate=True", "--conjugate"),
        (DELTA, {"npoles": 2, "ansatz": "replica"}, "--npoles 2 --ansatz replica", "`ansatz`", "--ansatz"),
        (DELTA, {"nbath": 2, "symmetry": "spin"}, "--nbath 2 --symmetry spin", "`spins`", "--spins"),
        (DELTA, {"nbath": 2, "wmin": 1e3}, "--nbath 2 --wmin 1e3", "wmin", "--wmin"),
    ],
)
def test_an_error_names_the_keyword_in_python_and_the_flag_in_a_shell(
    refusal, values, options, flags, keyword, flag
):
    path = save("delta.dat", OMEGA, values)
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.fit(hybfit.read(path), **options)
    assert keyword in str(caught.value)
    assert not FLAG.search(str(caught.value))
    assert flag in refusal("fit", path, flags)


def test_so_does_a_warning(cli):
    path = save("delta.dat", OMEGA, DELTA + 0.3)
    [warning] = [
        found for found in hybfit.fit(OMEGA, DELTA + 0.3, nbath=3).warnings if found.code == "offset"
    ]
    assert "offset=True" in warning.message
    assert {"offset": True} in [remedy.options for remedy in warning.remedies]
    assert "--offset" in cli("fit", path, "--nbath 3").err


def test_the_remedy_of_an_error_can_be_applied_by_a_program():
    path = save("delta.dat", OMEGA, DELTA.conj())
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.fit(hybfit.read(path), nbath=4)
    # −Δ would be causal too, so the data cannot tell which of the two was stored.
    remedies = caught.value.remedies
    assert [(remedy.action, remedy.options) for remedy in remedies] == [
        ("use", {"negate": True}),
        ("use", {"conjugate": True}),
    ]
    np.testing.assert_allclose(hybfit.read(path, **remedies[1].options).delta[:, 0, 0], DELTA)


def test_an_error_keeps_its_data_on_the_way_from_a_worker():
    error = hybfit.InputError("the cause", Remedy.use(beta=...), code="missing-option")
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.code, copy.remedies) == ("the cause. Use `beta`.", error.code, error.remedies)


@pytest.mark.parametrize(
    ("given", "remedy", "is_open"),
    [
        ({}, Remedy.use(offset=True), True),
        ({"offset": True}, Remedy.use(offset=True), False),
        ({}, Remedy.use(format="h0"), False),
        ({}, Remedy.leave_out("offset"), False),
        ({"symmetry": ["ph"]}, Remedy.leave_out("symmetry", "ph"), True),
        ({"symmetry": ["ph"]}, Remedy.use(symmetry="spin"), True),
        ({"ansatz": "replica"}, Remedy.use(per_block=True), False),
        ({"npoles": 2}, Remedy.use(nbath=...), True),
        ({"npoles": 2, "solver": "cvxpy"}, Remedy.use(nbath=...), False),
    ],
)
def test_a_remedy_is_offered_only_where_it_can_be_taken(given, remedy, is_open):
    with called_with(given, ["offset", "symmetry", "ansatz", "per_block", "npoles", "nbath", "solver"]):
        assert (with_remedies("Finding.", [remedy]) != "Finding.") == is_open


def test_a_scan_does_not_advise_a_number_of_sites(cli, refusal):
    assert "--nbath" not in refusal("scan", SAMPLE, "--npoles 2 --ansatz replica")
    assert "--nbath" in refusal("fit", SAMPLE, "--npoles 2 --ansatz replica")
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.scan(OMEGA, DELTA, npoles=2, ansatz="replica")
    assert [list(remedy.options) for remedy in caught.value.remedies] == [["ansatz"]]
