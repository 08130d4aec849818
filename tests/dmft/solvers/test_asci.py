"""What only selected CI does."""

import numpy as np
import pytest

import hybfit
from hybfit.dmft import AsciSolver, Hubbard, Impurity


@pytest.mark.slow
def test_asci_takes_64_sites():
    bath = hybfit.Bath(np.linspace(-4, 4, 62), np.full((62, 2), 0.05) * [1, -1] ** np.arange(62)[:, None])
    impurity = Impurity(Hubbard((1, 2), U=0, mu=0.1).hopping, 0, bath)
    levels = np.linalg.eigvalsh(
        np.block([[impurity.hopping, bath.couplings.T], [bath.couplings, np.diag(bath.energies)]])
    )
    found = AsciSolver(2000).solve(impurity)
    assert 0 < found.energy - 2 * levels[levels < 0].sum() < 0.2
