"""A proof that no bath of a given size has an error below some value.

For a bath F of N sites the Pick matrix P[n, m] = (F_n − F_mᴴ) / (conj z_m − z_n) is positive semi-definite
and of rank at most N. So is any Q(F) = (a ⊗ 1) P(F) (a ⊗ 1)ᴴ, and since Q is linear in F,

    ‖Δ − F‖ ≥ ‖Q(Δ) − its best positive part of rank N‖ / ‖Q‖.

On the imaginary axis the "witness" a is an r × N_ω matrix that a search improves. Every witness gives a valid
bound, so that search need not converge. With b = a C and C[n, m] = 1 / (ω_n + ω_m), Q(F) is
Σ_n i a_n b_nᴴ ⊗ F_n plus its adjoint.

On the real axis a is a real diagonal d, and needs no search. F is known at ω + iB and, through
F(conj z) = F(z)ᴴ, at ω − iB, and the points z_n lie above and below the axis in turn. With
W[n, m] = d_n² d_m² / |conj z_m − z_n|², the triangle inequality gives

    ‖Q(Δ) − Q(F)‖² ≤ 4 Σ_n (Σ_m W[n, m]) ‖Δ_n − F_n‖².

That is closest where the points lie about as densely as the sites. So the mesh is dealt out into interleaved
coarse ones. Each has a bound of its own, and their squares add.
"""

import math

import numpy as np

from hybfit.core.arrays import Array, compose, dagger, norm, pack, unpack
from hybfit.core.bath import Bath
from hybfit.core.limits import LIMITS
from hybfit.core.results import Bound
from hybfit.core.samples import Reference, Samples
from hybfit.fitting.nodes import compress
from hybfit.fitting.watch import tick


def prove(reference: Reference, guide: Bath, sites: int, goal: float | None) -> Bound:
    """The bound for so many sites and, given a `goal` for ‖Δ − bath‖, the sites that it needs.

    `guide` is a good bath, from which a search may start.
    """
    tick(f"proving a bound for {sites} sites")
    samples = reference.primary
    bound = ImaginaryAxisBound(samples, guide) if reference.axis == "imaginary" else RealAxisBound(samples)
    error = bound.distance(sites) / samples.total_count
    return Bound(sites, error, None if goal is None else bound.least_sites(goal))


# The starts have this many more rows than there are sites for each orbital.
EXTRA_ROWS = (1, 3)
# No witness has more rows, since the time of a step grows as their fourth power.
MOST_WITNESS_ROWS = 32
# The spectral norm is approached through Schatten norms of these orders.
SCHATTEN_ORDERS = (8, 32, 128)
# The most steps at each order.
MOST_STEPS = 40
# Large matrices get fewer steps, so that the cubes of their sizes sum to no more than this at each order.
MOST_WITNESS_WORK = 2e9
# The first step of a descent, as a share of the map Q.
FIRST_STEP = 0.3
# The compressed grid has the cost of the full one to about 1e-12 of the data. This share is taken off.
COMPRESSION_MARGIN = 1e-10
# These shares of the bound and of the data are taken off, for the rounding in the error of a fit.
BOUND_MARGIN = 1e-9
DATA_MARGIN = 1e-14


