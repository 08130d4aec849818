"""Vector fitting (Gustavsen and Semlyen, 1999), which leaps along valleys that a descent only creeps through.

With σ(z) = 1 + Σ c_l / (z − λ_l), the c that let residues at λ fit σ Δ best follow from linear least
squares. The zeros of σ are then better poles for Δ.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.fitting.poles.descent import moved
from hybfit.fitting.problem import Problem

# A descent follows, so the poles need only reach the right valley.
ROUNDS = 3
# The principal components of the data that are used, beyond one for each pole.
SPARE_COMPONENTS = 2


def relocated(problem: Problem, poles: Array) -> Array:
    """The poles after a few rounds of vector fitting."""
    nodes = problem.nodes
    kept = min(len(poles) + SPARE_COMPONENTS, problem.elements)
    data = np.ascontiguousarray(problem.directions[0][:kept]).view(complex)
    for _ in range(ROUNDS):
        # What the residues and the offset can fit is projected out.
        fitted = nodes.kernel(poles)[0]
        if nodes.offset:
            fitted = np.vstack([fitted, (nodes.roots + 0j).view(float)])
        basis = np.linalg.qr(fitted.T)[0]
        terms_of_sigma = np.vstack([nodes.resolvent(poles), np.ones(len(nodes.z))])
        products = (terms_of_sigma[:, None] * data).view(float)
        products = (products - products @ basis @ basis.T).reshape(len(terms_of_sigma), -1)
        lengths = np.linalg.norm(products[:-1], axis=1) + 1e-300
        coefficients = np.linalg.lstsq(products[:-1].T / lengths, -products[-1], rcond=1e-14)[0] / lengths
        zeros = np.linalg.eigvals(np.diag(poles) - coefficients[:, None])
        # A complex pair becomes two real poles as far apart.
        poles = moved(problem, np.sort(zeros.real + zeros.imag), 0.0)
    return poles
