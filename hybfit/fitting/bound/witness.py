"""What a witness, which is one r × N_ω matrix a, proves on the imaginary axis.

For a bath F of N sites the Pick matrix P[n, m] = i (F_n − F_mᴴ) / (ω_n + ω_m) is positive semi-definite,
of rank at most N, and so is Q(F) = (a ⊗ 1) P(F) (a ⊗ 1)ᴴ. Q is linear in F, so

    ‖Δ − F‖ ≥ ‖Q(Δ) − its best positive part of rank N‖ / ‖Q‖.

With b = a C and C[n, m] = 1 / (ω_n + ω_m), Q(F) = Σ_n i a_n b_nᴴ ⊗ F_n + its adjoint.
"""

import numpy as np

from hybfit.core.arrays import Array, compose, dagger, norm, pack, unpack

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
