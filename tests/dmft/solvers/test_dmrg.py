"""What only DMRG does."""

import sys

import numpy as np
import pytest
from dmft.models import CASES
from support import close

import hybfit
from hybfit.dmft import DmrgSolver, ExactSolver


@pytest.mark.slow
def test_dmrg_gives_spectra_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    z = np.linspace(-6, 6, 41) + 0.3j
    close(
        DmrgSolver().solve(CASES["one site"]).green(z), ExactSolver().solve(CASES["one site"]).green(z), 0.02
    )
    assert not list(tmp_path.iterdir())


def test_dmrg_without_block2_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "block2", None)
    with pytest.raises(hybfit.InputError, match=r"hybfit\[dmrg\].*pip install"):
        DmrgSolver()
