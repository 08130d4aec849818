"""The solvers against dense diagonalization and exact limits."""

import sys
from functools import cache, reduce

import numpy as np
import pytest
from scipy import sparse
from support import close, random_bath

import hybfit
from hybfit.dmft import AsciSolver, DmrgSolver, ExactSolver, Hubbard, Impurity

Z = 1j * np.array([0.1, 0.7, 3, 20])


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
    n = [each.T @ each for each in c]
    double = sum(n[a] @ n[sites + a] for a in range(size))
    hops = sum(value * c[i].T @ c[j] for (i, j), value in np.ndenumerate(np.kron(one, one_body)) if value)
    energies, states = np.linalg.eigh((hops + impurity.U * double).toarray())
    lowest, energies = energies[0], energies - energies[0]
    grounds = states[:, energies < 1e-8]
    green = 0
    for operators, sign in (([each.T for each in c[:size]], 1), (c[:size], -1)):
        amplitudes = np.array([states.T @ (each @ grounds) for each in operators])
        green += np.einsum("amg,bmg,zm->zab", amplitudes, amplitudes, 1 / (Z[:, None] - sign * energies))
    count = grounds.shape[1]
    density, double = (
        np.trace(grounds.T @ (each @ grounds)) / count / size for each in (2 * sum(n[:size]), double)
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


@pytest.mark.parametrize("name", CASES)
def test_against_dense_diagonalization(name):
    for solver in (ExactSolver(), AsciSolver(), DmrgSolver()):
        assert_exact(solver, CASES[name])


@pytest.mark.parametrize("far", [1e3, 1e4, 1e6, -1e9])
@pytest.mark.parametrize("coupling", [0.5, 50])
def test_a_far_level_costs_no_accuracy(far, coupling):
    energies, couplings = random_bath(4, 5, 2)
    bath = hybfit.Bath([*energies, far], [*couplings, [coupling, -coupling / 2]])
    impurity = Impurity(Hubbard((1, 2), U=0, mu=0.3).hopping, 0, bath)
    exact = np.linalg.inv(Z[:, None, None] * np.eye(2) - impurity.hopping - bath(Z))
    close(ExactSolver().solve(impurity).green(Z), exact, 1e-6)


def test_a_limit_that_lanczos_hits_is_an_error(monkeypatch):
    monkeypatch.setattr("hybfit.dmft.solvers.lanczos.MOST_BLOCK_STEPS", 3)
    with pytest.raises(hybfit.InputError, match="not converged"):
        ExactSolver().solve(CASES["one site"]).green(Z)


LARGER = {
    "half filled": Impurity(
        Hubbard((1, 2), U=6).hopping,
        6,
        hybfit.Bath(
            np.repeat([-3, -1, 1, 3], 2), [[0.5, 0.5], [0.4, -0.4]] * 2 + [[0.4, 0.4], [0.5, -0.5]] * 2
        ),
    ),
    "doped": Impurity(Hubbard((1, 2), U=6, mu=0.4).hopping, 6, hybfit.Bath(*random_bath(7, 8, 2))),
    "doublet": Impurity(np.array([[-2.0]]), 4, hybfit.Bath([-3, -2, -1, -0.3, 0.3, 1, 2, 3], [0.4] * 8)),
}


@pytest.mark.parametrize("name", LARGER)
def test_truncated_solvers_know_their_error(name):
    exact = ExactSolver().solve(LARGER[name])
    for solver in (AsciSolver(1500), DmrgSolver(16)):
        found = solver.solve(LARGER[name])
        assert found.error / 3 < found.energy - exact.energy < 3 * found.error
        close(found.green(Z), exact.green(Z), 5e-3)
        close([found.density, found.double_occupancy], [exact.density, exact.double_occupancy], 2e-3)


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


def test_asci_takes_64_sites():
    bath = hybfit.Bath(np.linspace(-4, 4, 62), np.full((62, 2), 0.05) * [1, -1] ** np.arange(62)[:, None])
    impurity = Impurity(Hubbard((1, 2), U=0, mu=0.1).hopping, 0, bath)
    levels = np.linalg.eigvalsh(
        np.block([[impurity.hopping, bath.couplings.T], [bath.couplings, np.diag(bath.energies)]])
    )
    found = AsciSolver(2000).solve(impurity)
    assert 0 < found.energy - 2 * levels[levels < 0].sum() < 0.2


def test_a_solver_that_is_used_again_follows_level_crossings():
    solver, bath = ExactSolver(), hybfit.Bath([-0.6, 0.9], [[0.4, 0.4], [0.3, -0.3]])
    for mu in [*np.linspace(-2, 6, 30), 6.001, 2, 2.001]:
        assert_exact(solver, Impurity(Hubbard((1, 2), U=4, mu=mu).hopping, 4, bath))


def test_no_interaction_gives_no_self_energy():
    impurity = Impurity(Hubbard((2, 2), U=0, mu=0.3, tp=-0.2).hopping, 0, hybfit.Bath(*random_bath(4, 5, 4)))
    close(impurity.self_energy(ExactSolver().solve(impurity).green(Z), Z), 0, 1e-4)


def test_the_atomic_limit():
    impurity = Impurity(np.array([[-3.0]]), 6, no_bath(1))
    solution = ExactSolver().solve(impurity)
    close(impurity.self_energy(solution.green(Z), Z)[:, 0, 0], 3 + 9 / Z)
    close([solution.density, solution.double_occupancy], [1, 0])


def test_the_sum_rules():
    """G = 1/z + (h + U n/2)/z² + …, and Σ = U n/2 + U² n/2 (1 − n/2)/z + …"""
    impurity = Impurity(
        Hubbard((1, 2), U=6, mu=1.5).hopping, 6, hybfit.Bath([-2, -1, 0.5, 3], [[0.5, 0.5], [0.4, -0.4]] * 2)
    )
    solution, z = ExactSolver(1e-11).solve(impurity), np.array([3000j])
    green, half = solution.green(z), solution.density / 2
    close((z * green[0]).real, np.eye(2), 1e-4)
    close((z**2 * green[0]).real, impurity.hopping + 6 * half * np.eye(2), 1e-3)
    close((z * impurity.self_energy(green, z)[0]).real, 36 * half * (1 - half) * np.eye(2), 1e-2)
