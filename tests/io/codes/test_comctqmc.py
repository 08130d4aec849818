"""ComCTQMC's hyb.json and params.json."""

import json
import os
from pathlib import Path

import layouts
import numpy as np
import pytest
from support import (
    close,
    delta_of,
    diagonal,
    matsubara,
    random_bath,
    semicircle,
)

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])
DELTA, OTHER = BANDS.T[:2]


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
    with pytest.raises(hybfit.InputError, match="`beta`"):
        hybfit.read("hyb", beta=20 if with_beta else None)


def test_comctqmc_places_its_functions(cli, refusal):
    keys = "0" * 6 + "1" * 8
    matrix = [[key * (i == j) for j in range(14)] for i, key in enumerate(keys)]
    layouts.comctqmc(BETA, {"1": OTHER, "0": DELTA}, matrix)
    Path("params.json").write_text(Path("params.json").read_text().replace("10.0", "10."))
    data = hybfit.read("params.json")
    close(np.einsum("nii->in", data.delta), [DELTA] * 6 + [OTHER] * 8)
    assert not data.warnings
    (warning,) = cli("fit hyb.json --beta 10 --npoles 2 --format json").json["warnings"]
    assert warning["code"] == "shared-entries" and "params.json" in warning["message"]
    assert "input file" in refusal("fit params.json --npoles 2 -o hyb.json")
    assert "both spins" in refusal("fit params.json --npoles 2 --format fcidump")


@pytest.mark.parametrize("name", ["../hyb.json", "link.json", "absolute"])
def test_params_json_leads_to_no_file_outside_its_folder(name):
    layouts.comctqmc(BETA, {"a": DELTA}, [["a"]])
    Path("run").mkdir()
    Path("run/link.json").symlink_to("../hyb.json")
    parameters = json.loads(Path("params.json").read_text())
    parameters["hybridisation"]["functions"] = os.path.abspath("hyb.json") if name == "absolute" else name
    Path("run/params.json").write_text(json.dumps(parameters))
    with pytest.raises(hybfit.InputError, match="outside its folder"):
        hybfit.read("run/params.json")


def test_only_the_whole_word_moment_leaves_an_entry_out():
    layouts.comctqmc(BETA, {"momentum_x": DELTA, "first moment": DELTA[:1]}, [["momentum_x"]])
    close(hybfit.read("params.json").delta[:, 0, 0], DELTA)


def test_axes_give_the_order_of_the_keys():
    delta = delta_of(*random_bath(1, 3, 2, True), OMEGA)
    layouts.comctqmc(BETA, {f"{a}{b}": delta[:, a, b] for b in (0, 1) for a in (0, 1)}, [])
    close(hybfit.read("hyb.json", beta=BETA, axes="w,col,row").delta, delta)


def test_a_retarded_interaction_is_named_and_a_unit_weight_raises_no_doubt():
    nu = 2 * np.pi / BETA * np.arange(60)
    Path("dyn.json").write_text(json.dumps({"y": list(-0.5 / (nu**2 + 1))}))
    dyn = {"functions": "dyn.json", "matrix": [["y"]]}
    layouts.comctqmc(BETA, {"x": 4 * DELTA}, [["x", ""], ["", "x"]], dyn=dyn)
    assert [warning.code for warning in hybfit.read("params.json").warnings] == ["retarded-interaction"]
    bosons = hybfit.read("params.json", statistics="boson")
    close(bosons.omega, nu)
    close(bosons.delta[:, 0, 0], -0.5 / (nu**2 + 1))
