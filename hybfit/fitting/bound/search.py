"""The search for a good witness. Every witness gives a valid bound, so the search need not converge."""

import numpy as np

from hybfit.core.arrays import Array, dagger, norm
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import LIMITS
from hybfit.core.results import Bound
from hybfit.core.samples import Samples
from hybfit.fitting.bound.witness import Witnesses
from hybfit.fitting.model.compress import compress
from hybfit.fitting.model.watch import tick

# A start has so many rows more than the sites per orbital, and at most that many.
EXTRA_ROWS, MOST_ROWS = (1, 3), 32
# The Schatten orders by which the spectral norm is approached, and the steps at each.
POWERS, STEPS = (8, 32, 128), 40
# Large matrices get fewer steps, so that the cubes of their sizes sum to no more than this at each order.
WORK = 2e9
# The first step of a descent, as a share of the map Q.
FIRST_STEP = 0.3
# The compressed grid has the cost of the full one to about 1e-12 of the data. This share is taken off.
COMPRESSION = 1e-10
# And this share of the bound and of the data, for the rounding in the error that it is compared with.
OWN_ROUNDING, DATA_ROUNDING = 1e-9, 1e-14


def prove(samples: Samples, guide: Bath, sites: int, goal: float | None) -> Bound:
    """The bound for so many sites and, given a `goal` for ‖Δ − bath‖, the sites that it needs."""
    tick(f"proving a bound for {sites} sites")
    search = LowerBound(samples.z.imag, samples.delta, samples.counts)
    error = search.distance(sites, guide) / samples.total_count
    return Bound(sites, error, None if goal is None else search.least_sites(goal, guide))


class LowerBound:
    """Proven lower bounds on ‖Δ − bath‖, unweighted, for baths with any energies, couplings and offset."""

    def __init__(self, omega: Array, delta: Blockwise, counts: Array | None = None) -> None:
        # The Pick matrix has no row for ω = 0. Leaving out a frequency can only lower a bound.
        used = slice(int(omega[0] == 0), None)
        roots = np.ones(len(omega)) if counts is None else np.sqrt(counts)
        omega, roots, values = omega[used], roots[used], roots[used, None] * delta.values[used]
        self.unit, self.scale = float(omega[0]), norm(values) or 1.0
        nodes, roots, values, self.floor = compress(omega / self.unit, roots, values / self.scale)
        self.margin = COMPRESSION if len(nodes) < len(omega) else DATA_ROUNDING
        parts = delta.like(values / roots[:, None]).parts()
        sizes = sorted({part.shape[-1] for part in parts})
        stacks = [np.stack([part for part in parts if part.shape[-1] == size], axis=1) for size in sizes]
        self.witnesses = Witnesses(nodes, roots, stacks)
        self._proven = [np.zeros(1)]

    def distance(self, count: int, guide: Bath) -> float:
        """For at most `count` sites. The search starts from the energies of `guide`, a good bath."""
        orbitals = max(int(np.linalg.matrix_rank(guide.couplings)), 1)
        most = min(MOST_ROWS, len(self.witnesses.nodes))
        for rows in sorted({min(count // orbitals + extra, most) for extra in EXTRA_ROWS}):
            self._climb(self._start(guide.energies / self.unit, rows), count)
        return self._known(count)

    def least_sites(self, distance: float, guide: Bath) -> int:
        """No bath with fewer sites comes within `distance`. Past the limit on sites if none does."""
        unproven, stride = guide.nbath, 1
        while True:
            counts = range(max(map(len, self._proven)))
            least = next((each for each in counts if self._known(each) <= distance), LIMITS["sites"] + 1)
            if least >= unproven:
                return least
            count = max(unproven - stride, (least + unproven) // 2)
            if self.distance(count, guide) <= distance:
                unproven, stride = count, 2 * stride

    def _known(self, count: int) -> float:
        best = max(float(each[min(count, len(each) - 1)]) for each in self._proven)
        return self.scale * max((best**2 + self.floor) ** 0.5 * (1 - OWN_ROUNDING) - self.margin, 0.0)

    def _start(self, energies: Array, rows: int) -> Array:
        """The span of the kernels of `rows` poles that lie as `energies` do, whitened with C."""
        witnesses = self.witnesses
        places = np.arcsinh(np.sort(energies))
        poles = np.sinh(np.quantile(places, np.linspace(0, 1, rows)) + 0.1 * np.linspace(-1, 1, rows))
        kernel = witnesses.roots / (1j * witnesses.nodes - poles[:, None])
        witness = dagger(np.linalg.qr(kernel.T)[0]) * witnesses.roots
        values, vectors = np.linalg.eigh(witness @ witnesses.cauchy @ dagger(witness))
        return dagger(vectors) @ witness / np.sqrt(np.maximum(values, 1e-16 * values[-1]))[:, None]

    def _climb(self, witness: Array, count: int) -> None:
        from scipy.optimize import minimize

        witnesses, rows = self.witnesses, len(witness)
        work = sum(stack.shape[1] * (rows * stack.shape[-1]) ** 3 for stack in witnesses.stacks)
        steps = int(np.clip(WORK / work, 1, STEPS))

        def loss(change: Array, origin: Array, basis: Array, power: int) -> tuple[float, Array]:
            tick()
            merit, gradient = witnesses.merit(origin + _rows(change, rows) @ basis, count, power)
            return -merit, -(gradient @ basis.T).ravel().view(float)

        for power in POWERS:
            basis, limits = FIRST_STEP * witnesses.metric(witness), {"maxiter": steps, "maxfun": 2 * steps}
            found = minimize(
                loss, np.zeros(2 * witness.size), (witness, basis, power), "L-BFGS-B", True, options=limits
            )
            witness = witness + _rows(found.x, rows) @ basis
            self._proven.append(witnesses.distances(witness))


def _rows(numbers: Array, rows: int) -> Array:
    return np.ascontiguousarray(numbers).view(complex).reshape(rows, -1)
