"""The bound on the imaginary axis: a search for a good witness.

Every witness gives a valid bound, so the search need not converge.
"""

import numpy as np

from hybfit.core.arrays import Array, dagger, norm
from hybfit.core.bath import Bath
from hybfit.core.limits import LIMITS
from hybfit.core.samples import Samples
from hybfit.fitting.bound.witness import Witnesses
from hybfit.fitting.model.compress import compress
from hybfit.fitting.model.watch import tick

# The starts have this many more rows than there are sites for each orbital.
EXTRA_ROWS = (1, 3)
# No witness has more rows, since the time of a step grows as their fourth power.
MOST_ROWS = 32
# The spectral norm is approached through Schatten norms of these orders.
SCHATTEN_ORDERS = (8, 32, 128)
# The most steps at each order.
MOST_STEPS = 40
# Large matrices get fewer steps, so that the cubes of their sizes sum to no more than this at each order.
MOST_WORK = 2e9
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
        most = min(MOST_ROWS, len(self.witnesses.nodes))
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
        steps = int(np.clip(MOST_WORK / work, 1, MOST_STEPS))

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
