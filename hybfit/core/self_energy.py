"""The cost on the self-energy, and the estimate of how wrong a solver's Σ will be.

For a block of n orbitals with the level h, ω₀ the lowest frequency, β = π/ω₀, and nW² the total weight of Δ:

    ε      = h − tr[h + Re Δ(iω₀)] / n        the level, moved into resonance with the Fermi energy
    𝒢(z)   = [z − ε − Δ(z)]⁻¹
    Σ₂(τ)  = 𝒢 𝒢′ 𝒢 + 𝒢′ tr 𝒢²                with 𝒢 = 𝒢(τ) and 𝒢′ = 𝒢(β − τ)
    ρ      = 𝒢(β), with the level at ε and at ε ± 2W

    cost = ‖δΣ₂‖²/‖Σ₂‖² + 0.15² ‖δ𝒢‖²/‖𝒢‖² + 6² ‖δρ‖²/n + 0.5² [δ ln tr Im Σ₂(iω₀)]²

δ is the difference between bath and data, and the norms of Σ₂ and 𝒢 run over frequency with the weight 1/ω.
Σ₂ is of second order in an interaction whose strength drops out, and the last term holds the quasiparticle
weight. ρ holds the filling and, at ε ± 2W where the Hubbard bands lie, the double occupancy. The estimate is
0.8 √cost.

Only a metal is pinned to resonance. Where Δ has a gap, ε gains 0.75 W Re Δ(iω₀) / max |Δ|, which stands for
the mean field of an antiferromagnet or a superconductor, and vanishes in a symmetric Mott insulator.

Data and bath take the same way: Δ is averaged over a few bins of the data's frequencies, and fixed matrices
take 𝒢 from there to τ, and Σ₂ back. So the data need no fit, and an exact bath costs nothing on any grid.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, dagger, hermitian_part, imaginary_part, norm, outer, pack, unpack

# These numbers were chosen on other models than the set `test` of benchmarks/physics_models.py.
GREEN_WEIGHT = 0.15
DENSITY_WEIGHT = 6.0
SLOPE_WEIGHT = 0.5
# The levels of the density matrices, from resonance and in units of W.
SHIFTS = np.array([0.0, -2.0, 2.0])
# The mean field of an ordered state, in units of W.
ORDERING_FIELD = 0.75
ESTIMATE_FACTOR = 0.8

# The step of frequencies, times and poles on a logarithmic scale, and the ridge of the transforms between
# them. Together they give an accuracy of about 1e-3.
STEP = 0.5
RIDGE = 1e-4
# A bin averages the noise of at most this many frequencies.
BIN_POINTS = 16


class SelfEnergyCost:
    """The cost for one block, as a sum of squares.

    `omega` rises, and `delta` has the shape (frequencies, n, n) and no constant part. Without a `level`, the
    orbitals count as degenerate. In Nambu space, `charge` is the matrix that is 1 for particles and −1 for
    holes. A bath is given as `energies` (sites,) and `couplings` (sites, n).
    """

    def __init__(
        self, omega: Array, delta: Array, level: Array | None = None, charge: Array | None = None
    ) -> None:
        self.size = size = delta.shape[-1]
        self._bins = bins = _bins(np.asarray(omega, float).tobytes())
        data = bins.average(delta[bins.chosen])
        level = np.zeros((size, size)) if level is None else level
        charge = np.eye(size) if charge is None else charge
        # ω Im Δ tends to the total weight, the square of the typical coupling. The median keeps noise out.
        rates = -np.trace(data, axis1=1, axis2=2).imag / size
        weights = np.sort(abs(bins.centres * rates)[-5:])
        coupling = np.sqrt(weights[len(weights) // 2])
        level = level - np.vdot(charge, level + data[0]).real / size * charge
        if gappedness := _gappedness(bins.centres, rates, coupling):
            largest = np.linalg.norm(data, axis=(1, 2)).max() / np.sqrt(size)
            level = level + gappedness * ORDERING_FIELD * coupling * hermitian_part(data[0]) / largest
        self._levels = level + coupling * SHIFTS[:, None, None] * charge

        # The poles of the transforms reach far past those of 𝒢, as far as floating point allows.
        top = min(max(60 * (coupling + norm(level)) / bins.lowest, 100), 1e14)
        self._grid = grid = _grid(tuple(bins.centres / bins.lowest), int(np.arcsinh(top) / STEP))
        # Past the last frequency the data say nothing, so their tail serves for every bath as well.
        above = bins.lowest * grid.nodes[len(data) :]
        decay = (bins.centres[-1] / above)[:, None, None]
        tail = decay**2 * hermitian_part(data[-1]) + 1j * decay * imaginary_part(data[-1])
        to_times = bins.lowest * grid.to_times
        self._to_times = to_times[:, : len(data)]
        self._from_tail = _real_product(to_times[:, len(data) :], _packed(_green(above, level, tail)))

        self._data_green = _packed(_green(bins.centres, self._levels[:, None], data))
        self._data_sigma = _second_order(self._in_time(self._data_green[0]))
        self._sigma_rows = grid.norm_rows / norm(grid.norm_rows @ self._data_sigma)
        cells = np.sqrt(np.gradient(grid.nodes) / grid.nodes)[: len(data)]
        self._green_weights = GREEN_WEIGHT * cells / norm(cells[:, None] * self._data_green[0])
        # ρ − ½ = [𝒢(β) − 𝒢(0)] / 2 treats particles and holes alike, even where the grid is cut off.
        self._density_row = DENSITY_WEIGHT / np.sqrt(size) * (self._to_times[-1] - self._to_times[0]) / 2

    def residual(self, energies: Array, couplings: Array) -> Array:
        """The real vector whose squared norm is the cost."""
        green = _packed(_green(self._bins.centres, self._levels[:, None], self._delta(energies, couplings)))
        sigma = _second_order(self._in_time(green[0]))
        d_sigma, d_green = sigma - self._data_sigma, green - self._data_green
        d_slope = np.log(abs(self._slope(sigma) / self._slope(self._data_sigma)))
        return np.append(self._linear_terms(d_sigma[:, None], d_green[:, :, None]), SLOPE_WEIGHT * d_slope)

    def jacobian(self, energies: Array, couplings: Array) -> Array:
        """The derivatives of the residual, one column for each parameter.

        The columns are the energies, then `couplings.real.ravel()`, and then `couplings.imag.ravel()` if the
        array of couplings is complex.
        """
        green = _green(self._bins.centres, self._levels[:, None], self._delta(energies, couplings))
        in_time = self._in_time(_packed(green[0]))
        # Each step is found for the n² unit matrices, and then applied to all parameters at once.
        units = unpack(np.eye(self.size**2), real=False)
        kernels, residues = self._delta_changes(energies, couplings)
        response = _packed(_sandwich(green, units, green))
        d_green = kernels[:, :, None] * (residues @ response.view(float)).view(complex)
        d_time = _real_product(self._to_times, d_green[0])
        by_own, by_mirrored = _second_order_response(in_time, units)
        d_sigma = d_time @ by_own + d_time[::-1] @ by_mirrored
        d_slope = self._slope(d_sigma) / self._slope(_second_order(in_time))
        return np.column_stack([self._linear_terms(d_sigma, d_green), SLOPE_WEIGHT * d_slope]).T

    def estimate(self, energies: Array, couplings: Array) -> float:
        """The relative error that a solver's Σ is likely to have with this bath."""
        return ESTIMATE_FACTOR * norm(self.residual(energies, couplings))

    def self_energies(self, energies: Array, couplings: Array) -> tuple[Array, Array, Array]:
        """Some Matsubara frequencies, and Σ₂ of the data and of the bath, of shape (frequencies, n, n).

        Σ₂ is scaled so that for one orbital U² Σ₂ is the second order of the Hubbard interaction.
        """
        green = _green(self._bins.centres, self._levels[0], self._delta(energies, couplings))
        transform = self._grid.to_matsubara / self._bins.lowest / (self.size + 1)
        data, bath = (
            np.tensordot(transform, unpack(sigma, real=False), 1)
            for sigma in (self._data_sigma, _second_order(self._in_time(_packed(green))))
        )
        return self._bins.lowest * self._grid.matsubara, data, bath

    def _delta(self, energies: Array, couplings: Array) -> Array:
        """The bath's Δ in each bin."""
        kernel = self._bins.average(1 / (1j * self._bins.omega[:, None] - energies))
        return np.asarray((kernel[:, None] * couplings.T) @ couplings.conj())

    def _delta_changes(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        """Each parameter changes Δ by a kernel (bins, parameters) times a packed residue (parameters, n²)."""
        poles = 1 / (1j * self._bins.omega[:, None] - energies)
        kernel = self._bins.average(poles).repeat(self.size, axis=1)
        half = np.einsum("ai,lj->laij", np.eye(self.size), couplings.conj()).reshape(-1, self.size, self.size)
        kernels, residues = [self._bins.average(poles**2), kernel], [outer(couplings), half + dagger(half)]
        if np.iscomplexobj(couplings):
            kernels.append(kernel)
            residues.append(1j * (half - dagger(half)))
        return np.hstack(kernels), pack(np.concatenate(residues))

    def _in_time(self, green: Array) -> Array:
        """𝒢(τ) of shape (times, n, n), from packed values in the bins."""
        return unpack(self._from_tail + _real_product(self._to_times, green), real=self.size == 1)

    def _linear_terms(self, sigma: Array, green: Array) -> Array:
        """All terms but the last, one row for each of several packed changes of Σ₂ and 𝒢.

        `sigma` has the shape (times, changes, n²), and `green` (levels, bins, changes, n²).
        """
        count = sigma.shape[1]
        weighted = self._green_weights[:, None] * green[0].reshape(len(green[0]), -1)
        densities = (self._density_row @ green.reshape(*green.shape[:2], -1)).real
        terms = [self._sigma_rows @ sigma.reshape(len(sigma), -1), weighted.real, weighted.imag, densities]
        return np.concatenate(terms).reshape(-1, count, self.size**2).swapaxes(0, 1).reshape(count, -1)

    def _slope(self, sigma: Array) -> Array:
        """tr Im Σ₂(iω₀), from packed values with the time first."""
        return np.asarray(self._grid.to_matsubara[0].imag @ sigma[..., :: self.size + 1].sum(axis=-1))


def _gappedness(omega: Array, rates: Array, coupling: float) -> float:
    """0 for a metal and 1 for a gap, from the `rates` −Im Δ, which within a gap grow as ω."""
    # A far smaller gap is the spacing of the levels of a finite bath.
    probe = max(omega[0], coupling / 20)
    lower, upper = np.interp([probe, 3 * probe], omega, rates)
    # The ratio is 1/3 within a gap, and 1 or more in a metal. Between 0.5 and 0.8 the result passes smoothly.
    return float(np.clip((0.8 - lower / upper) / 0.3, 0, 1)) if upper > 0 else 0.0


def _green(omega: Array, level: Array, delta: Array) -> Array:
    inverse = 1j * omega[:, None, None] * np.eye(delta.shape[-1]) - level - delta
    return np.asarray(1 / inverse if delta.shape[-1] == 1 else np.linalg.inv(inverse))


def _second_order(green: Array) -> Array:
    """Σ₂(τ), packed, from 𝒢(τ)."""
    return pack(green @ green[::-1] @ green + green[::-1] * _trace_of_square(green))


def _second_order_response(green: Array, units: Array) -> tuple[Array, Array]:
    """How Σ₂(τ) follows each unit matrix in 𝒢(τ), and in 𝒢(β − τ). Both have the shape (times, n², n²)."""
    half = (units.reshape(-1, green.shape[-1]) @ (green[::-1] @ green)).reshape(-1, *units.shape)
    by_own = pack(half + dagger(half)) + 2 * pack(green)[:, :, None] * pack(green[::-1])[:, None]
    by_mirrored = pack(_sandwich(green, units, green)) + _trace_of_square(green) * np.eye(len(units))
    return by_own, by_mirrored


def _trace_of_square(hermitian: Array) -> Array:
    return np.asarray((abs(hermitian) ** 2).sum(axis=(1, 2), keepdims=True))


def _sandwich(left: Array, units: Array, right: Array) -> Array:
    """left @ unit @ right for two stacks and every unit, as one large product, which is faster."""
    size = units.shape[-1]
    both = left.swapaxes(-1, -2)[..., :, None, :, None] * right[..., None, :, None, :]
    product = units.reshape(-1, size**2) @ both.reshape(*left.shape[:-2], size**2, size**2)
    return np.asarray(product.reshape(*left.shape[:-2], *units.shape))


def _packed(matrices: Array) -> Array:
    """pack(A) + i pack(B) for each matrix A + iB, with A and B Hermitian."""
    mixed = (0.5 - 0.5j) * matrices + (0.5 + 0.5j) * matrices.swapaxes(-1, -2)
    return np.asarray(mixed.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2))


