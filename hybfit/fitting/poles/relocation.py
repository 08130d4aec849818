"""Vector fitting (Gustavsen and Semlyen, 1999), which leaps along valleys that a descent only creeps through.

With σ(z) = 1 + Σ c_l / (z − λ_l), the c that let residues at λ fit σ Δ best follow from linear least
squares. The zeros of σ are then better poles for Δ.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.poles.descent import moved

# Rounds, and the principal components of the data that they use beyond one per pole.
ROUNDS, SPARE_COMPONENTS = 3, 2


def relocated(problem: Problem, poles: Array) -> Array:
    data = np.ascontiguousarray(problem.directions[0][: min(len(poles) + SPARE_COMPONENTS, problem.elements)])
    constant = [(problem.nodes.roots + 0j).view(float)] * problem.nodes.offset
    for _ in range(ROUNDS):
        basis = np.linalg.qr(np.vstack([problem.nodes.kernel(poles)[0], *constant]).T)[0]
        factors = np.vstack([problem.nodes.resolvent(poles), np.ones(len(problem.nodes.z))])
        columns = (factors[:, None] * data.view(complex)).view(float)
        columns = (columns - columns @ basis @ basis.T).reshape(len(factors), -1)
        lengths = np.linalg.norm(columns[:-1], axis=1) + 1e-300
        amounts = np.linalg.lstsq(columns[:-1].T / lengths, -columns[-1], rcond=1e-14)[0] / lengths
        zeros = np.linalg.eigvals(np.diag(poles) - amounts[:, None])
        # A complex pair becomes two real poles as far apart.
        poles = moved(problem, np.sort(zeros.real + zeros.imag), 0.0)
    return poles
