"""The drop-in, held against DCore itself."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, close, delta_of

from hybfit.interop.dcore import extract_bath_params, install

tools = pytest.importorskip("dcore.tools", reason="DCore is not installed")
solvers = pytest.importorskip("dcore.impurity_solvers")
backend = pytest.importorskip("dcore._dispatcher")

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")]

BETA, COUNT = 10.0, 400
OMEGA = (2 * np.arange(-COUNT, COUNT) + 1) * np.pi / BETA
USERS = (tools, solvers.scipy_sparse, solvers.pomerol, solvers.hphi)


@pytest.fixture(autouse=True)
def _own_python_and_own_fitter(monkeypatch):
    """DCore starts its solver as `python3`, and `install` would outlast the test."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for module in USERS:
        monkeypatch.setattr(module, "extract_bath_params", module.extract_bath_params)


def block_gf(**blocks):
    structure = {name: list(range(values.shape[1])) for name, values in blocks.items()}
    green = tools.make_block_gf(backend.GfImFreq, structure, BETA, COUNT)
    for name, values in blocks.items():
        green[name].data[...] = values
    return green, structure


def test_the_results_are_those_of_the_function_of_dcore():
    delta, _ = block_gf(
        up=delta_of([-0.5, 0.7], [0.5, 0.4], OMEGA), down=delta_of([-0.2, 0.4], [0.3, 0.6], OMEGA)
    )
    np.random.seed(0)  # noqa: NPY002
    theirs = tools.extract_bath_params(delta, BETA, ["up", "down"], 2)
    ours = extract_bath_params(delta, BETA, ["up", "down"], 2)
    assert [(part.shape, part.dtype) for part in ours] == [(part.shape, part.dtype) for part in theirs]
    close(delta_of(ours[0], ours[1].T, OMEGA), delta_of(theirs[0], theirs[1].T, OMEGA), 1e-4)


def test_install_reaches_every_solver():
    install()
    assert {type(module.extract_bath_params).__module__ for module in USERS} == {"hybfit.interop.dcore"}


def test_the_solver_gets_its_weiss_field_back_where_fewer_sites_would_do():
    weiss = 1 / (1j * OMEGA[:, None, None] + 0.3 - delta_of([0.2], [0.5], OMEGA))
    green, structure = block_gf(up=weiss, down=weiss)
    solver = solvers.ScipySolver(BETA, structure, np.zeros((2, 2, 2, 2)), COUNT)
    solver.set_G0_iw(green)
    install()
    solver.solve(None, "", {"n_bath": 2})
    for name in structure:
        # DCore's estimate of the level from the tail of G₀ limits the agreement.
        close(solver.get_Gimp_iw()[name].data, weiss, 2e-3)


def test_the_example_finishes_an_iteration():
    output = subprocess.check_output([sys.executable, ROOT / "examples/dcore_bethe.py", "1"], text=True)
    sigma = complex(re.fullmatch(r"1 iterations, .*: (\S+)", output.splitlines()[-1])[1])
    # At half filling Re Σ = U/2.
    assert sigma.real == pytest.approx(1, abs=0.01) and sigma.imag < -0.1


def test_the_module_takes_the_place_of_the_command():
    output = subprocess.check_output([sys.executable, "-m", "hybfit.interop.dcore", "--version"], text=True)
    assert "DCore" in output