def _real_product(matrix: Array, values: Array) -> Array:
    """Re(matrix @ values) along the first axis of the values, without the work for the imaginary part."""
    flat = values.reshape(len(values), -1)
    product = np.concatenate([matrix.real, -matrix.imag], axis=1) @ np.concatenate([flat.real, flat.imag])
    return np.asarray(product.reshape(len(matrix), *values.shape[1:]))


class _Bins(NamedTuple):
    """The data's frequencies, in bins of equal width on a logarithmic scale."""

    lowest: float  # ω₀, which has a bin of its own
    chosen: Array  # the indices of the frequencies that are used
    omega: Array  # those frequencies
    centres: Array
    weights: Array  # of shape (bins, chosen)

    def average(self, values: Array) -> Array:
        flat = np.ascontiguousarray(values, complex).reshape(len(values), -1)
        averages = (self.weights @ flat.view(float)).view(complex)
        return np.asarray(averages.reshape(len(self.weights), *values.shape[1:]))


@lru_cache(maxsize=4)
def _bins(frequencies: bytes) -> _Bins:
    omega = np.frombuffer(frequencies)
    # A frequency that is much closer to zero than to the next one tells no temperature, and is left out.
    first = int(len(omega) > 1 and 8 * omega[0] < omega[1])
    labels = np.ceil(np.log(omega[first:] / omega[first]) / STEP)
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    counts = np.diff(starts, append=len(labels))
    # A full bin keeps every second frequency, or every third, and so on.
    places, strides = np.arange(len(labels)) - starts.repeat(counts), np.ceil(counts / BIN_POINTS)
    chosen = np.flatnonzero(places % strides.repeat(counts) == 0)
    belongs = labels[starts, None] == labels[chosen]
    weights, used = belongs / belongs.sum(axis=1, keepdims=True), omega[first + chosen]
    # These centres are exact for a Δ that falls as 1/ω.
    return _Bins(float(omega[first]), first + chosen, used, 1 / (weights @ (1 / used)), weights)


