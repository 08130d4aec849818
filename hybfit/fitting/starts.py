"""Starts that cover every scale of the data: an accurate, large model of them, projected down.

The dense bath. With Δ(z) = Bᴴ (z − E)⁻¹ B, the data alone give the overlaps of the columns of
C_j = (z_j − E)⁻¹ B,

    C_jᴴ C_k = (Δ_jᴴ − Δ_k) / (z_k − conj z_j).

The Cholesky factor of this Pick matrix has those columns in an orthonormal basis. There B follows from
C_jᴴ B = Δ_jᴴ, and E from E C_k = z_k C_k − B. The factor is built with pivoting, so that it needs only as
many columns as the bath gets sites, and the bath goes through the data at the pivots. That suits clean data.
For noisy ones, the model is a least-squares fit with more poles than the bath would fill.

The projection. As in balanced truncation, a model Δ = Bᴴ S (z − E)⁻¹ B is projected onto the leading
eigenvectors W of its Gramian (KᵀK) ∘ (B Bᴴ) S. Then E′ = WᴴSEW and B′ = WᴴSB are a valid bath by
construction. The signs S let the model have residues of either sign.

Each `Emphasis` of the nodes gives another start. The Gramian above is that of the C_j on both sides of the
real axis. A one-sided projection takes those above it alone. It then meets the data at twice as many points,
which brings it within a factor of two or three of the minimum, but it is less robust against noise. A
projection that takes the positive and the negative energies apart puts no site into a gap.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from hybfit.core.arrays import Array, dagger, fixed_random, hermitian_part, outer, qr_triangle, runs, unpack
from hybfit.fitting import tuning
from hybfit.fitting.nodes import Emphasis
from hybfit.fitting.problem import DEGENERATE, PoleFit, Problem, Sites, expand, scored

# A pivot or an eigenvalue under this share of the first is rounding.
ROUNDING = 1e-15
# A remainder that has turned negative shows the errors of the data. A pivot must be this many times as large.
ABOVE_ERRORS = 3.0


class Projections:
    """The starts of one problem, for any number of sites.

    `many_poles` gives the poles of the least-squares models for a number of sites. Without it, the dense bath
    is the only model.
    """

    def __init__(self, problem: Problem, many_poles: Callable[[int], list[Array]] | None = None) -> None:
        self.problem = problem
        self.many_poles = many_poles
        self._dense: dict[int, SiteModel] = {}
        self._fitted: dict[bytes, SiteModel] = {}
        self._starts: dict[tuple[int, int], Sites] = {}

    def starts(self, count: int) -> Iterator[Sites]:
        """Baths of at most `count` sites with their costs, the most promising first."""
        model = self.model(count)
        # A model that needs no reduction gives the same start under any emphasis.
        for index in range(len(model.emphases) if model.rank > count else 1):
            if (count, index) not in self._starts:
                self._starts[count, index] = _pushed(self.problem, model.projected(count, index))
            yield self._starts[count, index]

    def model(self, count: int) -> "SiteModel":
        """The model whose projection onto `count` sites is best."""
        return min(self.models(count), key=lambda model: model.projected(count).cost)

    def models(self, count: int) -> list["SiteModel"]:
        """The dense bath, or if noise leaves that too coarse for `count` sites, least-squares models."""
        dense = self.dense(count)
        models = []
        allowed = tuning.ACCURATE * min(dense.projected(count).cost, tuning.ACCURATE)
        # The keys of `_dense` are limits on the sites. A bath that fills its limit has not met the noise.
        fills_its_limit = dense.rank in self._dense
        if self.many_poles and dense.cost > allowed and fills_its_limit:
            dense = self.dense(2 * count)
        if self.many_poles and dense.cost > max(allowed, Sites.EXACT):
            for poles in filter(len, self.many_poles(count)):
                if poles.tobytes() not in self._fitted:
                    self._fitted[poles.tobytes()] = least_squares_model(self.problem, poles)
                models.append(self._fitted[poles.tobytes()])
        return [model for model in models if model.cost < dense.cost] or [dense]

    def dense(self, count: int) -> "SiteModel":
        """A dense bath that is large enough for `count` sites. Neighbouring sizes share one."""
        needed = tuning.DENSE_FACTOR * count + tuning.DENSE_SPARE * (self.problem.size + 3)
        most = int(1.3 ** np.ceil(np.log(needed) / np.log(1.3)))
        for limit, model in self._dense.items():
            # Data with so few sites above their errors give the same bath for any larger limit.
            if limit <= most and model.rank < limit:
                return model
        if most not in self._dense:
            self._dense[most] = SiteModel(self.problem, dense_bath(self.problem, most))
        return self._dense[most]


class SiteModel:
    """A sum of many sites. With `signs`, it has the imposed structure, and some sites are subtracted."""

    def __init__(self, problem: Problem, sites: Sites, signs: Array | None = None) -> None:
        self.problem = problem
        self.sites = sites
        self.rank = len(sites)
        self.signs = signs
        self._allowed = _allowed(problem, sites) if signs is None else sites
        self.cost = scored(problem, self._allowed, signs).cost
        self.emphases = problem.nodes.emphases
        if signs is not None:
            self.emphases = sorted(self.emphases, key=lambda emphasis: not emphasis.is_plain)
        self._reductions: dict[int, Reduction] = {}
        self._projections: dict[tuple[int, int], Sites] = {}

    def projected(self, count: int, emphasis: int = 0) -> Sites:
        """A bath of at most `count` sites with its cost, under the emphasis of the nodes with that index."""
        if emphasis not in self._reductions:
            chosen = self.emphases[emphasis]
            sites = self.sites if chosen.is_one_sided else self._allowed
            self._reductions[emphasis] = Reduction(self.problem, sites, self.signs, chosen)
        if (count, emphasis) not in self._projections:
            bath = self._reductions[emphasis].to(count)
            if self.emphases[emphasis].is_one_sided:
                self._projections[count, emphasis] = _with_structure(self.problem, bath)
            else:
                self._projections[count, emphasis] = scored(self.problem, bath)
        return self._projections[count, emphasis]


def _with_structure(problem: Problem, bath: Sites) -> Sites:
    """A one-sided projection with real couplings and the symmetry, of which it knows nothing."""
    average = scored(problem, _allowed(problem, bath))
    if len(average) <= len(bath) and not problem.symmetry:
        return average
    # This raises the cost, but only in directions that a descent mends at once. So the start keeps the old
    # one.
    return replace(Reduction(problem, average).to(len(bath)), cost=average.cost)


def least_squares_model(problem: Problem, poles: Array) -> SiteModel:
    """The best fit at `poles` with residues of either sign."""
    kernel = problem.nodes.kernel(poles)[0]
    lengths = np.linalg.norm(kernel, axis=1)[:, None]
    packed = np.linalg.lstsq((kernel / lengths).T, problem.data, rcond=1e-13)[0] / lengths
    residues = problem.symmetry.project_residues(unpack(packed, problem.real))
    values, vectors = np.linalg.eigh(residues.real if problem.real else residues)
    couplings = vectors.swapaxes(1, 2) * np.sqrt(np.abs(values))[..., None]
    sites = Sites(poles.repeat(problem.size), couplings.reshape(-1, problem.size))
    return SiteModel(problem, sites, np.sign(values).ravel())


def dense_bath(problem: Problem, most: int) -> Sites:
    """A bath of at most `most` sites, which may have complex couplings for real data."""
    z, delta = problem.nodes.to_upper_half_plane(problem.values)
    factor, pivots = _pivoted_cholesky(z, delta, most)
    if not len(pivots):
        return Sites(np.zeros(0), np.zeros((0, problem.size), complex))
    if problem.nodes.offset:
        delta = delta - _constant(factor, delta)
    node, orbital = np.divmod(pivots, problem.size)
    triangle = factor[pivots]
    links = solve_triangular(triangle, delta[node, :, orbital].conj(), lower=True, check_finite=False)
    products = z[node] * dagger(triangle) - links[:, orbital]
    hamiltonian = hermitian_part(solve_triangular(triangle, dagger(products), lower=True, check_finite=False))
    energies, states = np.linalg.eigh(hamiltonian)
    return Sites(*problem.nodes.from_upper_half_plane(energies, states.T @ links.conj()))


def _pivoted_cholesky(z: Array, delta: Array, most: int) -> tuple[Array, Array]:
    """L, with a row for each orbital of each node and L Lᴴ close to the Pick matrix, and its pivots.

    The rows are scaled such that the diagonal is −Im Δ. So the next pivot is where most of Im Δ is left to
    explain, on whichever scale that is.
    """
    size = delta.shape[-1]
    adjoint, roots = dagger(delta), np.sqrt(z.imag)
    remainder = -np.einsum("nii->ni", delta).imag.ravel()
    smallest = max(ROUNDING * remainder.max(), 0)
    # Data that are acausal from the start would else allow no pivot at all.
    acausal = np.minimum(remainder, 0)
    columns = np.zeros((min(most, len(remainder)), len(remainder)), complex)
    pivots: list[int] = []
    for count in range(len(columns)):
        pivot = int(remainder.argmax())
        if remainder[pivot] <= max(smallest, ABOVE_ERRORS * (acausal - remainder).max()):
            break
        node, orbital = divmod(pivot, size)
        factors = roots[node] * roots / (z[node] - z.conj())
        column = (adjoint[:, :, orbital] - delta[node, :, orbital]) * factors[:, None]
        columns[count] = column.ravel() - columns[:count, pivot].conj() @ columns[:count]
        columns[count] /= np.sqrt(remainder[pivot])
        remainder = remainder - np.abs(columns[count]) ** 2
        pivots.append(pivot)
    return (columns[: len(pivots)] / roots.repeat(size)).T, np.array(pivots, int)


def _constant(factor: Array, delta: Array) -> Array:
    """The constant c for which C_jᴴ B + c = Δ_jᴴ holds best. The Pick matrix does not see it."""
    size = delta.shape[-1]
    columns = np.hstack([np.tile(np.eye(size), (len(delta), 1)), factor / np.linalg.norm(factor, axis=0)])
    solution = np.linalg.lstsq(columns, dagger(delta).reshape(-1, size), rcond=None)[0]
    return hermitian_part(solution[:size])


def _allowed(problem: Problem, bath: Sites) -> Sites:
    """The nearest bath within the limits, with real couplings and the symmetry where those are asked for."""
    nodes = problem.nodes
    energies = nodes.confine(bath.energies)
    # A site from beyond a limit keeps about the size that it has on the nodes.
    sizes = np.linalg.norm(nodes.resolvent(np.array([bath.energies, energies])) * nodes.roots, axis=-1)
    couplings = bath.couplings * np.sqrt(sizes[0] / sizes[1])[:, None]
    if problem.real and problem.size == 1:
        couplings = np.abs(couplings)
    elif problem.real:
        energies, couplings = np.tile(energies, 2), np.vstack([couplings.real, couplings.imag])
    return symmetric(problem, Sites(energies, couplings))


def symmetric(problem: Problem, sites: Sites) -> Sites:
    """The average of any bath over the imposed symmetry, which in general has more sites."""
    symmetry = problem.symmetry
    if not symmetry or not len(sites):
        return sites
    poles = sites.energies
    residues = symmetry.project(outer(sites.couplings))
    if symmetry.mirror is not None:
        poles = np.append(poles, -poles)
        residues = np.concatenate([residues, symmetry.mirror.on_residues(residues)]) / 2
    return expand(PoleFit(poles, residues.real if problem.real else residues))


def _pushed(problem: Problem, start: Sites) -> Sites:
    """The start off any saddle point. A fine one is pushed so little that it is not lost."""
    if problem.symmetry or start.cost < tuning.FINE_COST:
        return start
    push = min(tuning.PUSH, start.cost**0.5) * fixed_random((len(start),), float)
    return replace(start, energies=problem.nodes.shifted(start.energies, push))


class Reduction:
    """Smaller baths from a large one, whose sites may have negative `signs`."""

    def __init__(
        self, problem: Problem, sites: Sites, signs: Array | None = None, emphasis: Emphasis | None = None
    ) -> None:
        self.problem = problem
        self.sites = sites
        self.emphasis = emphasis or next(other for other in problem.nodes.emphases if other.is_plain)
        kernel = _emphasised_kernel(problem, sites.energies, self.emphasis)
        if signs is None:
            self.signs = np.ones(len(sites))
            gramian = (kernel @ dagger(kernel)) * (sites.couplings.conj() @ sites.couplings.T)
            values, vectors = np.linalg.eigh(gramian)
        else:
            self.signs = signs
            factor = _gramian_factor(kernel, sites.couplings)
            values, rotation = np.linalg.eigh(dagger(factor) @ (signs[:, None] * factor))
            vectors = factor @ rotation / np.sqrt(np.abs(values) + 1e-300)
        kept = np.flatnonzero(values > ROUNDING * np.abs(values).max(initial=0))[::-1]
        values = values[kept]
        # W, of shape (sites of the large bath, kept), by falling eigenvalue.
        self.vectors = vectors[:, kept]
        if problem.symmetry and not self.emphasis.is_one_sided:
            self.multiplets = runs(values, DEGENERATE * values[:-1] + 1e-13 * values[:1])
        else:
            self.multiplets = [slice(column, column + 1) for column in range(len(values))]

    def to(self, count: int) -> Sites:
        """A bath of at most `count` sites. A multiplet that is too large for them is passed over."""
        columns: list[int] = []
        for multiplet in self.multiplets:
            if len(columns) + multiplet.stop - multiplet.start <= count:
                columns += range(multiplet.start, multiplet.stop)
        basis = self.vectors[:, columns]
        signed = self.signs[:, None] * basis
        energies, rotation = np.linalg.eigh(dagger(signed) @ (self.sites.energies[:, None] * basis))
        sites = Sites(energies, (signed @ rotation).T @ self.sites.couplings)
        if self.problem.symmetry.mirror is not None and not self.emphasis.is_one_sided:
            energies = self.problem.symmetry.project_poles(energies)
            energies[np.abs(energies) < DEGENERATE] = 0
            # A site that is its own mirror image sits at 0, where a grid with ω = 0 cannot have one.
            sites = Sites(energies, sites.couplings).take((energies != 0) | (not self.problem.nodes.has_zero))
        return Sites(self.problem.nodes.confine(sites.energies), sites.couplings)


def _emphasised_kernel(problem: Problem, energies: Array, emphasis: Emphasis) -> Array:
    if emphasis.is_one_sided:
        return problem.nodes.resolvent(energies) * emphasis.roots
    kernel = replace(problem.nodes, roots=emphasis.roots).kernel(energies)[0]
    if not emphasis.keeps_gap:
        return kernel
    is_positive = energies[:, None] > 0
    return np.hstack([np.where(is_positive, kernel, 0), np.where(is_positive, 0, kernel)])


def _gramian_factor(kernel: Array, couplings: Array) -> Array:
    """L with L Lᴴ = (KᵀK) ∘ (B Bᴴ). Where large residues cancel, the Gramian itself has too few digits."""
    left, singular, _ = np.linalg.svd(kernel, full_matrices=False)
    kernel = (left * singular)[:, singular > 1e-13 * singular[:1]]
    wide = (kernel[:, :, None] * couplings.conj()[:, None, :]).reshape(len(couplings), -1)
    return dagger(qr_triangle(dagger(wide)))
