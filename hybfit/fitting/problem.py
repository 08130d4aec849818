"""One block's least-squares problem in units of its own, and its solutions: poles or sites.

With Δ = A + iB, the cost is ‖K X − D‖² + floor, where D = [A; B] and the real matrix K = [Re M; Im M],
M[n, l] = √g_n / (z_n − λ_l), acts on every matrix element alike. The unit of energy is the lowest positive
frequency, or on the real axis the broadening. The data have norm 1 on the axis to which the error refers.
So nothing downstream depends on the user's units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, hermitian_part, imaginary_part, outer, pack, runs, squared_norm, unpack
from hybfit.core.replicas import Replicas
from hybfit.core.results import ALLOWED_LOSS, NEGLIGIBLE
from hybfit.fitting.nodes import ImaginaryNodes, Nodes, RealAxisNodes, compress, farthest_energy
from hybfit.symmetry.operations import Group

# Costs are squared relative errors. Below this one, data of 12 or 13 digits hold nothing more to fit.
EXACT = 1e-23
# A new pole is tried at no more places on the real axis than this, which bounds the time of a move.
MOST_TRIALS = 400
# Poles keep this many broadenings from the edges of a window, so that no rounding takes them outside.
WINDOW_MARGIN = 1e-8


@dataclass(frozen=True, eq=False)
class Line:
    """The points ω + i `broadening` of a fit on the real axis, in the user's units."""

    omega: Array  # rising
    weights: Array
    broadening: float
    window: tuple[float, float] | None
    imaginary_weight: float  # the factor on the weights of the imaginary frequencies; 0 leaves them out
    samples: int  # the number of real frequencies before thinning


@dataclass(frozen=True, eq=False)
class Problem:
    nodes: Nodes
    data: Array  # D, shape (2 nodes, size²): A and B interleaved by node, each packed
    floor: float  # the part of the cost that no bath changes
    size: int  # the number of orbitals
    real: bool  # whether the couplings are real
    symmetry: Group
    frequency_unit: float  # an energy of 1 here, in the user's units
    residue_unit: float  # and a residue of 1
    samples: int  # the number of frequencies before compression
    dropped: float = 0.0  # the cost, beside `floor`, of the directions that were left out of the block

    @classmethod
    def build(
        cls, omega: Array, delta: Array, weights: Array, *, real: bool, offset: bool, symmetry: Group
    ) -> "Problem":
        """From Δ(iω), of shape (frequencies, size, size), on rising `omega` with positive `weights`."""
        size = delta.shape[-1]
        unit = float(omega[omega > 0][0])
        roots = np.sqrt(weights)
        weighted = roots[:, None] * delta.reshape(len(omega), -1)
        compressed, roots, weighted, floor = compress(omega / unit, roots, weighted)
        farthest = farthest_energy(float(omega[-1]) / unit, offset)
        nodes = ImaginaryNodes(1j * compressed, roots, offset, farthest)
        values = _without_constant(nodes, weighted.reshape(-1, size, size))
        data, floor, norm = _normalised(values, floor, squared_norm(values) + floor, real)
        return cls(nodes, data, floor, size, real, symmetry, unit, unit * norm, samples=len(omega))

    @classmethod
    def build_on_line(
        cls,
        line: Line,
        omega: Array,
        delta: Array,
        weights: Array,
        *,
        real: bool,
        offset: bool,
        symmetry: Group,
    ) -> "Problem":
        """As `build`, for a `delta` in which the points of `line` follow those of `omega`."""
        size, unit = delta.shape[-1], line.broadening
        on_axis, on_line = np.split(delta.reshape(len(delta), -1), [len(omega)])
        z = line.omega / unit + 1j
        roots = np.sqrt(line.weights)
        weighted = roots[:, None] * on_line
        floor = 0.0
        if line.imaginary_weight:
            imaginary_roots = np.sqrt(line.imaginary_weight * weights)
            imaginary = compress(omega / unit, imaginary_roots, imaginary_roots[:, None] * on_axis)
            z = np.append(1j * imaginary.omega, z)
            roots = np.append(imaginary.roots, roots)
            weighted = np.vstack([imaginary.values, weighted])
            floor = imaginary.floor
        first_real = len(z) - len(line.omega)
        nodes = RealAxisNodes(
            z=z,
            roots=roots,
            offset=offset,
            farthest=farthest_energy(max(float(omega[-1]), np.abs(line.omega).max()) / unit, offset),
            first_real=first_real,
            window=None if line.window is None else _inside(line.window, unit),
            peaks=_peaks(line.omega / unit, delta[len(omega) :]),
        )
        values = _without_constant(nodes, weighted.reshape(-1, size, size))
        data, floor, norm = _normalised(values, floor, squared_norm(values[first_real:]), real)
        return cls(nodes, data, floor, size, real, symmetry, unit, unit * norm, samples=line.samples)

    @property
    def norm(self) -> float:
        """The weighted norm of the data, in the user's units."""
        return self.residue_unit / self.frequency_unit

    @property
    def elements(self) -> int:
        """The real numbers in one residue."""
        return self.size * (self.size + 1) // 2 if self.real else self.size**2

    @property
    def most_poles(self) -> int:
        """The poles that have as many unknowns as the data have real numbers."""
        rows = 2 * self.samples
        if self.nodes.has_zero:
            rows -= 1
        if self.nodes.offset:
            rows -= 1
        return rows * self.elements // (self.elements + 1)

    @cached_property
    def values(self) -> Array:
        """Δ on the nodes, of shape (nodes, size, size)."""
        parts = unpack(self.data.reshape(-1, 2, self.size**2), self.real)
        return (parts[:, 0] + 1j * parts[:, 1]) / self.nodes.roots[:, None, None]

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """D's principal components as rows, and the squared norm left after the first k of them."""
        left, singular, _ = np.linalg.svd(self.data, full_matrices=False)
        return (left * singular).T, np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)

    @cached_property
    def trial_kernel(self) -> Array:
        """The kernel at the trial energies, of shape (energies, 2 nodes)."""
        return self.nodes.kernel(self.nodes.trial_energies)[0]


