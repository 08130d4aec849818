"""A type checker follows a user's script, and each keyword reaches the fit."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_type_hints

import pytest
from support import ROOT

import hybfit
from hybfit.api import FitKeywords

SCRIPT = """\
import hybfit

data = hybfit.read("delta.h5")
result = hybfit.fit(data, nbath=3, axis="both", ansatz="replica")
first = hybfit.sweep(data, nbath=[2, 3], axis="real", init=result)[0].bath
rate = hybfit.scan(data, npoles=2, starts=5, weight="1/w").success_rate
hybfit.interop.dcore.install(weight="1/w")
hybfit.fitt(1)  # wrong
hybfit.fit(data, nbath=3, axis="imag")  # wrong
hybfit.fit(data, nbaths=3)  # wrong
hybfit.sweep(data, nbath=[2, 3], axis="imag")  # wrong
hybfit.sweep(data, nbath=[2, 3], wieght="1/w")  # wrong
hybfit.scan(data, npoles=2, wieght="1/w")  # wrong
hybfit.scan(data, npoles=2, polish=True)  # wrong
hybfit.interop.triqs.discretise_bath(data)  # wrong
hybfit.interop.dcore.extract_bath_params(data, "beta", ["up"], 2)  # wrong
"""


@pytest.mark.slow
def test_mypy_finds_each_misspelt_name_and_choice_and_nothing_else():
    pytest.importorskip("mypy")
    Path("script.py").write_text(SCRIPT)
    # The project's own cache and settings make this quick once mypy has checked the package.
    settings = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *settings, "script.py"],
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    found = {int(number) for number in re.findall(r"^script.py:(\d+): error", done.stdout, re.MULTILINE)}
    wrong = {number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert found == wrong, done.stdout + done.stderr


def test_the_keywords_for_type_checkers_are_those_of_fit():
    own = {"omega", "delta", "npoles", "nbath", "tol", "executor", "progress"}
    parameters = inspect.signature(hybfit.fit).parameters
    assert get_type_hints(FitKeywords) == {
        name: parameters[name].annotation for name in parameters.keys() - own
    }


def test_fit_passes_each_keyword_on(monkeypatch):
    def stop(omega, delta, keywords, sizes):
        raise StopIteration(keywords)

    monkeypatch.setattr("hybfit.api.fitting_call", stop)
    given = {name: object() for name in get_type_hints(FitKeywords)}
    with pytest.raises(StopIteration) as stopped:
        hybfit.fit([], [], **given)
    assert stopped.value.value == given
