"""The cost on the self-energy, against sums over the eigenstates of impurity and bath."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import unitary_group

from hybfit import Bath
from hybfit.core.grids import matsubara
from hybfit.core.self_energy import SelfEnergyCost

BETA = 60.0
GRIDS = {
    "matsubara": matsubara(BETA, 1000),
    "short": matsubara(BETA, 40),
    "gaps": matsubara(BETA, 1000)[np.unique(np.geomspace(1, 1000, 30).astype(int)) - 1],
    "logarithmic": np.geomspace(np.pi / BETA, 50, 80),
    "linear from zero": np.arange(600) * np.pi / BETA,
}


def random_bath(seed, sites, size, kind=float):
    rng = np.random.default_rng(seed)
    couplings = rng.normal(size=(sites, size, 2)) @ ([1, 1j] if kind is complex else [1, 0])
    return rng.uniform(-1.5, 1.5, sites), 0.5 * couplings / np.sqrt(sites)


def random_level(size, kind=float):
    _, matrix = random_bath(99, size, size, kind)
    return (matrix + matrix.conj().T) / 2


def cost_of(bath, omega=GRIDS["matsubara"], level=None, charge=None):
    return SelfEnergyCost(omega, Bath(*bath)(1j * omega), level, charge)


def golden_rule(level, energies, couplings, omega):
    """Σ₂ as a sum over two particles and a hole."""
    poles, vectors = np.linalg.eigh(np.block([[level, couplings.T], [couplings.conj(), np.diag(energies)]]))
    u, full, empty = vectors[: len(level)], expit(-BETA * poles), expit(BETA * poles)
    phase_space = np.einsum("i,j,k->ijk", empty, empty, full) + np.einsum("i,j,k->ijk", full, full, empty)
    energy = poles[:, None, None] + poles[:, None] - poles
    terms, overlap = phase_space / (1j * omega[:, None, None, None] - energy), u.conj().T @ u
    exchange = np.einsum("wijk,ai,ik,kj,bj->wab", terms, u, overlap, overlap, u.conj(), optimize=True)
    pair = np.einsum("wijk,ij,ak,bk->wab", terms, abs(overlap) ** 2, u, u.conj(), optimize=True)
    return (exchange + pair) / (len(level) + 1)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("size", "kind"), [(1, float), (3, complex)])
def test_the_self_energies_are_those_of_the_golden_rule(grid, size, kind):
    data = np.linspace(-0.9, 1.2, 30), random_bath(0, 30, size, kind)[1]
    bath, level = random_bath(1, 4, size, kind), random_level(size, kind)
    omega, *found = cost_of(data, GRIDS[grid], level).self_energies(*bath)
    resonant = level - np.trace(level + Bath(*data)(1j * np.pi / BETA)).real / size * np.eye(size)
    for sigma, sites in zip(found, (data, bath), strict=True):
        exact = golden_rule(resonant, *sites, omega)
        assert np.linalg.norm(sigma - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize(("size", "kind"), [(1, float), (2, float), (3, complex)])
def test_the_jacobian_agrees_with_finite_differences(size, kind, degenerate):
    cost = cost_of(random_bath(0, 12, size, kind), level=None if degenerate else random_level(size, kind))
    energies, couplings = random_bath(1, 2 * size, size, kind)
    if degenerate:
        energies, couplings = np.repeat([-0.4, 0.4], size), 0.3 * np.tile(np.eye(size, dtype=kind), (2, 1))
    units = np.eye(couplings.size).reshape(-1, *couplings.shape)
    steps = [(unit, 0) for unit in np.eye(len(energies))] + [(0, unit) for unit in units]
    if kind is complex:
        steps += [(0, 1j * unit) for unit in units]
    differences = [
        cost.residual(energies + 1e-5 * e, couplings + 1e-5 * v)
        - cost.residual(energies - 1e-5 * e, couplings - 1e-5 * v)
        for e, v in steps
    ]
    assert np.allclose(cost.jacobian(energies, couplings), np.transpose(differences) / 2e-5, atol=1e-5)


@pytest.mark.parametrize("grid", GRIDS)
def test_an_exact_bath_costs_nothing(grid):
    bath = random_bath(2, 5, 2, complex)
    cost = cost_of(bath, GRIDS[grid], random_level(2, complex))
    assert np.linalg.norm(cost.residual(*bath)) < 1e-11
    assert cost.estimate(*bath) < 1e-11


@pytest.mark.parametrize("unit", [1e-6, 13.6, 1e5])
def test_the_cost_is_the_same_in_any_basis_and_units(unit):
    data, bath, level = (
        random_bath(0, 12, 3, complex),
        random_bath(1, 4, 3, complex),
        random_level(3, complex),
    )
    turn = unitary_group.rvs(3, random_state=0)

    def changed(energies, couplings):
        return unit * energies, unit * couplings @ turn.T

    plain = cost_of(data, level=level)
    other = cost_of(changed(*data), unit * GRIDS["matsubara"], unit * turn @ level @ turn.conj().T)
    expected = np.linalg.norm(plain.residual(*bath))
    assert np.linalg.norm(other.residual(*changed(*bath))) == pytest.approx(expected, rel=1e-6)
    assert other.estimate(*changed(*bath)) == pytest.approx(plain.estimate(*bath), rel=1e-6)


def test_the_chemical_potential_drops_out_in_nambu_space():
    data, bath, charge = random_bath(0, 12, 2), random_bath(1, 4, 2), np.diag([1.0, -1.0])
    residuals = [cost_of(data, level=mu * charge, charge=charge).residual(*bath) for mu in (0, 0.7)]
    assert np.allclose(*residuals)


@pytest.mark.parametrize("grid", GRIDS)
def test_noise_is_not_amplified(grid):
    angles, omega = np.arange(1, 200) * np.pi / 200, GRIDS[grid]
    metal = np.cos(angles) + 0.01, np.sin(angles)[:, None] / 20
    noises = np.random.default_rng(0).normal(size=(20, len(omega), 1, 1, 2)) @ [1e-3, 1e-3j]
    estimates = [SelfEnergyCost(omega, Bath(*metal)(1j * omega) + noise).estimate(*metal) for noise in noises]
    # The noise is 0.3 % of Δ(iω₀), and Σ₂ is of third order in 𝒢.
    assert np.median(estimates) < 3 * 0.003


@pytest.mark.parametrize("size", [1, 2])
def test_a_bath_without_sites_is_poor(size):
    cost, empty = cost_of(random_bath(0, 12, size)), (np.zeros(0), np.zeros((0, size)))
    assert cost.estimate(*empty) > 1
    assert np.linalg.norm(cost.residual(*empty)) > 1


def test_a_gap_is_a_mott_gap_only_if_both_of_its_sides_hybridize():
    mott = np.array([-1.0, 1.0]), np.array([[0.35], [0.35]])
    polarised = np.array([-1.0, 1.0]), np.array([[0.05], [0.49]])
    _, diverging, _ = cost_of(mott).self_energies(*mott)
    _, vanishing, _ = cost_of(polarised).self_energies(*polarised)
    assert abs(diverging[0].imag) > 2.5 * abs(diverging[1].imag)
    assert abs(vanishing[0].imag) < 0.5 * abs(vanishing[1].imag)


@pytest.mark.parametrize("grid", GRIDS)
def test_particles_and_holes_count_alike(grid):
    data, bath = random_bath(0, 12, 2), random_bath(1, 4, 2)
    estimates = [
        cost_of((sign * data[0], data[1]), GRIDS[grid], sign * random_level(2)).estimate(
            sign * bath[0], bath[1]
        )
        for sign in (1, -1)
    ]
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-7)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_a_coupling_far_from_the_scale_of_the_grid_has_an_estimate(scale):
    energies, couplings = random_bath(0, 12, 1)
    cost = cost_of((energies, scale * couplings))
    assert np.isfinite(cost.estimate(energies[:3], scale * couplings[:3]))
