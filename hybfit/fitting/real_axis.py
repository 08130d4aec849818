"""Real-axis data as a fit needs them: at its broadening, within its window, and on few nodes.

Tails. A broadened spectrum has Lorentzian tails beyond the ends of its mesh, with up to a percent of its
weight. A fit on both axes needs them to many digits, or else its two sets of data contradict each other. Im Δ
near one end hardly fixes them, but Δ itself near both ends does: there it is a sum of poles further inside.

Nodes. Every kernel 1 / (ω + iB − ε) is analytic within B of the line. So a sum over points h apart has an
error of the order exp(−2πB/h), and a finer mesh adds nothing. The nodes are frequencies of the data
themselves, on which an exact bath stays exact.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.cauchy import cauchy_integral, fast_cauchy_integral
from hybfit.core.hybridization import Hybridization, RealAxisData
from hybfit.core.limits import check_limit
from hybfit.core.samples import RealAxisSamples, Reference
from hybfit.core.spectrum import SpectralDensity
from hybfit.errors import InputError, Remedy
from hybfit.fitting.constraints import Structure
from hybfit.fitting.options import Options
from hybfit.fitting.problem import Line
from hybfit.symmetry.operations import ROUNDING, Operation

# For both axes, the relative error on the imaginary one counts this many times as much as that on the real.
IMAGINARY_FACTOR = 10.0
# Beside the real axis, the imaginary frequencies start at this many η by default. A lower one is all but a
# point of the line, which would count a hundred times.
LOWEST_IMAGINARY = 2.0
# A broadening or a window's edge may miss that of the data by this share, as when it is typed in.
TYPED_RTOL = 1e-6
# A window that changes Δ(iω) by less than this share leaves out only tails, and Δ(iω) stays whole.
OUTSIDE_SHARE = 0.02
# Two frequencies are the least that have a spacing.
LEAST_FREQUENCIES = 2


def check_options(data: Hybridization, options: Options) -> None:
    """Refuse what the data cannot answer."""
    if data.real_axis is None:
        _refuse_real_axis(options)
        return
    eta = data.real_axis.eta
    if options.broadening is not None and options.broadening < eta * (1 - TYPED_RTOL):
        raise InputError(
            f"{spell('broadening', options.broadening)} lies under the η = {eta:g} of the data, and to "
            "sharpen them would be analytic continuation",
            Remedy.increase("broadening", note=f"to {eta:g} or more"),
            code="invalid-option",
        )
    if options.axis != "imaginary" and not eta and options.broadening is None:
        raise InputError(
            f"{spell('axis', options.axis)} needs a broadening, since a bath has poles on the real axis, and "
            "the data have none that is known",
            Remedy.use(broadening=...),
            Remedy.use("if the data are broadened", eta=...),
            code="missing-option",
        )
    if options.axis == "imaginary" and options.window is not None:
        raise InputError(
            f"{spell('window')} picks real frequencies, but the fit is on the imaginary axis",
            Remedy.use(axis="real"),
            Remedy.use(axis="both"),
            Remedy.leave_out("window"),
            code="conflicting-options",
        )


def _refuse_real_axis(options: Options) -> None:
    for option in ("axis", "broadening", "window"):
        if option in options.user.given:
            named = spell("axis", options.axis) if option == "axis" else spell(option)
            raise InputError(
                f"{named} needs real-axis data. These are on the imaginary axis, and to take them to the "
                "real one would be analytic continuation",
                Remedy.leave_out(option),
                code="conflicting-options",
            )


def above_broadening(grid: Array, kept: Array, eta: float, options: Options) -> Array:
    """The mask `kept` without the imaginary frequencies that lie under the line of the data, or near it."""
    if eta:
        kept = kept & (grid > eta)
    if not kept.any():
        raise InputError(
            f"every imaginary frequency that is left lies under the η = {eta:g} of the data",
            Remedy.increase("wmax"),
            code="invalid-option",
        )
    clear_of_line = kept & (grid >= LOWEST_IMAGINARY * eta * (1 - TYPED_RTOL))
    if options.axis != "imaginary" and options.wmin is None and options.grid is None and clear_of_line.any():
        return clear_of_line
    return kept


def with_real_axis(reference: Reference, data: Hybridization, options: Options) -> Reference:
    """`reference` with the real-axis data, if there are any.

    For a fit on the real axis, Δ(iω) is taken anew where Re Δ shows better tails than the reader has found.
    """
    source = data.real_axis
    if source is None:
        return reference
    broadening = max(options.broadening or 0.0, source.eta)
    is_broadened = broadening > source.eta * (1 + TYPED_RTOL)
    omega = source.omega
    if is_broadened and not source.eta:
        # Such a spectrum is linear between its points, however few they are.
        omega = _subdivided(omega, WIDEST_STEP * broadening, options.window)
    omega = omega[_in_window(omega, options.window)]
    if len(omega) < LEAST_FREQUENCIES:
        raise InputError(
            f"{spell('window')} leaves {len(omega)} of the real frequencies, which run from "
            f"{source.omega[0]:g} to {source.omega[-1]:g}",
            code="invalid-option",
        )
    inside = _in_window(source.omega, options.window)
    line = sharpest = RealAxisSamples(source.omega[inside], source.values[inside], source.eta)
    if is_broadened or options.axis != "imaginary":
        spectrum = ContinuedSpectrum(source)
        if is_broadened:
            line = RealAxisSamples(omega, spectrum(omega + 1j * broadening), broadening)
        if spectrum.has_own_tails and options.axis != "imaginary":
            reference = replace(reference, delta=spectrum.at_imaginary(reference.omega))
        if options.axis == "both" and options.window is not None:
            reference = _of_window(reference, spectrum.of_window(omega, reference.omega))
    if len(sharpest.omega) < LEAST_FREQUENCIES:
        sharpest = line
    return replace(reference, real_axis=line, sharpest=sharpest, axis=options.axis)


def _of_window(reference: Reference, within: Blockwise) -> Reference:
    """Sites in a window cannot follow the Δ(iω) of bands outside, so they are held against that `within`."""
    whole = reference.delta.values
    varying = whole - reference.delta[-1:].hermitian_part().values
    if norm(within.values - whole) < OUTSIDE_SHARE * norm(varying):
        return reference
    return replace(reference, delta=within)


def imaginary_weight(reference: Reference, has_offset: bool) -> float:
    """The factor on the squared misfit at the imaginary frequencies, beside that on the real axis.

    For both axes it makes the cost real_axis_error² + (10 imaginary_axis_error)², up to a factor.
    """
    if reference.axis != "both":
        return 1.0 if reference.axis == "imaginary" else 0.0
    # Relative errors are taken without the offset, which Δ at the highest frequency stands in for.
    offset = reference.delta[-1:].hermitian_part().dense()[0] if has_offset else None
    return (IMAGINARY_FACTOR * reference.primary.norm(offset) / reference.imaginary.norm(offset)) ** 2


def _in_window(omega: Array, window: tuple[float, float] | None) -> slice:
    if window is None:
        return slice(None)
    slack = TYPED_RTOL * np.diff(omega).min(initial=np.inf)
    first = np.searchsorted(omega, window[0] - slack)
    return slice(int(first), int(np.searchsorted(omega, window[1] + slack, side="right")))


def _subdivided(omega: Array, widest: float, window: tuple[float, float] | None) -> Array:
    """The mesh with even steps of half of `widest` in place of each wider one."""
    steps = np.diff(omega)
    if steps.max() <= widest * (1 + TYPED_RTOL):
        return omega
    if window is not None:
        omega = np.unique(np.clip(omega, *window))
        steps = np.diff(omega)
    pieces = np.where(steps > widest, np.ceil(2 * steps / widest), 1)
    check_limit("frequencies", pieces.sum())
    places = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(places[-1] + 1), places, omega)


# Each of these shares of the half width is tried as the part at each end that has no spectrum of its own.
OUTER_SHARES = (0.3, 0.15, 0.07, 0.03)
# The poles that stand in for all that lies inside.
INNER_POLES = 40
# The outer parts must have this many frequencies each, and are thinned to that many.
LEAST_POINTS = 4
MOST_POINTS = 150
# Re Δ is compared with the Hilbert transform of the spectrum at this many frequencies.
CHECK_POINTS = 16
# New tails must leave less than this share of the mismatch. Else the spectrum itself goes on past the mesh.
CLEAR_GAIN = 0.2
# A polynomial with this many degrees for each unit of log ω follows Δ(iω) to about 1e-9.
DEGREE_PER_LOG = 6
# The points of a tail, in half widths of the mesh from its centre. They crowd where it is steep.
TAIL_MESH = 0.8 + np.geomspace(0.2, 1e5, 901)[1:]


class _Checked(NamedTuple):
    """What Re Δ has beyond the Hilbert transform of a spectrum."""

    spectrum: SpectralDensity
    constant: Array | float  # its median, if that stands out
    mismatch: float  # the norm of the rest


class ContinuedSpectrum:
    """The spectrum of some data, with those tails that obey the Kramers-Kronig relation best."""

    def __init__(self, data: RealAxisData) -> None:
        self.pattern = data.values.pattern
        self.spectrum = SpectralDensity.of(data.omega, data.values, data.eta)
        self.constant: Array | float = 0.0
        self.has_own_tails = False
        if data.only_spectrum:
            return
        found = _with_best_tails(self.spectrum, data) if data.eta else None
        if found is None:
            self.constant = self.spectrum.constant(data.omega, data.values)
        else:
            self.spectrum, self.constant, _ = found
            self.has_own_tails = True

    def __call__(self, z: Array) -> Blockwise:
        """Δ at points z with Im z ≥ η."""
        return Blockwise(self.pattern, self.spectrum.integral(z) + self.constant)

    def at_imaginary(self, omega: Array) -> Blockwise:
        """The same at iω, for rising ω > η. Δ is so smooth in log(ω − η) that few integrals will do."""
        logs = np.log(omega - self.spectrum.eta)
        degree = int(DEGREE_PER_LOG * (logs[-1] - logs[0] + 1))
        if degree >= len(omega):
            return self(1j * omega)
        centre, half_width = (logs[-1] + logs[0]) / 2, (logs[-1] - logs[0]) / 2
        points = chebyshev.chebpts1(degree + 1)
        integrals = self.spectrum.integral(1j * (self.spectrum.eta + np.exp(centre + half_width * points)))
        coefficients = np.linalg.solve(chebyshev.chebvander(points, degree), integrals)
        values = chebyshev.chebvander((logs - centre) / half_width, degree) @ coefficients
        return Blockwise(self.pattern, values + self.constant)

    def of_window(self, mesh: Array, omega: Array) -> Blockwise:
        """Δ(iω) of only those levels that lie among the rising real frequencies `mesh`.

        Broadening has carried weight across the ends of the mesh. Broadening once more does so again, which
        tells how much to first order in η.
        """
        eta = self.spectrum.eta
        heights = self._heights(mesh, eta)
        values = fast_cauchy_integral(mesh, heights, 1j * np.maximum(omega, 1e-12 * np.ptp(mesh)))
        if eta:
            values += fast_cauchy_integral(mesh, heights - self._heights(mesh, 2 * eta), 1j * (omega - eta))
        return Blockwise(self.pattern, values + self.constant)

    def _heights(self, mesh: Array, broadening: float) -> Array:
        return self(mesh + 1j * broadening).imaginary_part().values / -np.pi


def _with_best_tails(plain: SpectralDensity, data: RealAxisData) -> _Checked | None:
    """None if no tails are clearly better than those of `plain`."""
    omega = data.omega
    centre, half_width = (omega[0] + omega[-1]) / 2, np.ptp(omega) / 2
    below, above = centre - half_width * TAIL_MESH[::-1], centre + half_width * TAIL_MESH
    inside = (plain.mesh >= omega[0]) & (plain.mesh <= omega[-1])
    inner_mesh, inner_heights = plain.mesh[inside], plain.heights[inside]
    # Tails show most in Re Δ near the ends, so the points of the check crowd there.
    places = centre + 0.98 * half_width * np.cos(np.linspace(0, np.pi, CHECK_POINTS))
    checked = np.unique(np.searchsorted(omega, places))
    z = plain.above_line(data.omega[checked] + 0j)
    unexplained = data.values.values[checked] - cauchy_integral(inner_mesh, inner_heights, z)

    def against_real_part(spectrum: SpectralDensity) -> _Checked:
        rest = unexplained
        for tail in (spectrum.mesh <= omega[0], spectrum.mesh >= omega[-1]):
            if tail.sum() > 1:
                rest = rest - cauchy_integral(spectrum.mesh[tail], spectrum.heights[tail], z)
        rest = data.values.like(rest).hermitian_part().values
        # The median ignores the few points at which the mesh resolves a band poorly.
        constant = np.median(rest.real, axis=0) + 1j * np.median(rest.imag, axis=0)
        mismatch = norm(rest - constant)
        return _Checked(spectrum, constant if norm(constant) > mismatch else 0.0, mismatch)

    candidates = []
    for share in OUTER_SHARES:
        tails = _fitted_tails(data, share, np.append(below, above))
        if tails is not None:
            heights = np.vstack([tails[: len(below)], inner_heights, tails[len(below) :]])
            mesh = np.concatenate([below, inner_mesh, above])
            candidates.append(against_real_part(replace(plain, mesh=mesh, heights=heights, open_ends=())))
    best = min(candidates, key=lambda candidate: candidate.mismatch, default=None)
    if best is None or best.mismatch >= CLEAR_GAIN * against_real_part(plain).mismatch:
        return None
    return best


def _fitted_tails(data: RealAxisData, share: float, points: Array) -> Array | None:
    """The spectrum at `points`, from poles that follow Δ in the outer `share` of each half of the mesh."""
    omega = data.omega
    centre, half_width = (omega[0] + omega[-1]) / 2, np.ptp(omega) / 2
    ends = [np.flatnonzero(side * (omega - centre) > (1 - share) * half_width) for side in (-1, 1)]
    if min(map(len, ends)) < LEAST_POINTS:
        return None
    outer = np.concatenate([end[:: len(end) // MOST_POINTS + 1] for end in ends])
    poles = centre + (1 - share) * half_width * np.cos(np.linspace(0, np.pi, INNER_POLES))
    kernel = 1 / (omega[outer, None] + 1j * data.eta - poles)
    values = data.values[outer]
    real_part = values.hermitian_part().values
    # The means are taken out of the real parts, since Δ may have a constant.
    rows = np.vstack([kernel.real - kernel.real.mean(axis=0), kernel.imag])
    sides = np.vstack([real_part - real_part.mean(axis=0), values.imaginary_part().values])
    residues = _regularised_solution(rows, sides)
    return np.asarray((1 / (points[:, None] + 1j * data.eta - poles)).imag @ residues / -np.pi)


def _regularised_solution(rows: Array, sides: Array) -> Array:
    """Least squares within the leading singular vectors, as far as `sides` stands out of its own noise."""
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    along = left.T @ sides
    sizes = np.linalg.norm(along, axis=1)
    noise = np.median(sizes[len(sizes) * 3 // 4 :])
    is_signal = (sizes > 5 * noise) & (singular > 1e-12 * singular[0])
    kept = int(np.flatnonzero(is_signal).max(initial=0)) + 1
    return np.asarray(right[:kept].T @ (along[:kept] / singular[:kept, None]))


# The step between nodes, in units of the broadening, is at most this. It serves relative errors to 1e-4.
WIDEST_STEP = 0.5
# It is less where that takes no more nodes than this, which serves smaller errors.
CHEAP_NODES = 400
# Past this many nodes a fit would take minutes, and would need thousands of sites to follow the data.
MOST_NODES = 20_000


def line_of(
    reference: Reference, structure: Structure, window: tuple[float, float] | None, imaginary_weight: float
) -> tuple[Line, Blockwise]:
    """The nodes, and Δ on them with the imposed structure."""
    data = reference.real_axis
    assert data is not None and data.samples.counts is not None
    step = min(WIDEST_STEP * data.broadening, np.ptp(data.omega) / CHEAP_NODES)
    mirror = structure.group.mirror
    if mirror is None:
        kept, weights = _thinned(data.omega, data.samples.counts, step)
        omega, delta = data.omega[kept], data.delta[kept]
    else:
        omega, weights, delta = _mirrored(data.omega, data.samples.counts, data.delta, step, mirror)
    line = Line(omega, weights, data.broadening, window, imaginary_weight, len(data.omega))
    return line, structure.project_at_fixed_energy(delta)


def concatenated(first: Blockwise, second: Blockwise) -> Blockwise:
    """The points of one function, and then those of the other."""
    pattern = first.pattern.joined(second.pattern.places >= 0)
    return Blockwise(pattern, np.vstack([first.on(pattern).values, second.on(pattern).values]))


def _thinned(omega: Array, weights: Array, step: float) -> tuple[Array, Array]:
    """The indices of frequencies that lie at most `step` apart where the mesh allows, and their weights."""
    kept = [0]
    while kept[-1] < len(omega) - 1:
        farthest = int(np.searchsorted(omega, omega[kept[-1]] + step * (1 + 1e-6), side="right")) - 1
        kept.append(max(farthest, kept[-1] + 1))
        if len(kept) > MOST_NODES:
            raise InputError(
                f"the real frequencies span {np.ptp(omega) * WIDEST_STEP / step:.0f} times the "
                f"{spell('broadening')}: the limit is {MOST_NODES * WIDEST_STEP:.0f}",
                Remedy.use("with a larger value", broadening=...),
                Remedy.use(window=...),
                code="limit-exceeded",
            )
    # Each frequency shares its weight between the two nodes beside it.
    place = np.interp(omega, omega[kept], np.arange(len(kept)))
    left = np.minimum(place.astype(int), max(len(kept) - 2, 0))
    to_right = weights * (place - left)
    shared = np.bincount(left, weights - to_right, len(kept) + 1) + np.bincount(
        left + 1, to_right, len(kept) + 1
    )
    return np.array(kept), shared[:-1]


def _mirrored(
    omega: Array, weights: Array, delta: Blockwise, step: float, mirror: Operation
) -> tuple[Array, Array, Blockwise]:
    """Nodes, weights and values that the mirror ε → −ε keeps, with the same cost for every symmetric bath.

    Such a bath misses Δ at ω by as much as it misses the image of Δ at −ω. So the data are folded onto
    ω ≥ 0, thinned there, and unfolded again.
    """
    delta = delta.on(delta.pattern.joined(np.abs(mirror.matrix) > ROUNDING))
    folded = np.where(omega[:, None] < 0, _image(delta, mirror).values, delta.values)
    order = np.argsort(np.abs(omega), kind="stable")
    distance, weights, folded = np.abs(omega[order]), weights[order], folded[order]
    # On a symmetric mesh, each frequency meets its partner.
    firsts = np.flatnonzero(np.diff(distance, prepend=-np.inf) > 1e-9 * distance[-1])
    totals = np.add.reduceat(weights, firsts)
    means = np.add.reduceat(weights[:, None] * folded, firsts) / totals[:, None]
    kept, weights = _thinned(distance[firsts], totals, step)
    positive, values = distance[firsts][kept], delta.like(means[kept])
    return (
        np.append(-positive[::-1], positive),
        np.append(weights[::-1], weights) / 2,
        concatenated(_image(values, mirror)[::-1], values),
    )


def _image(delta: Blockwise, mirror: Operation) -> Blockwise:
    """The values at −ω that the mirror makes of those at ω. It must keep each block of the pattern."""
    identity, groups = np.eye(delta.size), delta.pattern.groups
    parts = [mirror.within(identity[:, orbitals]).on_function(delta.block(orbitals)) for orbitals in groups]
    return Blockwise.stacked(parts, groups)
