"""One block's least-squares problem in units of its own, and its solutions: poles or sites.

With Δ = A + iB, the cost is ‖K X − D‖² + floor, where D = [A; B] and the real matrix K = [Re M; Im M],
M[n, l] = √g_n / (z_n − λ_l), acts on every matrix element alike. The unit of energy is the lowest positive
frequency, or on the real axis the broadening. The data have norm 1 on the axis to which the error refers.
So nothing downstream depends on the user's units.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from hybfit.core.arrays import Array, hermitian_part, imaginary_part, outer, pack, runs, squared_norm, unpack
from hybfit.core.replicas import Replicas
from hybfit.core.results import ALLOWED_LOSS, NEGLIGIBLE
from hybfit.fitting import tuning
from hybfit.fitting.nodes import (
    SOFTEST_MODE,
    BosonNodes,
    ImaginaryNodes,
    Nodes,
    RealAxisNodes,
    compress,
    energy_limits,
)
from hybfit.symmetry.operations import Group

# Poles keep this many broadenings from the edges of a window, so that no rounding takes them outside.
WINDOW_MARGIN = 1e-8
# Sites whose energies agree to this tolerance are one level. It is absolute for |ε| < 1 and relative above.
SAME_LEVEL = 1e-6
# Eigenvalues or weights with a smaller relative difference belong to one multiplet.
DEGENERATE = 1e-6
# Without a threshold from the user, only sites under this share of the heaviest one may be dropped.
DEFAULT_THRESHOLD = 1e-5
# The cost on the self-energy that stands for a block without a bath. That of any bath lies far below.
NO_BATH = 1e3


class SiteCost(Protocol):
    """A sum of squares that takes the place of the cost on Δ, for a bath in the units of its problem."""

    def residual(self, energies: Array, couplings: Array) -> Array: ...

    def jacobian(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        """By the energies, (rows, sites), and by the couplings as ∂/∂Re + i ∂/∂Im, (rows, sites, size)."""


class Trials(NamedTuple):
    """The places at which a new site is tried."""

    energies: Array
    kernel: Array  # of shape (energies, 2 nodes), with rows of length 1
    lengths: Array  # those that the rows had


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
    size: int  # the number of orbitals, which is the size of its matrices
    real: bool  # whether the couplings are real
    symmetry: Group
    frequency_unit: float  # an energy of 1 here, in the user's units
    residue_unit: float  # and a residue of 1
    samples: int  # the number of frequencies before compression
    dropped: float = 0.0  # the cost, beside `floor`, of the directions that were left out of the block
    self_energy: SiteCost | None = None  # with it, the misfit of Δ only proposes starts and moves

    @classmethod
    def build(
        cls,
        omega: Array,
        delta: Array,
        weights: Array,
        *,
        real: bool,
        offset: bool,
        symmetry: Group,
        is_bosonic: bool = False,
    ) -> "Problem":
        """From Δ(iω), of shape (frequencies, size, size), on rising `omega` with positive `weights`."""
        size = delta.shape[-1]
        unit = float(omega[omega > 0][0])
        roots = np.sqrt(weights)
        weighted = roots[:, None] * delta.reshape(len(omega), -1)
        compressed, roots, weighted, floor = compress(omega / unit, roots, weighted)
        limits = energy_limits(float(omega[-1]) / unit, offset or is_bosonic)
        nodes: Nodes = ImaginaryNodes(1j * compressed, roots, offset, limits)
        if is_bosonic:
            nodes = BosonNodes(-(compressed**2) + 0j, roots, offset, (SOFTEST_MODE**2, limits[1] ** 2))
            unit = unit**2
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
        limits = energy_limits(max(float(omega[-1]), np.abs(line.omega).max()) / unit, offset)
        if line.window is not None:
            limits = line.window[0] / unit + WINDOW_MARGIN, line.window[1] / unit - WINDOW_MARGIN
        nodes = RealAxisNodes(
            z=z,
            roots=roots,
            offset=offset,
            limits=limits,
            first_real=first_real,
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
        is_complex = self.nodes.z.imag.any()
        rows = 2 * self.samples if is_complex else self.samples
        if self.nodes.has_zero and is_complex:
            rows -= 1
        if self.nodes.offset:
            rows -= 1
        return min(rows * self.elements // (self.elements + 1), len(self.data) - 1)

    @cached_property
    def values(self) -> Array:
        """Δ on the nodes, of shape (nodes, size, size)."""
        parts = unpack(self.data.reshape(-1, 2, self.size**2), self.real)
        return (parts[:, 0] + 1j * parts[:, 1]) / self.nodes.roots[:, None, None]

    @cached_property
    def components(self) -> Array:
        """The principal components of √g Δ, as complex rows over the nodes, the largest first."""
        left, singular, _ = np.linalg.svd(self.data, full_matrices=False)
        return np.ascontiguousarray((left * singular).T).view(complex)

    @cached_property
    def trials(self) -> Trials:
        """With a mirror symmetry, only those at ε ≥ 0."""
        energies = self.nodes.trial_energies
        if self.symmetry.mirror is not None:
            energies = (
                energies[energies > 0] if self.nodes.has_zero else np.append(0.0, energies[energies > 0])
            )
        kernel = self.nodes.kernel(energies)[0]
        lengths = np.linalg.norm(kernel, axis=1)
        return Trials(energies, kernel / lengths[:, None], lengths)

    def reweighted(self, power: float) -> "Problem":
        """The fit of Δ in the same units, with a further weight 1 / ω^`power`."""
        factors = np.maximum(np.abs(self.nodes.z), 1) ** (-power / 2)
        nodes = replace(self.nodes, roots=self.nodes.roots * factors)
        return replace(
            self, nodes=nodes, data=self.data * factors.repeat(2)[:, None], floor=0.0, self_energy=None
        )

    def allowed_poles(self, poles: Array) -> Array:
        """The nearest poles within the limits and with any imposed mirror, sorted."""
        poles = np.sort(poles)
        if self.symmetry.mirror is not None and self.nodes.has_zero and len(poles) % 2:
            # The middle pole would be its own mirror image, at the node z = 0.
            poles = np.delete(poles, len(poles) // 2)
        return self.nodes.confine(self.symmetry.project_poles(poles))


def _peaks(omega: Array, delta: Array) -> Array:
    """Frequencies one broadening apart. Of too many, those at which the spectrum is highest."""
    _, places = np.unique(np.floor(omega + 1e-6), return_index=True)
    heights = -np.einsum("nii->n", delta[places]).imag
    return omega[np.sort(places[np.argsort(-heights, kind="stable")[: tuning.MOST_TRIALS]])]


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


class Scored:
    """A solution of one `Problem`, in its units and basis."""

    # Under this cost a fit is exact, and nothing counts as better.
    EXACT: ClassVar[float] = NEGLIGIBLE**2
    cost: float  # the squared relative error, or infinity if it has not been computed

    @property
    def is_exact(self) -> bool:
        return self.cost < self.EXACT


@dataclass(frozen=True, eq=False)
class PoleFit(Scored):
    """Δ(z) = Σ_l X_l / (z − λ_l), with residues X_l of any rank. A start may lack them."""

    poles: Array  # λ, rising, of shape (poles,)
    residues: Array = field(default_factory=lambda: np.zeros(0))  # X, of shape (poles, orbitals, orbitals)
    cost: float = np.inf
    converged: bool = True
    is_relaxed: bool = False  # whether the residues may have negative eigenvalues, so that it is no bath

    def __len__(self) -> int:
        return len(self.poles)


@dataclass(frozen=True, eq=False)
class Sites(Scored):
    """Δ(z) = Σ_l V_l V_lᴴ / (z − ε_l), which is a bath."""

    energies: Array  # ε, of shape (sites,)
    couplings: Array  # V, of shape (sites, orbitals)
    cost: float = np.inf
    converged: bool = True
    replicas: Replicas | None = None  # the same bath as replicas, if it consists of them

    def __len__(self) -> int:
        return len(self.energies)

    def take(self, index: Array | slice) -> "Sites":
        """Some of the sites. Their cost is not known."""
        return Sites(self.energies[index], self.couplings[index], converged=self.converged)

    @property
    def distinct(self) -> int:
        """The number of distinct energies."""
        return len(set(self.energies.tolist()))

    def by_energy(self) -> "Sites":
        order = np.argsort(self.energies, kind="stable")
        return Sites(self.energies[order], self.couplings[order], self.cost, self.converged)

    def levels(self) -> list[slice]:
        """The groups of degenerate sites. The sites must be sorted by energy."""
        return runs(np.arcsinh(self.energies), SAME_LEVEL)


def no_sites(problem: Problem) -> Sites:
    """The empty bath, with its cost. Any bath is a better start for the self-energy than none."""
    cost = squared_norm(problem.data) + problem.floor if problem.self_energy is None else NO_BATH
    return Sites(np.zeros(0), np.zeros((0, problem.size), float if problem.real else complex), cost)


def misfit(problem: Problem, sites: Sites, signs: Array | None = None) -> Array:
    """The bath less the data, K X − D, in the shape of `problem.data`. Sites may count with `signs`."""
    kernel = problem.nodes.kernel(sites.energies)[0].T
    return (kernel if signs is None else kernel * signs) @ pack(outer(sites.couplings)) - problem.data


def scored(problem: Problem, sites: Sites, signs: Array | None = None) -> Sites:
    """The same sites with their cost."""
    if problem.self_energy is None:
        cost = squared_norm(misfit(problem, sites, signs)) + problem.floor
    else:
        cost = squared_norm(problem.self_energy.residual(sites.energies, sites.couplings))
    return Sites(sites.energies, sites.couplings, cost, sites.converged)


def without_drift(problem: Problem, sites: Sites) -> Sites:
    """A bath that is symmetric but for rounding, made exactly so with as many sites.

    The steps of a descent keep a symmetry, but at a saddle point their rounding errors grow.
    """
    symmetry = problem.symmetry
    if not symmetry or not len(sites):
        return sites
    sites = sites.by_energy()
    energies = symmetry.project_poles(sites.energies)
    levels = Sites(energies, sites.couplings).levels()
    firsts = np.array([level.start for level in levels])
    counts = np.array([level.stop - level.start for level in levels])
    level_energies = symmetry.project_poles(np.add.reduceat(energies, firsts) / counts)
    residues = symmetry.project_residues(np.add.reduceat(outer(sites.couplings), firsts))
    values, vectors = np.linalg.eigh(residues.real if problem.real else residues)
    # The sites of a level take the eigenvectors of its residue, from the largest eigenvalue down. Any
    # beyond the number of orbitals are left uncoupled.
    level = np.arange(len(firsts)).repeat(counts)
    rank = np.arange(len(energies)) - firsts[level]
    column = np.maximum(problem.size - 1 - rank, 0)
    weights = np.where(rank < problem.size, np.maximum(values[level, column], 0), 0)
    return Sites(level_energies[level], vectors[level, :, column] * np.sqrt(weights)[:, None])


def expand(fit: PoleFit, least: float = 1e-14) -> Sites:
    """One site for each eigenvalue over `least` of its pole's largest, by energy and then by weight."""
    if not len(fit):
        return Sites(fit.poles, fit.residues.sum(axis=-1), fit.cost)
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
    if not len(light) or problem.self_energy is not None:
        return sites
    difference = misfit(problem, sites)
    kernel = problem.nodes.kernel(sites.energies[light])[0]
    allowed_cost = max((squared_norm(difference) + problem.floor) * (1 + ALLOWED_LOSS) ** 2, Sites.EXACT)
    dropped = 0
    for count, (site, column) in enumerate(zip(light, kernel, strict=True), 1):
        difference -= column[:, None] * pack(outer(sites.couplings[site]))
        ends_multiplet = weights[order[count]] > weights[site] * (1 + DEGENERATE)
        if ends_multiplet and squared_norm(difference) + problem.floor <= allowed_cost:
            dropped = count
    return scored(problem, sites.take(np.sort(order[dropped:])))