class ImaginaryAxisBound:
    """Proven lower bounds on ‖Δ − bath‖, for baths with any energies, couplings and offset.

    The search starts from the energies of `guide`, which is a good bath.
    """

    def __init__(self, samples: Samples, guide: Bath) -> None:
        self.guide = guide
        # The Pick matrix has no row for ω = 0. Leaving out a frequency can only lower a bound.
        used = slice(1 if samples.z[0] == 0 else 0, None)
        omega = samples.z.imag[used]
        roots = np.ones(len(omega)) if samples.counts is None else np.sqrt(samples.counts[used])
        values = roots[:, None] * samples.delta.values[used]
        self.unit = float(omega[0])
        self.scale = norm(values) or 1.0
        nodes, roots, values, self.floor = compress(omega / self.unit, roots, values / self.scale)
        self.margin = COMPRESSION_MARGIN if len(nodes) < len(omega) else DATA_MARGIN
        blocks = samples.delta.like(values / roots[:, None]).parts()
        sizes = sorted({block.shape[-1] for block in blocks})
        stacks = [np.stack([block for block in blocks if block.shape[-1] == size], axis=1) for size in sizes]
        self.witnesses = Witnesses(nodes, roots, stacks)
        # For each witness so far, its distances for 0, 1, 2, … sites.
        self._proven = [np.zeros(1)]

    def distance(self, count: int) -> float:
        """For at most `count` sites."""
        orbitals = max(int(np.linalg.matrix_rank(self.guide.couplings)), 1)
        most = min(MOST_WITNESS_ROWS, len(self.witnesses.nodes))
        for rows in sorted({min(count // orbitals + extra, most) for extra in EXTRA_ROWS}):
            self._climb(self._start(rows), count)
        return self._known(count)

    def least_sites(self, distance: float) -> int:
        """No bath with fewer sites comes within `distance`. It is past the limit on sites if none does."""
        unproven, stride = self.guide.nbath, 1
        while True:
            counts = range(max(map(len, self._proven)))
            least = next((count for count in counts if self._known(count) <= distance), LIMITS["sites"] + 1)
            if least >= unproven:
                return least
            count = max(unproven - stride, (least + unproven) // 2)
            if self.distance(count) <= distance:
                unproven, stride = count, 2 * stride

    def _known(self, count: int) -> float:
        """The best that the witnesses so far prove for `count` sites."""
        best = max(float(distances[min(count, len(distances) - 1)]) for distances in self._proven)
        return self.scale * max((best**2 + self.floor) ** 0.5 * (1 - BOUND_MARGIN) - self.margin, 0.0)

    def _start(self, rows: int) -> Array:
        """The span of the kernels of `rows` poles that lie as those of the guide do, whitened with C."""
        witnesses = self.witnesses
        positions = np.arcsinh(np.sort(self.guide.energies / self.unit))
        poles = np.sinh(np.quantile(positions, np.linspace(0, 1, rows)) + 0.1 * np.linspace(-1, 1, rows))
        kernel = witnesses.roots / (1j * witnesses.nodes - poles[:, None])
        witness = dagger(np.linalg.qr(kernel.T)[0]) * witnesses.roots
        values, vectors = np.linalg.eigh(witness @ witnesses.cauchy @ dagger(witness))
        return dagger(vectors) @ witness / np.sqrt(np.maximum(values, 1e-16 * values[-1]))[:, None]

    def _climb(self, witness: Array, count: int) -> None:
        """Improve a witness for `count` sites, and keep what it proves on the way."""
        from scipy.optimize import minimize

        witnesses, rows = self.witnesses, len(witness)
        work = sum(stack.shape[1] * (rows * stack.shape[-1]) ** 3 for stack in witnesses.stacks)
        steps = int(np.clip(MOST_WITNESS_WORK / work, 1, MOST_STEPS))

        def loss(change: Array, origin: Array, basis: Array, order: int) -> tuple[float, Array]:
            tick()
            merit, gradient = witnesses.merit(origin + _as_rows(change, rows) @ basis, count, order)
            return -merit, -(gradient @ basis.T).ravel().view(float)

        for order in SCHATTEN_ORDERS:
            basis = FIRST_STEP * witnesses.metric(witness)
            found = minimize(
                loss,
                np.zeros(2 * witness.size),
                args=(witness, basis, order),
                method="L-BFGS-B",
                jac=True,
                options={"maxiter": steps, "maxfun": 2 * steps},
            )
            witness = witness + _as_rows(found.x, rows) @ basis
            self._proven.append(witnesses.distances(witness))


def _as_rows(numbers: Array, rows: int) -> Array:
    """The complex matrix whose real and imaginary parts are `numbers`."""
    return np.ascontiguousarray(numbers).view(complex).reshape(rows, -1)


# LAPACK's eigenvalues and singular values are off by less than this many roundings per row of the matrix.
LAPACK_ROUNDINGS = 10


class Witnesses:
    """For data on the positive frequencies `nodes`, with the weights `roots`².

    Each of `stacks` holds the blocks of one size, in the shape (nodes, blocks, size, size).
    """

    def __init__(self, nodes: Array, roots: Array, stacks: list[Array]) -> None:
        self.nodes = nodes
        self.roots = roots
        self.stacks = stacks
        self.cauchy = 1 / (nodes[:, None] + nodes)

    def distances(self, witness: Array) -> Array:
        """The proven least ‖Δ − F‖ for 0, 1, 2, … sites. The last holds for any number.

        The sums cancel to many digits, so they are formed in extended precision where the machine has it.
        All that rounding can have added is taken off.
        """
        wide, nodes = witness.astype(np.clongdouble), self.nodes.astype(np.longdouble)
        terms = _terms(wide, wide @ (1 / (nodes[:, None] + nodes)))
        spectrum = [np.linalg.eigvalsh(_pick(terms, stack).astype(complex)).ravel() for stack in self.stacks]
        values = np.sort(np.concatenate(spectrum))
        gain = np.linalg.norm(self._map(terms).astype(float), 2)
        # Bounds on the rounding in the sums over nodes, and in the factorisations.
        spread = np.linalg.norm(witness, axis=0) * np.linalg.norm(np.abs(witness) @ self.cauchy, axis=0)
        summing = 8 * (len(nodes) + 4) * float(np.finfo(np.longdouble).eps) * spread
        factoring = LAPACK_ROUNDINGS * (len(values) + len(nodes) + len(witness) ** 2) * np.finfo(float).eps
        heights = np.sqrt(sum((np.abs(stack) ** 2).sum(axis=(1, 2, 3)) for stack in self.stacks))
        slack = summing @ heights + factoring * norm(values)
        largest_gain = gain * (1 + factoring) + 2 * norm(summing / self.roots)
        return np.asarray(np.maximum(left_over(values) - slack, 0) / largest_gain)

    def merit(self, witness: Array, count: int, order: int) -> tuple[float, Array]:
        """The logarithm of the bound for `count` sites, and its gradient.

        The Schatten norm of this `order` stands in for ‖Q‖, which is not smooth.
        """
        partner = witness @ self.cauchy
        terms = _terms(witness, partner)
        log_distance, distance_slope = self._log_distance(terms, count)
        log_gain, gain_slope = self._log_gain(terms, order)
        slope = distance_slope - gain_slope
        gradient = np.einsum("kn,nkj->jn", partner, slope.conj())
        gradient += np.einsum("jn,nkj->kn", witness, slope) @ self.cauchy
        return log_distance - log_gain, 2 * gradient

    def metric(self, witness: Array) -> Array:
        """Rows that each change the map Q about alike. Plain steps in a reach a fraction of the bound."""
        witness_power = (np.abs(witness) ** 2).sum(0) / self.roots**2
        partner_power = (np.abs(witness @ self.cauchy) ** 2).sum(0) / self.roots**2
        gram = np.diag(partner_power) + (self.cauchy * witness_power) @ self.cauchy
        scale = gram.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
        rows = (vectors / np.sqrt(np.maximum(values, 0) + 1e-15 * values[-1])).T * scale
        return rows * norm(np.sqrt(witness_power * partner_power) * self.roots) / len(witness)

    def _map(self, terms: Array) -> Array:
        """The matrix of Q for one orbital, from the Hermitian and imaginary parts of √g F."""
        terms = terms / self.roots[:, None, None]
        return np.concatenate([pack(1j * (terms - dagger(terms))), pack(-terms - dagger(terms))])

    def _log_distance(self, terms: Array, count: int) -> tuple[float, Array]:
        """log ‖Q(Δ) − its best positive part of rank `count`‖, and its derivative by `terms`."""
        rows = terms.shape[1]
        spectra = [np.linalg.eigh(_pick(terms, stack)) for stack in self.stacks]
        values = np.concatenate([eigenvalues.ravel() for eigenvalues, _ in spectra])
        kept = np.argsort(-values, kind="stable")[:count]
        values[kept] = np.minimum(values[kept], 0)
        square = float(values @ values) + 1e-200
        slope = np.zeros_like(terms)
        parts = np.split(values / square, np.cumsum([eigenvalues.size for eigenvalues, _ in spectra])[:-1])
        for stack, part, (eigenvalues, vectors) in zip(self.stacks, parts, spectra, strict=True):
            size = stack.shape[-1]
            rest = compose(part.reshape(eigenvalues.shape), vectors).reshape(-1, rows, size, rows, size)
            slope += 1j * np.tensordot(stack, rest, ((1, 2, 3), (0, 4, 2)))
        return 0.5 * np.log(square), slope

    def _log_gain(self, terms: Array, order: int) -> tuple[float, Array]:
        """The logarithm of the Schatten norm of the map Q, and its derivative by `terms`."""
        matrix = self._map(terms)
        is_tall = matrix.shape[0] > matrix.shape[1]
        tall = matrix if is_tall else matrix.T
        squares, vectors = np.linalg.eigh(tall.T @ tall)
        top = squares[-1] + 1e-200
        shares = np.maximum(squares / top, 0)
        total = (shares ** (order / 2)).sum() + 1e-200
        slope = tall @ compose(shares ** (order / 2 - 1) / (total * top), vectors)
        parts = unpack(slope if is_tall else slope.T, real=False).reshape(2, *terms.shape)
        log_gain = 0.5 * np.log(top) + np.log(total) / order
        return log_gain, (1j * parts[0] - parts[1]) / self.roots[:, None, None]


def left_over(values: Array) -> Array:
    """The norm of rising eigenvalues without the 0, 1, 2, … largest positive ones."""
    positive = np.append(0, np.cumsum(np.maximum(values, 0) ** 2))[::-1]
    return np.sqrt(positive + (np.minimum(values, 0) ** 2).sum())


def _terms(witness: Array, partner: Array) -> Array:
    """a_n b_nᴴ for each node."""
    return witness.T[:, :, None] * partner.conj().T[:, None, :]


def _pick(terms: Array, stack: Array) -> Array:
    """Q for each block of a stack of shape (nodes, blocks, size, size)."""
    half = 1j * np.tensordot(stack, terms, (0, 0)).transpose(0, 3, 1, 4, 2)
    half = half.reshape(len(half), terms.shape[1] * stack.shape[-1], -1)
    return half + dagger(half)


# The steps of the coarse meshes that are tried, in units of the broadening, until a finer one gains nothing.
COARSE_STEPS = (2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.25, 0.18)
# A coarse mesh has at least this many points, if the data have them.
LEAST_POINTS = 16
# The matrix of one block has at most this many rows.
MOST_ROWS = 2500
# Meshes are left out once the cubes of their rows sum to this, which only lowers the bound.
MOST_WORK = 2e10
# This share of the norm of Q is taken off for rounding, which lies far below it.
ROUNDING = 1e-10


class RealAxisBound:
    """Proven lower bounds on ‖Δ − bath‖ on a line, for baths with any energies, couplings and offset."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.sizes = [len(group) for group in samples.delta.pattern.groups]
        # The best distance so far for 0, 1, 2, … sites.
        self._proven = np.zeros(LIMITS["sites"] + 1)

    def distance(self, count: int) -> float:
        """For at most `count` sites. Past the limit on sites nothing is proven."""
        if count >= len(self._proven):
            return 0.0
        for meshes in self._numbers_of_meshes():
            before = self._proven[count]
            self._proven = np.maximum(self._proven, self._from_meshes(meshes))
            if self._proven[count] == before > 0:
                break
        return float(self._proven[count])

    def least_sites(self, distance: float) -> int:
        """No bath with fewer sites comes within `distance`. It is past the limit on sites if none does."""
        return int((self._proven > distance).sum())

    def _numbers_of_meshes(self) -> list[int]:
        z = self.samples.z
        fewest = math.ceil(len(z) * max(self.sizes) / MOST_ROWS)
        points = [max(np.ptp(z.real) / z[0].imag, LEAST_POINTS) / step for step in COARSE_STEPS]
        return sorted({max(round(len(z) / count), fewest) for count in points}, reverse=True)

    def _from_meshes(self, meshes: int) -> Array:
        z, delta, weights = self.samples.z, self.samples.delta, self.samples.counts
        assert weights is not None
        work = sum((len(z) / meshes * size) ** 3 for size in self.sizes)
        squares = np.zeros(len(self._proven))
        for first in range(min(meshes, len(z), math.ceil(MOST_WORK / work))):
            tick()
            mesh = slice(first, None, meshes)
            distances = _distances(z[mesh], weights[mesh], delta[mesh].parts())
            squares += distances[np.minimum(np.arange(len(squares)), len(distances) - 1)] ** 2
        return np.sqrt(squares)


def _distances(z: Array, weights: Array, blocks: list[Array]) -> Array:
    """The proven least ‖Δ − F‖ on one mesh for 0, 1, 2, … sites. The last holds for any number."""
    is_below = np.arange(len(z)) % 2 == 1
    z = np.where(is_below, z.conj(), z)
    inverse_gaps = 1 / (z.conj() - z[:, None])
    closeness = np.abs(inverse_gaps) ** 2
    # This d² makes the row sums of W about proportional to the weights, also on an uneven mesh.
    squares = weights / np.sqrt(closeness @ weights)
    gain = 2 * np.sqrt((squares * (closeness @ squares) / weights).max())
    factors = np.sqrt(np.outer(squares, squares)) * inverse_gaps
    eigenvalues = []
    for delta in blocks:
        delta = np.where(is_below[:, None, None], dagger(delta), delta)
        pick = (delta[:, None] - dagger(delta)) * factors[:, :, None, None]
        eigenvalues.append(np.linalg.eigvalsh(pick.swapaxes(1, 2).reshape(len(z) * delta.shape[-1], -1)))
    values = np.sort(np.concatenate(eigenvalues))
    return np.asarray(np.maximum(left_over(values) - ROUNDING * norm(values), 0) / gain)