def _inside(window: tuple[float, float], unit: float) -> tuple[float, float]:
    lowest, highest = window
    return lowest / unit + WINDOW_MARGIN, highest / unit - WINDOW_MARGIN


def _peaks(omega: Array, delta: Array) -> Array:
    """Frequencies one broadening apart. Of too many, those at which the spectrum is highest."""
    _, places = np.unique(np.floor(omega + 1e-6), return_index=True)
    heights = -np.einsum("nii->n", delta[places]).imag
    return omega[np.sort(places[np.argsort(-heights, kind="stable")[:MOST_TRIALS]])]


def _without_constant(nodes: Nodes, values: Array) -> Array:
    """√g Δ, less the best Hermitian constant if one is fitted."""
    if not nodes.offset:
        return values
    roots = nodes.roots
    mean = np.tensordot(roots, hermitian_part(values), 1) / (roots @ roots)
    return values - roots[:, None, None] * mean


def _normalised(values: Array, floor: float, total: float, real: bool) -> tuple[Array, float, float]:
    """D from √g Δ and the floor, in units in which the squared norm `total` is 1, and that norm itself.

    Real couplings cannot follow the antisymmetric part of Δ, so for them it joins the floor.
    """
    total = total or 1.0
    kept = 0.5 * (values + values.swapaxes(1, 2)) if real else values
    parts = np.stack([hermitian_part(kept), imaginary_part(kept)], axis=1)
    data = pack(parts).reshape(-1, values.shape[-1] ** 2)
    return data / total**0.5, (floor + squared_norm(values - kept)) / total, total**0.5


