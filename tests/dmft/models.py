"""Small models for the tests of the loop and its solvers, with answers that are known without them."""

from functools import cache, reduce
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from support import close, random_bath

import hybfit
from hybfit.dmft import Hubbard, Impurity

SMALL = "dmft --cluster 1x1 --nbath 3 --U 4 --nk 32"


Z = 1j * np.array([0.1, 0.7, 3, 20])


def band(kx, ky, mu, tp):
    return -2 * (np.cos(kx) + np.cos(ky)) - 4 * tp * np.cos(kx) * np.cos(ky) - mu


def free_density(mu):
    k = np.pi * (np.arange(1000) + 0.5) / 1000
    return 2 * np.mean(band(*np.meshgrid(k, k), mu, 0) < 0)


class FreeSolver:
    """A user's own solver, exact at U = 0."""

    def solve(self, impurity):
        def green(z):
            return np.linalg.inv(
                z[:, None, None] * np.eye(len(impurity.hopping)) - impurity.hopping - impurity.bath(z)
            )

        return SimpleNamespace(green=green, density=1.0, double_occupancy=0.25)


def no_bath(size):
    return hybfit.Bath(np.zeros(0), np.zeros((0, size)))


@cache
def dense(impurity):
    """G, density and double occupancy from the whole Fock space, by a Jordan-Wigner transformation."""
    size, bath = len(impurity.hopping), impurity.bath
    one_body = np.block([[impurity.hopping, bath.couplings.T], [bath.couplings, np.diag(bath.energies)]])
    sites, lower, sign, one = len(one_body), np.eye(2, k=1), np.diag([1.0, -1]), np.eye(2)
    c = [
        reduce(sparse.kron, [sign] * i + [lower] + [one] * (2 * sites - i - 1)).tocsr()
        for i in range(2 * sites)
    ]
    n = [annihilator.T @ annihilator for annihilator in c]
    double = sum(n[a] @ n[sites + a] for a in range(size))
    hops = sum(value * c[i].T @ c[j] for (i, j), value in np.ndenumerate(np.kron(one, one_body)) if value)
    energies, states = np.linalg.eigh((hops + impurity.U * double).toarray())
    lowest, energies = energies[0], energies - energies[0]
    grounds = states[:, energies < 1e-8]
    green = 0
    for operators, sign in (([annihilator.T for annihilator in c[:size]], 1), (c[:size], -1)):
        amplitudes = np.array([states.T @ (operator @ grounds) for operator in operators])
        green += np.einsum("amg,bmg,zm->zab", amplitudes, amplitudes, 1 / (Z[:, None] - sign * energies))
    count = grounds.shape[1]
    density, double = (
        np.trace(grounds.T @ (operator @ grounds)) / count / size for operator in (2 * sum(n[:size]), double)
    )
    return green / count, density, double, lowest


def assert_exact(solver, impurity):
    solution, (green, density, double, energy) = solver.solve(impurity), dense(impurity)
    close(solution.green(Z), green, 1e-5)
    close([solution.density, solution.double_occupancy, solution.energy], [density, double, energy], 1e-6)


RING = Hubbard((2, 2), U=4, mu=0.2).hopping


CASES = {
    "one site": Impurity(np.array([[-2.0]]), 4, hybfit.Bath(*random_bath(0, 4, 1))),
    "doublet": Impurity(np.array([[-3.0]]), 6, hybfit.Bath([-1, 1], [0.5, 0.5])),
    "doped dimer": Impurity(Hubbard((1, 2), U=5, mu=0.7).hopping, 5, hybfit.Bath(*random_bath(1, 3, 2))),
    "shared pole": Impurity(
        Hubbard((1, 2), U=3).hopping, 3, hybfit.Bath([1, 1, -2], random_bath(2, 3, 2)[1])
    ),
    "attractive": Impurity(Hubbard((1, 2), U=-4).hopping, -4, hybfit.Bath(*random_bath(3, 2, 2))),
    "degenerate orbitals": Impurity(RING, 4, no_bath(4)),
    "open shell": Impurity(Hubbard((2, 2), U=0).hopping, 0, no_bath(4)),
    "Nagaoka quartet": Impurity(Hubbard((2, 2), U=60, mu=0.5).hopping, 60, no_bath(4)),
    "triplet": Impurity(np.ones((3, 3)) * -1.0 - 2.5 * np.eye(3), 5, no_bath(3)),
    "idle level": Impurity(np.array([[-1.0]]), 2, hybfit.Bath([0, 1], [0, 0.5])),
    "coupled level at zero": Impurity(np.array([[-2.0]]), 4, hybfit.Bath([-1, 0, 1], [0.5, 0.3, 0.5])),
    "far levels": Impurity(np.array([[-1.5]]), 4, hybfit.Bath([-1e4, -1, 0.7, 2e4], [30, 0.5, 0.4, 1])),
    "empty": Impurity(np.array([[9.0]]), 1, hybfit.Bath([2], [0.5])),
    "full": Impurity(np.array([[-9.0]]), 1, hybfit.Bath([-2], [0.5])),
}
