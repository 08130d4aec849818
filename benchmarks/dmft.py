"""The paper's 2 × 2 calculation: its bath, its cost, and a plain solver beside it."""

import cProfile
import pstats
import tempfile
from collections import deque
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

import hybfit
from benchmarks.common import ROOT, header, process, row, target, targets, timed
from hybfit.dmft import Hubbard, Impurity, iterate
from hybfit.dmft.solvers.exact.fock import Hamiltonian, Sector, creation

PLAIN_STEPS = 40


def run() -> None:
    model, profile, applied = Hubbard((2, 2), U=8), cProfile.Profile(), []
    apply = Sector.apply

    def recorded(sector: Sector, *vectors: np.ndarray) -> None:
        applied.append((sector.up_hopping, sector.down_hopping, sector.parity))
        apply(sector, *vectors)

    with mock.patch.object(Sector, "apply", recorded):
        profile.runcall(lambda: deque(iterate(model, npoles=2), 1))
    spent = {name: entry[3] for (_, _, name), entry in pstats.Stats(profile).stats.items()}
    (state,), total = timed(lambda: deque(iterate(model, npoles=2), 1), 1)
    _, products = timed(lambda: _replay(applied), 1)
    seconds = total / len(state.history)
    z = 1j * state.omega[1:]
    green, plain = timed(lambda: _plain_green(state.impurity, z), 1)
    with tempfile.TemporaryDirectory() as folder:
        arguments = (
            "--cluster",
            "2x2",
            "--U",
            8,
            "--npoles",
            2,
            "-o",
            f"{folder}/bath.dat",
            "--spectrum",
            f"{folder}/a.dat",
        )
        _, peak = process("-m", "hybfit", "dmft", *arguments)
    bath, paper = state.fit.bath, hybfit.read_bath(ROOT / "tests/paper_baths/2x2_Np2.dat")
    header("Bath", "Energies", "Residue eigenvalues")
    for name, each in (("paper", paper), ("hybfit", bath)):
        row(name, np.round(each.poles, 4), np.round(np.linalg.eigvalsh(each.residues[0]), 4))
    print(
        f"\n{len(state.history)} iterations of {seconds:.1f} s on average; the plain one takes {plain:.1f} s."
    )
    print(
        f"In a profile, the solver's own strip-wise products take {spent['multiply'] / spent['iterate']:.0%}."
    )
    targets()
    target("Energies, off the paper's", np.abs(bath.poles - paper.poles).max(), most=2e-3)
    values = [np.linalg.eigvalsh(each.residues) for each in (bath, paper)]
    target("Residue eigenvalues, off the paper's", np.abs(values[0] - values[1]).max(), most=2e-3)
    target("Largest breach of particle-hole or cluster symmetry", _asymmetry(bath(z)), most=1e-3)
    target("Memory, GB", peak / 1e9, most=2)
    target("Time over that of its products Tψ and ψTᵀ alone", total / products, most=2)
    target("The fit's share of the time", spent["_fit"] / spent["iterate"], most=0.01)
    target("An iteration over the plain solver", seconds / plain, most=0.25)
    target("Difference of their G", np.abs(green - state.solution.green(z)).max(), most=1e-6)


def _replay(applied: list[tuple[sparse.csr_array, sparse.csr_array, int]]) -> None:
    """The run's products and nothing else. Where ψ = ±ψᵀ saved the second one, it is left out here too."""
    shapes = {(left.shape[0], right.shape[0]) for left, right, _ in applied}
    states = {shape: np.ones(shape) for shape in shapes}
    for left, right, parity in applied:
        psi = states[left.shape[0], right.shape[0]]
        left @ psi
        if not parity:
            psi @ right.T


def _asymmetry(delta: np.ndarray) -> float:
    signs = np.array([1, -1, -1, 1])
    images = [
        -np.outer(signs, signs) * delta.conj(),
        *(delta[:, order][:, :, order] for order in ([1, 3, 0, 2], [0, 2, 1, 3])),
    ]
    return max(np.abs(image - delta).max() for image in images)


def _plain_green(impurity: Impurity, z: np.ndarray) -> np.ndarray:
    """G at half filling the textbook way, with the sector given: ARPACK, then a Lanczos run per element."""
    size = len(impurity.hopping)
    one_body = impurity.bath.hamiltonian()
    one_body[:size, :size] = impurity.hopping
    model, half = Hamiltonian(one_body, impurity.U, size), len(one_body) // 2

    def operator(up: int) -> LinearOperator:
        sector = Sector(model, up, half)
        left, right = sparse.csr_array(model.hopping(up)), sparse.csr_array(model.hopping(half))

        def apply(vector: np.ndarray) -> np.ndarray:
            psi = vector.reshape(sector.shape)
            return (left @ psi + psi @ right.T + sector.diagonal * psi).ravel()

        return LinearOperator((sector.size, sector.size), apply, dtype=float)

    middle = operator(half)
    (energy,), ground = eigsh(
        middle, 1, which="SA", tol=1e-9, v0=np.random.default_rng(0).normal(size=middle.shape[0])
    )
    psi = ground.reshape(Sector(model, half, half).shape)
    green = np.zeros((len(z), size, size), complex)
    for sign in (1, -1):
        moves = [
            creation(model.sites, half, a) if sign > 0 else creation(model.sites, half - 1, a).T
            for a in range(size)
        ]
        vectors, apply = [(move @ psi).ravel() for move in moves], operator(half + sign)
        part = np.zeros_like(green)
        for a in range(size):
            part[:, a, a] = _fraction(apply, vectors[a], energy + sign * z)
            for b in range(a):
                both = _fraction(apply, vectors[a] + vectors[b], energy + sign * z)
                part[:, a, b] = part[:, b, a] = (both - part[:, a, a] - part[:, b, b]) / 2
        green += sign * part
    return green


def _fraction(operator: LinearOperator, vector: np.ndarray, z: np.ndarray) -> np.ndarray:
    terms, previous = [], np.zeros_like(vector)
    for _ in range(PLAIN_STEPS):
        length = np.linalg.norm(vector)
        current = vector / length
        image = operator @ current
        level = current @ image
        vector, previous = image - level * current - length * previous, current
        terms.append((length, level))
    tail = np.zeros_like(z)
    for length, level in reversed(terms):
        tail = length**2 / (z - level - tail)
    return tail