# Sites whose energies agree to this tolerance are degenerate. It is absolute for |ε| < 1 and relative above.
SAME_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class PoleFit:
    """Δ(z) = Σ_l X_l / (z − λ_l), with residues X_l of any rank."""

    poles: Array  # λ, shape (poles,)
    residues: Array  # X, shape (poles, orbitals, orbitals)
    cost: float  # the squared relative error
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Sites:
    """Δ(z) = Σ_l V_l V_lᴴ / (z − ε_l), which is a bath."""

    energies: Array  # ε, shape (sites,)
    couplings: Array  # V, shape (sites, orbitals)
    cost: float = np.inf  # the squared relative error, or infinity if it has not been computed
    converged: bool = True
    replicas: Replicas | None = None  # the same bath as replicas, if it consists of them

    def __len__(self) -> int:
        return len(self.energies)

    def take(self, index: Array | slice) -> "Sites":
        """Some of the sites. Their cost is not known."""
        return Sites(self.energies[index], self.couplings[index], converged=self.converged)

    def by_energy(self) -> "Sites":
        order = np.argsort(self.energies, kind="stable")
        return Sites(self.energies[order], self.couplings[order], self.cost, self.converged)

    def levels(self) -> list[slice]:
        """The groups of degenerate sites. The sites must be sorted by energy."""
        return runs(np.arcsinh(self.energies), SAME_LEVEL)


def no_sites(problem: Problem) -> Sites:
    """The empty bath, with its cost."""
    couplings = np.zeros((0, problem.size), float if problem.real else complex)
    return Sites(np.zeros(0), couplings, squared_norm(problem.data) + problem.floor)


def misfit(problem: Problem, sites: Sites) -> Array:
    """The bath less the data, K X − D, in the shape of `problem.data`."""
    return problem.nodes.kernel(sites.energies)[0].T @ pack(outer(sites.couplings)) - problem.data


def scored(problem: Problem, sites: Sites) -> Sites:
    """The same sites with their cost."""
    cost = squared_norm(misfit(problem, sites)) + problem.floor
    return Sites(sites.energies, sites.couplings, cost, sites.converged)


def crawl(iteration: int) -> float:
    """The least relative gain in cost for which a descent goes on after so many steps.

    It rises with the steps, so that no descent follows a flat valley for long.
    """
    return 1e-11 * iteration**3


# Without a threshold from the user, only sites under this share of the heaviest one may be dropped.
DEFAULT_THRESHOLD = 1e-5
# Weights that differ by less than this share belong to one multiplet, which is kept or dropped whole.
SAME_WEIGHT = 1e-6


def expand(fit: PoleFit, least: float = 1e-14) -> Sites:
    """One site for each eigenvalue over `least` of its pole's largest, by energy and then by weight."""
    values, vectors = np.linalg.eigh(fit.residues)
    pole, column = np.nonzero(values > least * np.abs(values[:, -1:]))
    couplings = vectors[pole, :, column] * np.sqrt(values[pole, column])[:, None]
    return Sites(fit.poles[pole], couplings, fit.cost, fit.converged)


def truncate(problem: Problem, sites: Sites, threshold: float | None) -> Sites:
    """Drop the sites whose weight ‖V‖² is under `threshold`, the paper's δ, which is in the user's units.

    Without a threshold, as many of the lightest sites go as leave the error all but unchanged.
    """
    weights = (np.abs(sites.couplings) ** 2).sum(axis=1)
    if threshold is not None:
        return scored(problem, sites.take(weights * problem.residue_unit >= threshold))
    order = np.argsort(weights, kind="stable")
    light = order[weights[order] < DEFAULT_THRESHOLD * weights.max(initial=0)]
    if not len(light):
        return sites
    difference = misfit(problem, sites)
    kernel = problem.nodes.kernel(sites.energies[light])[0]
    allowed_cost = max((squared_norm(difference) + problem.floor) * (1 + ALLOWED_LOSS) ** 2, NEGLIGIBLE**2)
    dropped = 0
    for count, (site, column) in enumerate(zip(light, kernel, strict=True), 1):
        difference -= column[:, None] * pack(outer(sites.couplings[site]))
        ends_multiplet = weights[order[count]] > weights[site] * (1 + SAME_WEIGHT)
        if ends_multiplet and squared_norm(difference) + problem.floor <= allowed_cost:
            dropped = count
    return scored(problem, sites.take(np.sort(order[dropped:])))
