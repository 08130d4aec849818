"""The cost on the self-energy, and the estimate of how wrong a solver's Σ will be.

For a block of n orbitals with the level h, and ω₀ the lowest frequency:

    ε      = h − tr[h + Re Δ(iω₀)] / n          the level, moved into resonance with the Fermi energy
    𝒢(z)   = [z − ε − Δ(z)]⁻¹
    Σ₂(τ)  = 𝒢(τ) tr[𝒢(τ) 𝒢(β − τ)]             second order in the interaction, whose strength drops out

    cost = ‖δΣ₂‖²/‖Σ₂‖² + 0.2² ‖δ𝒢‖²/‖𝒢‖² + ‖δρ‖²/n + ln²[tr Im Σ₂(iω₀) of the bath over that of the data]

δ is the difference between bath and data, ρ = 2𝒢(β) is the density matrix, and the norms run over the
Matsubara frequencies of β = π/ω₀ with the weight 1/ω.

Data and bath take the same way: Δ is averaged over a few bins of the data's frequencies, and fixed matrices
take 𝒢 from there to τ, and Σ₂ back. So the data need no fit, and an exact bath costs nothing on any grid.
"""

from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, hermitian_part, imaginary_part, norm, unpack

GREEN_WEIGHT = 0.2

# The step of frequencies, times and poles on a logarithmic scale, and the ridge of the transforms between
# them. Together they give an accuracy of about 1e-3.
STEP = 0.35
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
        self._bins = bins = _Bins.of(omega)
        data = bins.average(delta[bins.chosen])
        level = np.zeros((size, size)) if level is None else level
        charge = np.eye(size) if charge is None else charge
        shift = np.vdot(charge, level + hermitian_part(data[0])).real / size
        self._level = level - shift * charge

        width = norm(self._level) + np.sqrt((bins.centres * np.linalg.norm(data, axis=(1, 2))).max())
        self._grid = grid = _Grid.of(bins.lowest, bins.centres, width)
        # Past the last frequency the data say nothing, so their tail serves for every bath as well.
        decay = (bins.centres[-1] / grid.nodes[len(data) :])[:, None, None]
        tail = decay**2 * hermitian_part(data[-1]) + 1j * decay * imaginary_part(data[-1])
        green = _packed(self._green(grid.nodes, np.concatenate([data, tail])))
        self._to_times = grid.to_times[:, : len(data)]
        self._from_tail = _real_product(grid.to_times[:, len(data) :], green[len(data) :])

        self._data_green = self._from_tail + _real_product(self._to_times, green[: len(data)])
        self._data_sigma = _second_order(self._data_green)
        self._trace = np.eye(size).ravel()
        self._data_slope = self._slope(self._data_sigma)
        self._sigma_rows = grid.norm_rows / norm(grid.norm_rows @ self._data_sigma)
        green_rows = GREEN_WEIGHT * grid.norm_rows / norm(grid.norm_rows @ self._data_green)
        density_row = 2 / np.sqrt(size) * np.eye(len(self._data_green))[-1]
        self._green_rows = np.vstack([green_rows, density_row])

    def residual(self, energies: Array, couplings: Array) -> Array:
        """The real vector whose squared norm is the cost."""
        green = self._in_time(self._bath_green(energies, couplings))
        sigma = _second_order(green)
        return np.concatenate(
            [
                (self._sigma_rows @ (sigma - self._data_sigma)).ravel(),
                (self._green_rows @ (green - self._data_green)).ravel(),
                [np.log(abs(self._slope(sigma) / self._data_slope))],
            ]
        )

    def jacobian(self, energies: Array, couplings: Array) -> Array:
        """The derivatives of the residual, one column for each parameter.

        The columns are the energies, then `couplings.real.ravel()`, and then `couplings.imag.ravel()` if the
        array of couplings is complex.
        """
        on_nodes = self._bath_green(energies, couplings)
        green = self._in_time(on_nodes)
        # The changes have the shape (times, parameters, n²).
        d_green = _real_product(self._to_times, self._green_changes(on_nodes, energies, couplings))
        half = d_green @ green[::-1, :, None]
        d_sigma = d_green * _bubble(green)[:, None, None] + green[:, None] * (half + half[::-1])
        d_slope = self._slope(d_sigma) / self._slope(_second_order(green))
        parts = [np.tensordot(self._sigma_rows, d_sigma, 1), np.tensordot(self._green_rows, d_green, 1)]
        return np.vstack([*(part.swapaxes(1, 2).reshape(-1, len(d_slope)) for part in parts), d_slope])

    def estimate(self, energies: Array, couplings: Array) -> float:
        """The relative error that a solver's Σ is likely to have with this bath."""
        sigma = _second_order(self._in_time(self._bath_green(energies, couplings)))
        slope = np.log(abs(self._slope(sigma) / self._data_slope))
        return max(norm(self._sigma_rows @ (sigma - self._data_sigma)), float(abs(slope)))

    def self_energies(self, energies: Array, couplings: Array) -> tuple[Array, Array, Array]:
        """Some Matsubara frequencies, and Σ₂ of the data and of the bath, of shape (frequencies, n, n)."""
        sigma = _second_order(self._in_time(self._bath_green(energies, couplings)))
        data, bath = (
            np.tensordot(self._grid.to_matsubara, unpack(values, real=False), 1)
            for values in (self._data_sigma, sigma)
        )
        return self._grid.matsubara, data, bath

    def _green(self, omega: Array, delta: Array) -> Array:
        return np.linalg.inv(1j * omega[:, None, None] * np.eye(self.size) - self._level - delta)

    def _bath_green(self, energies: Array, couplings: Array) -> Array:
        """𝒢 at the centres of the bins."""
        kernel = self._bins.average(1 / (1j * self._bins.omega[:, None] - energies))
        return self._green(self._bins.centres, (kernel[:, None] * couplings.T) @ couplings.conj())

    def _in_time(self, green: Array) -> Array:
        return self._from_tail + _real_product(self._to_times, _packed(green))

    def _slope(self, sigma: Array) -> Array:
        """tr Im Σ₂(iω₀), which sets the quasiparticle weight."""
        return np.asarray(self._grid.to_matsubara[0].imag @ (sigma @ self._trace))

    def _green_changes(self, green: Array, energies: Array, couplings: Array) -> Array:
        """δ𝒢 = 𝒢 δΔ 𝒢 for each parameter, packed, of shape (bins, parameters, n²)."""
        poles = 1 / (1j * self._bins.omega[:, None] - energies)
        kernel, kernel_slope = self._bins.average(poles)[:, :, None], self._bins.average(poles**2)[:, :, None]
        transposed = green.swapaxes(1, 2)
        left, right = couplings @ transposed, couplings.conj() @ green
        by_energy = (kernel_slope * left)[..., :, None] * right[..., None, :]
        # With the axes (bin, site, orbital of the coupling, row, column).
        by_coupling = transposed[:, None, :, :, None] * (kernel * right)[:, :, None, None, :]
        by_conjugate = (kernel * left)[:, :, None, :, None] * green[:, None, :, None, :]
        changes = [by_energy, by_coupling + by_conjugate]
        if np.iscomplexobj(couplings):
            changes.append(1j * (by_coupling - by_conjugate))
        shape = len(green), -1, self.size, self.size
        return _packed(np.concatenate([change.reshape(shape) for change in changes], axis=1))


