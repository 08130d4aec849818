"""The DMFT loop: the Bethe lattice beside NRG with both costs, a doped plaquette, and an iteration's time."""

import cProfile
import pstats
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

import hybfit
from benchmarks.common import ROOT, header, in_turns, process, row, target, targets
from hybfit.dmft import Hubbard, Impurity, State, iterate
from hybfit.dmft.solvers.exact import FockSector, Hamiltonian, creation

# NRG's double occupancy on the Bethe lattice for each U/t, at T = 0.001 D with D = 2t, as tabulated in
# egementunca/gDMFT.
NRG = {2: 0.1669, 4: 0.0860}
# U/t, the number of sites, and the cost.
BETHE_RUNS = (
    (2, 7, "delta"),
    (4, 7, "delta"),
    (4, 2, "delta"),
    (4, 2, "self-energy"),
)
# The Lanczos steps of the plain solver for each element of G.
PLAIN_STEPS = 40


def run() -> None:
    bethe_lattice()
    doped_plaquette()
    half_filled_plaquette()


def last_state(model: Hubbard, **options: Any) -> State:
    for state in iterate(model, **options):  # noqa: B007  (only the last one is kept in memory)
        pass
    return state


def bethe(U: float) -> Hubbard:
    return Hubbard((1, 1), U, lattice="bethe")


def bethe_lattice() -> None:
    header("U/D", "Sites", "Cost", "Z", "Double occupancy", "NRG", "Iterations")
    misses = {}
    for U, nbath, cost in BETHE_RUNS:
        state = last_state(bethe(U), nbath=nbath, cost=cost)
        doubles = state.solution.double_occupancy
        row(
            f"{U / 2:g}",
            nbath,
            f"`{cost}`",
            f"{state.Z:.3f}",
            f"{doubles:.4f}",
            f"{NRG[U]:.4f}",
            len(state.history),
        )
        misses[U, nbath, cost] = abs(doubles - NRG[U])
    targets()
    for U in NRG:
        target(f"Double occupancy at U/D = {U / 2:g}, off NRG's", misses[U, 7, "delta"], most=0.002)
    target("The same at U/D = 2, with two sites fitted to Σ", misses[4, 2, "self-energy"], most=0.1 * NRG[4])


def doped_plaquette() -> None:
    state = last_state(Hubbard((2, 2), U=8), nbath=8, density=0.9, iterations=30)
    held = [entry for entry in state.history if entry.get("held")]
    print(
        f"\nThe doped plaquette ends at μ = {state.model.mu:.4f} with {state.history[-1].get('electrons')} "
        f"electrons, after {len(state.history)} iterations, of which {len(held)} held their number."
    )
    targets()
    target(
        "Change of the doped plaquette, after at most 30 iterations", state.history[-1]["change"], most=1e-4
    )


def half_filled_plaquette() -> None:
    """The paper's smallest calculation: its bath, its cost, and a plain solver beside it."""
    model = Hubbard((2, 2), U=8)
    state, share_of_fit = _profiled(model)
    z = 1j * state.omega[1:]
    (_, total), (green, plain) = in_turns(
        lambda: last_state(model, npoles=2),
        lambda: _plain_green(state.impurity, z),
        rounds=3,
    )
    seconds = total / len(state.history)
    with tempfile.TemporaryDirectory() as folder:
        command = "-m hybfit dmft --cluster 2x2 --U 8 --npoles 2"
        _, peak = process(*command.split(), "-o", f"{folder}/bath.dat", "--spectrum", f"{folder}/a.dat")

    ours = state.fit.bath
    paper = hybfit.read_bath(ROOT / "tests/paper_baths/2x2_Np2.dat")
    header("Bath", "Energies", "Residue eigenvalues")
    for name, bath in (("paper", paper), ("hybfit", ours)):
        row(name, np.round(bath.poles, 4), np.round(np.linalg.eigvalsh(bath.residues[0]), 4))
    print(
        f"\n{len(state.history)} iterations of {seconds:.1f} s on average; the plain one takes {plain:.1f} s."
    )
    targets()
    target("Iterations", len(state.history), most=5)
    target("Energies, off the paper's", np.abs(ours.poles - paper.poles).max(), most=2e-3)
    residues = np.linalg.eigvalsh(ours.residues) - np.linalg.eigvalsh(paper.residues)
    target("Residue eigenvalues, off the paper's", np.abs(residues).max(), most=2e-3)
    target("Largest breach of particle-hole or cluster symmetry", _asymmetry(ours(z)), most=1e-3)
    target("Memory, GB", peak / 1e9, most=2)
    target("The fit's share of the time", share_of_fit, most=0.01)
    target("An iteration over the plain solver", seconds / plain, most=0.25)
    target("Difference of their G", np.abs(green - state.solution.green(z)).max(), most=1e-6)


def _profiled(model: Hubbard) -> tuple[State, float]:
    """The last state, and the share of the loop's time that its fits take."""
    profile = cProfile.Profile()
    state = profile.runcall(last_state, model, npoles=2)
    spent = {
        function: cumulative
        for (file, _, function), (_, _, _, cumulative, _) in pstats.Stats(profile).stats.items()
        if "dmft" in Path(file).parts
    }
    return state, spent["_fit"] / spent["iterate"]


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
        sector = FockSector(model, up, half)
        left, right = sparse.csr_array(model.hopping(up)), sparse.csr_array(model.hopping(half))

        def apply(vector: np.ndarray) -> np.ndarray:
            psi = vector.reshape(sector.shape)
            return (left @ psi + psi @ right.T + sector.diagonal * psi).ravel()

        return LinearOperator((sector.size, sector.size), apply, dtype=float)

    middle = operator(half)
    (energy,), ground = eigsh(
        middle, 1, which="SA", tol=1e-9, v0=np.random.default_rng(0).normal(size=middle.shape[0])
    )
    psi = ground.reshape(FockSector(model, half, half).shape)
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