class _Grid(NamedTuple):
    """Transforms between frequency and time, through a least-squares expansion in fixed real poles.

    The unit of energy is ω₀. The times lie symmetrically in [0, β], and 𝒢(τ) is positive.
    """

    nodes: Array  # the centres of the bins, and more frequencies above them
    to_times: Array  # 𝒢(τ) = Re(to_times @ 𝒢(nodes))
    matsubara: Array
    to_matsubara: Array  # Σ(matsubara) = to_matsubara @ Σ(τ)
    norm_rows: Array  # the norm of `norm_rows @ Σ(τ)` is that of Σ(iω) with the weight 1/ω


@lru_cache(maxsize=16)
def _grid(centres: tuple[float, ...], count: int) -> _Grid:
    """For `count` poles on either side of zero."""
    positions = STEP * np.arange(-count, count + 1)
    # With these sizes, a pole of any energy counts alike in the ridge.
    poles, sizes = np.sinh(positions), np.sqrt(np.cosh(positions))
    beta, top = np.pi, poles[-1]

    early = np.append(0, beta / 2 * np.exp(-STEP * np.arange(count + 3, -1, -1)))
    times = np.append(early, beta - early[-2::-1])
    decay = np.exp(-early[:, None] * poles - np.logaddexp(0, -beta * poles))
    in_time = sizes * np.vstack([decay, decay[-2::-1, ::-1]])

    steps_above = max(np.log(20 * top / centres[-1]) / STEP, 2)
    nodes = np.append(centres, centres[-1] * np.exp(STEP * np.arange(1, steps_above)))
    on_nodes = sizes / (1j * nodes[:, None] - poles)
    inverse = _ridge_inverse(np.vstack([on_nodes.real, on_nodes.imag]), np.sqrt(np.append(nodes, nodes)))
    to_times = in_time @ (inverse[:, : len(nodes)] - 1j * inverse[:, len(nodes) :])

    index = np.array(
        sorted({round(value) - 1 for value in (top / 4) ** np.linspace(0, 1, 2 * count // 3 + 2)})
    )
    matsubara = 2.0 * index + 1
    from_times = _ridge_inverse(in_time, np.sqrt(np.gradient(times)))
    to_matsubara = sizes / (1j * matsubara[:, None] - poles) @ from_times
    weighted = np.sqrt(np.gradient(index) / matsubara)[:, None] * to_matsubara
    return _Grid(nodes, to_times, matsubara, to_matsubara, np.vstack([weighted.real, weighted.imag]))


def _ridge_inverse(matrix: Array, row_weights: Array) -> Array:
    """The map from values to the coefficients of the columns that fit them."""
    weighted = row_weights[:, None] * matrix
    gram = weighted.T @ weighted + RIDGE**2 * np.eye(matrix.shape[1])
    return np.asarray(np.linalg.solve(gram, weighted.T * row_weights))
