"""The interacting models that judge a bath. `python -m benchmarks.physics_models` makes the missing ones.

Each Δ is a large bath, fitted to the Δ of a few DMFT iterations, so its exact solution is known. Both are
stored in physics_models.json. The models of the set `design` served to choose the terms and weights of the
cost on the self-energy. Those of the set `test` come from the recipes below, and no number was tuned on them.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

import hybfit
from benchmarks.physics_solver import Solution, hubbard, kanamori, solve
from hybfit.dmft import ExactSolver, Impurity

FILE = Path(__file__).with_suffix(".json")
# Σ is compared at these Matsubara frequencies.
INDEX = np.unique(np.geomspace(1, 400, 28).astype(int)) - 1


@dataclass(frozen=True, eq=False)
class Model:
    """An impurity whose blocks lie along the diagonal. The offset of each block's bath is its level."""

    name: str
    group: str
    beta: float
    U: float
    J: float = 0.0
    interaction: Literal["kanamori", "densities", "hubbard"] = "kanamori"
    space: Literal["orbital", "spin-orbital", "nambu"] = "orbital"
    # Whether the model is solved at T = 0, so that β only gives the grid.
    ground_state: bool = False
    set: Literal["design", "test"] = "test"
    blocks: list[hybfit.Bath] = field(default_factory=list)
    exact: Solution | None = None

    @property
    def omega(self) -> np.ndarray:
        return (2 * INDEX + 1) * np.pi / self.beta

    def data(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """ω, Δ and the level of each block."""
        omega = (2 * np.arange(max(1024, int(5 * self.beta))) + 1) * np.pi / self.beta
        for block in self.blocks:
            yield omega, block(1j * omega) - block.offset, block.offset

    def solve(self, baths: list[hybfit.Bath]) -> Solution:
        """With one bath for each block. Σ and the occupations have the indices of the model's Δ."""
        if self.interaction == "hubbard":
            impurity = Impurity(
                self.blocks[0].offset, self.U, hybfit.Bath(baths[0].energies, baths[0].couplings)
            )
            found = ExactSolver().solve(impurity)
            sigma = impurity.self_energy(found.green(1j * self.omega), 1j * self.omega)
            return Solution(sigma, np.array([found.density]), np.array([found.double_occupancy]))
        spins = 2 if self.space == "orbital" else 1
        level = block_diag(*[block.offset for block in self.blocks] * spins)
        couplings = block_diag(*[bath.couplings for bath in baths] * spins)
        energies = np.concatenate([bath.energies for bath in baths] * spins)
        h = np.block([[level, couplings.T], [couplings.conj(), np.diag(energies)]])
        modes, orbitals = len(level), len(level) // 2
        if self.space == "nambu":
            # The second mode is a hole, so U (n↑ − ½)(n↓ − ½) changes its sign.
            terms = [*hubbard(1, -self.U), (self.U / 2, (0, 0)), (self.U / 2, (1, 1))]
        else:
            terms = kanamori(orbitals, self.U, self.J, flips=self.interaction == "kanamori")
        sigma, filled, doubles = solve(
            h, modes, terms, np.inf if self.ground_state else self.beta, self.omega
        )
        if self.space == "nambu":
            return Solution(sigma, filled[:1] + 1 - filled[1:], filled[:1] - doubles)
        if self.space == "spin-orbital":
            return Solution(sigma, filled, doubles)
        sigma = (sigma[:, :orbitals, :orbitals] + sigma[:, orbitals:, orbitals:]) / 2
        return Solution(sigma, filled[:orbitals] + filled[orbitals:], doubles)

    def errors(self, baths: list[hybfit.Bath]) -> tuple[float, float, float, float]:
        """Of Σ, relative and with the weight 1/ω; of ln Z; of the double occupancy; and of the density."""
        found, exact = self.solve(baths), self.exact
        assert exact is not None
        weight = np.sqrt(np.gradient(INDEX) / (2 * INDEX + 1))[:, None, None]
        dynamic = exact.sigma - (exact.sigma[-1] + exact.sigma[-1].conj().T) / 2
        masses = [self.omega[0] - solution.sigma[0].diagonal().imag for solution in (found, exact)]
        return (
            float(np.linalg.norm(weight * (found.sigma - exact.sigma)) / np.linalg.norm(weight * dynamic)),
            abs(np.log(masses[0] / masses[1])).max(),
            abs(found.double_occupancy - exact.double_occupancy).max(),
            abs(found.occupations - exact.occupations).max(),
        )


def load() -> list[Model]:
    models = []
    for entry in json.loads(FILE.read_text()):
        blocks = [hybfit.Bath(*map(_decoded, block)) for block in entry.pop("blocks")]
        exact = Solution(*map(_decoded, entry.pop("exact")))
        models.append(Model(**entry, blocks=blocks, exact=exact))
    return models


def store(models: list[Model]) -> None:
    lines = []
    for model in models:
        blocks = [[_encoded(part) for part in (b.energies, b.couplings, b.offset)] for b in model.blocks]
        entry = vars(model) | {"blocks": blocks, "exact": [_encoded(part) for part in model.exact]}
        lines.append(json.dumps(entry, ensure_ascii=False, separators=(",", ":")))
    FILE.write_text("[\n" + ",\n".join(lines) + "\n]\n")


def _encoded(array: np.ndarray) -> Any:
    if np.iscomplexobj(array):
        return {"real": _encoded(array.real), "imag": _encoded(array.imag)}
    return (np.round(array, 8) + 0.0).tolist()


def _decoded(value: Any) -> np.ndarray:
    if isinstance(value, dict):
        return np.array(value["real"]) + 1j * np.array(value["imag"])
    return np.array(value)


class Recipe(NamedTuple):
    model: Model
    bands: np.ndarray  # H(k) − μ of shape (momenta, bands, bands), the impurity's orbitals first
    blocks: list[int]  # the size of each block
    sites: tuple[int, int]  # for each block: in the iterations, and in the large bath
    seed: np.ndarray | float = 0.0  # the first Σ


def made(recipe: Recipe, iterations: int = 6) -> Model:
    model, bands, size = recipe.model, recipe.bands, sum(recipe.blocks)
    omega, z = model.omega, 1j * model.omega[:, None, None]
    level = np.real_if_close(bands.mean(axis=0)[:size, :size], tol=1e-10)
    edges = np.cumsum([0, *recipe.blocks])
    parts = [slice(*edges[index : index + 2]) for index in range(len(recipe.blocks))]
    sigma = np.zeros((len(omega), *bands.shape[1:]), complex)
    sigma[:, :size, :size] = recipe.seed if np.ndim(recipe.seed) else recipe.seed * np.eye(size)
    for sites in [recipe.sites[0]] * iterations + [recipe.sites[1]]:
        local = np.array(
            [np.linalg.inv(row - bands).mean(axis=0) for row in z * np.eye(len(bands[0])) - sigma]
        )
        delta = z * np.eye(size) - level - sigma[:, :size, :size] - np.linalg.inv(local[:, :size, :size])
        symmetry = "nambu" if model.space == "nambu" else None
        fits = [
            hybfit.fit(omega, delta[:, part, part], nbath=sites, symmetry=symmetry).bath for part in parts
        ]
        blocks = [
            hybfit.Bath(bath.energies.round(8), bath.couplings.round(8), level[part, part].round(8))
            for bath, part in zip(fits, parts, strict=True)
        ]
        model = replace(model, blocks=blocks)
        model = replace(model, exact=model.solve(blocks))
        sigma[:, :size, :size] += 0.7 * (model.exact.sigma - sigma[:, :size, :size])
    return model


def cluster(sites: int, across: float, diagonal: float) -> np.ndarray:
    """H(k) of a square lattice of dimers or plaquettes. The hopping is 1 along x and `across` along y."""
    x, y = (2 * np.pi * (axis.ravel() + 0.5) / 60 for axis in np.indices((60, 60)))
    along_x, along_y = (np.multiply.outer(1 + np.exp(1j * k), [[0, 1], [0, 0]]) for k in (x, y))
    along_x, along_y = (bonds + bonds.conj().swapaxes(1, 2) for bonds in (along_x, along_y))
    if sites == 2:
        along_y = np.multiply.outer(2 * np.cos(y), np.eye(2))
    else:
        along_x, along_y = np.kron(along_x, np.eye(2)), np.kron(np.eye(2), along_y)
    return -along_x - across * along_y - diagonal * along_x @ along_y


def recipes() -> Iterator[Recipe]:
    # The momenta are spread evenly by irrational steps, which leaves no gaps in the density of states.
    steps = np.arange(4000) + 0.5
    x, y, z = (2 * np.pi * steps * step for step in (0.8191725134, 0.6710436067, 0.5497004779))
    angles = np.linspace(0, np.pi, 2000)
    dispersions = {
        "Bethe": np.interp(steps / len(steps), (angles - np.sin(2 * angles) / 2) / np.pi, -np.cos(angles)),
        "square": -(np.cos(x) + np.cos(y)) / 2 + 0.2 * np.cos(x) * np.cos(y),
        "cubic": -(np.cos(x) + np.cos(y) + np.cos(z)) / 2.5,
        "triangular": -(np.cos(x) + np.cos(y) + np.cos(x + y)) / 2.25,
    }
    eye, pauli_x, pauli_y, pauli_z = (
        np.eye(2),
        np.eye(2)[::-1],
        np.array([[0, -1j], [1j, 0]]),
        np.diag([1, -1]),
    )

    def band(lattice: str, matrix: Any) -> np.ndarray:
        return np.multiply.outer(dispersions[lattice], np.atleast_2d(matrix))

    def model(group: str, lattice: str, beta: float, U: float, mu: float, **more: Any) -> Model:
        return Model(f"{lattice}, β = {beta}, U = {U}, μ = {mu}", group, beta, U, **more)

    for lattice, beta, U, mu, cold in [
        ("Bethe", 60, 2.3, 1.15, False),
        ("Bethe", 250, 2.6, 0.5, False),
        ("Bethe", 120, 1.2, 0.3, True),
        ("square", 80, 2.2, 0.4, False),
        ("square", 200, 3.5, 0.3, True),
        ("cubic", 150, 1.8, 0.9, False),
        ("cubic", 40, 3.0, 0.6, False),
        ("cubic", 80, 4.0, 1.6, False),
        ("triangular", 100, 2.0, 1.0, False),
        ("triangular", 300, 3.0, 2.8, False),
        ("triangular", 50, 2.5, 0.3, True),
    ]:
        described = model("one orbital", lattice, beta, U, mu, ground_state=cold)
        yield Recipe(described, band(lattice, 1) - mu, [1], (4, 7), mu)
    for beta, U, mu in [(50, 4, 1.1), (200, 2.5, 1.0), (120, 6, 5.9)]:
        # A d orbital above a ligand's band.
        hopping = np.multiply.outer(0.9 * np.sqrt(np.sin(x / 2) ** 2 + np.sin(y / 2) ** 2), pauli_x)
        bands = hopping + band("square", np.diag([0.2, 0.6])) - np.diag([mu, 2.0])
        yield Recipe(model("one orbital", "d-p", beta, U, mu), bands, [1], (4, 7), mu - 0.4)

    for lattice, beta, U, mu in [
        ("Bethe", 100, 1, 0.5),
        ("Bethe", 50, 2, 1),
        ("cubic", 100, 3, 0.75),
        ("cubic", 60, 1.5, 0.3),
    ]:
        # Spin up on one sublattice has the Σ of spin down on the other.
        described = model("antiferromagnet", lattice, beta, U, mu, space="spin-orbital")
        yield Recipe(described, band(lattice, pauli_x) - mu * eye, [1, 1], (4, 7), mu * eye + U / 3 * pauli_z)
    for lattice, beta, U, mu in [
        ("Bethe", 100, -1, 0),
        ("Bethe", 100, -2, -0.06),
        ("square", 200, -0.8, -0.3),
        ("cubic", 60, -1.5, -0.1),
    ]:
        described = model("superconductor", lattice, beta, U, mu, space="nambu", ground_state=True)
        yield Recipe(described, band(lattice, pauli_z) - mu * pauli_z, [2], (6, 12), U / 5 * pauli_x)

    for group, lattice, beta, U, J, mu, split, cold in [
        ("two orbitals", "cubic", 80, 2.0, 0.3, 1.3, 0.1, False),
        ("two orbitals", "triangular", 120, 1.5, 0.3, 1.6, 0.2, True),
        ("two orbitals", "Bethe", 100, 2.5, 0.5, 0.9, 0.05, True),
        ("nearly empty orbital", "Bethe", 100, 2.0, 0.3, 0.6, 0.4, False),
        ("nearly empty orbital", "square", 60, 2.5, 0.4, 0.5, 0.5, True),
    ]:
        bands = band(lattice, np.diag([1, 0.85])) + np.diag([0, split]) - mu * eye
        described = model(group, lattice, beta, U, mu, J=J, ground_state=cold)
        yield Recipe(described, bands, [1, 1], (2, 4), mu)

    for beta, U, J, mu, strength in [(60, 2.0, 0.3, 1.2, 0.15), (100, 1.5, 0.2, 1.7, 0.3)]:
        # Two orbitals whose coupling mixes the spins, in a weak field that splits the Kramers pairs.
        coupling = strength * np.kron(0.8 * pauli_z + 0.6 * pauli_x, pauli_y) + 0.02 * np.kron(pauli_z, eye)
        bands = band("cubic", np.diag([1, 0, 1, 0])) + band("square", np.diag([0, 0.8, 0, 0.8]))
        described = model(
            "spin-orbit coupling", "cubic", beta, U, mu, J=J, space="spin-orbital", ground_state=True
        )
        yield Recipe(described, bands + coupling - mu * np.eye(4), [4], (8, 12), mu)

    for name, U, mu, across, diagonal in [
        ("chain", 3, 0.6, 0, 0),
        ("ladder", 6, 1.2, 0.5, 0),
        ("square", 5, 2.5, 1, 0),
        ("square", 7, 1.0, 1, -0.2),
        ("square", 5, 3.4, 1, -0.2),
    ]:
        described = model("dimer", name, 60, U, mu, interaction="hubbard", ground_state=True)
        yield Recipe(described, cluster(2, across, diagonal) - mu * eye, [2], (4, 8), mu)
    for U, mu, diagonal in [(4, 0.6, -0.2), (7, 3.5, 0), (8, 1.2, 0)]:
        described = model("plaquette", "square", 60, U, mu, interaction="hubbard", ground_state=True)
        yield Recipe(described, cluster(4, 1, diagonal) - mu * np.eye(4), [4], (4, 8), mu)

    for beta, U, J, mu in [(60, 2.0, 0.3, 0.6), (100, 1.6, 0.25, 1.6)]:
        bands = band("Bethe", np.diag([1, 0.95, 0.9])) + np.diag([0, 0.03, 0.06]) - mu * np.eye(3)
        described = model(
            "three orbitals", "Bethe", beta, U, mu, J=J, interaction="densities", ground_state=True
        )
        yield Recipe(described, bands, [1, 1, 1], (2, 3), mu)


if __name__ == "__main__":
    models = load()
    for recipe in recipes():
        if (recipe.model.name, recipe.model.group) not in [(model.name, model.group) for model in models]:
            models.append(made(recipe))
            store(models)
            print(recipe.model.group, recipe.model.name, models[-1].exact.occupations.round(3), flush=True)