def _bubble(green: Array) -> Array:
    """tr[𝒢(τ) 𝒢(β − τ)], from 𝒢 packed as (times, n²)."""
    return np.asarray((green * green[::-1]).sum(axis=1))


def _second_order(green: Array) -> Array:
    return np.asarray(green * _bubble(green)[:, None])


def _packed(matrices: Array) -> Array:
    """pack(A) + i pack(B) for each matrix A + iB, with A and B Hermitian."""
    mixed = (0.5 - 0.5j) * matrices + (0.5 + 0.5j) * matrices.swapaxes(-1, -2)
    return np.asarray(mixed.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2))


def _real_product(matrix: Array, values: Array) -> Array:
    """Re(matrix @ values) along the first axis of the values, without the work for the imaginary part."""
    flat = values.reshape(len(values), -1)
    product = np.hstack([matrix.real, -matrix.imag]) @ np.vstack([flat.real, flat.imag])
    return np.asarray(product.reshape(len(matrix), *values.shape[1:]))


class _Bins(NamedTuple):
    """The data's frequencies, in bins of equal width on a logarithmic scale."""

    lowest: float  # ω₀
    chosen: Array  # the indices of the frequencies that are used
    omega: Array  # those frequencies
    centres: Array
    weights: Array  # of shape (bins, chosen)

    @classmethod
    def of(cls, omega: Array) -> "_Bins":
        # A frequency that is much closer to zero than to the next one tells no temperature, and is left out.
        is_isolated = 8 * omega[:-1] < omega[1:]
        first = int(len(omega) > 1 and is_isolated[0])
        labels = np.ceil(np.log(omega[first:] / omega[first]) / STEP)
        _, starts, counts = np.unique(labels, return_index=True, return_counts=True)
        strides = -(-counts // BIN_POINTS)
        members = [first + np.arange(s, s + c, k) for s, c, k in zip(starts, counts, strides, strict=True)]
        chosen = np.concatenate(members)
        belongs = labels[starts, None] == labels[chosen - first]
        # These weights and centres are exact for a constant Δ and for one that falls as 1/ω.
        weights = belongs / belongs.sum(axis=1, keepdims=True)
        return cls(float(omega[first]), chosen, omega[chosen], 1 / (weights @ (1 / omega[chosen])), weights)

    def average(self, values: Array) -> Array:
        flat = np.ascontiguousarray(values, complex).reshape(len(values), -1)
        return np.asarray((self.weights @ flat.view(float)).view(complex).reshape(-1, *values.shape[1:]))


class _Grid(NamedTuple):
    """Transforms between frequency and time, through a least-squares expansion in fixed real poles.

    The times lie symmetrically in [0, β], and functions of them have the sign that makes 𝒢(τ) positive.
    """

    nodes: Array  # the centres of the bins, and more frequencies above them
    to_times: Array  # 𝒢(τ) = Re(to_times @ 𝒢(nodes))
    matsubara: Array
    to_matsubara: Array  # Σ(matsubara) = to_matsubara @ Σ(τ)
    norm_rows: Array  # the norm of `norm_rows @ Σ(τ)` is that of Σ(iω) with the weight 1/ω

    @classmethod
    def of(cls, lowest: float, centres: Array, width: float) -> "_Grid":
        beta, top = np.pi / lowest, 2 * max(centres[-1], 30 * width)
        count = int(np.arcsinh(top / lowest) / STEP)
        positions = STEP * np.arange(-count, count + 1)
        poles, sizes = lowest * np.sinh(positions), np.sqrt(lowest * np.cosh(positions))

        early = np.r_[0, beta / 2 * np.exp(-STEP * np.arange(count + 6, 0, -1))]
        times = np.r_[early, beta / 2, beta - early[::-1]]
        decay = np.exp(-early[:, None] * poles - np.logaddexp(0, -beta * poles))
        middle = np.exp(-np.logaddexp(beta * poles / 2, -beta * poles / 2))
        in_time = sizes * np.vstack([decay, middle, decay[::-1, ::-1]])

        above = centres[-1] * np.exp(STEP * np.arange(1, np.log(20 * top / centres[-1]) / STEP))
        nodes = np.r_[centres, above]
        on_nodes = sizes / (1j * nodes[:, None] - poles)
        inverse = _ridge_inverse(np.vstack([on_nodes.real, on_nodes.imag]), np.sqrt(np.r_[nodes, nodes]))
        to_times = in_time @ (inverse[:, : len(nodes)] - 1j * inverse[:, len(nodes) :])

        index = np.unique(np.geomspace(1, top / lowest / 8, count // 2 + 4).round()) - 1
        matsubara = (2 * index + 1) * lowest
        from_times = _ridge_inverse(in_time, np.sqrt(np.gradient(times)))
        to_matsubara = sizes / (1j * matsubara[:, None] - poles) @ from_times
        weighted = np.sqrt(np.gradient(index) / matsubara)[:, None] * to_matsubara
        return cls(nodes, to_times, matsubara, to_matsubara, np.vstack([weighted.real, weighted.imag]))


def _ridge_inverse(matrix: Array, row_weights: Array) -> Array:
    """The map from values to the coefficients of the columns that fit them."""
    weighted = row_weights[:, None] * matrix
    gram = weighted.T @ weighted + RIDGE**2 * np.eye(matrix.shape[1])
    return np.asarray(np.linalg.solve(gram, weighted.T * row_weights))
