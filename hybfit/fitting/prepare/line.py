"""The nodes of a fit on the real axis: few of its frequencies, with the weights of all.

Every kernel 1 / (ω + iB − ε) is analytic within B of the line. So a sum over points h apart has an error of
the order exp(−2πB/h), and a finer mesh adds nothing. The nodes are frequencies of the data themselves, on
which an exact bath stays exact.
"""

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.errors import InputError
from hybfit.fitting.model.problem import Line
from hybfit.fitting.prepare.target import Target
from hybfit.remedies import Remedy
from hybfit.symmetry.operations import ROUNDING, Operation

# The step between nodes, in units of the broadening, is at most this. It serves relative errors to 1e-4.
WIDEST_STEP = 0.5
# It is less where that takes no more nodes than this, which serves smaller errors.
CHEAP_NODES = 400
# Past this many nodes a fit would take minutes, and would need thousands of sites to follow the data.
MOST_NODES = 20_000


def line_of(target: Target) -> tuple[Line, Blockwise]:
    """The nodes, and Δ on them with the imposed structure."""
    data = target.bare.minus(target.mean).real_axis
    assert data is not None and data.samples.counts is not None
    step = min(WIDEST_STEP * data.broadening, np.ptp(data.omega) / CHEAP_NODES)
    mirror = target.structure.group.mirror
    if mirror is None:
        kept, weights = _thinned(data.omega, data.samples.counts, step)
        omega, delta = data.omega[kept], data.delta[kept]
    else:
        omega, weights, delta = _mirrored(data.omega, data.samples.counts, data.delta, step, mirror)
    line = Line(
        omega, weights, data.broadening, target.evidence.window, target.imaginary_weight, len(data.omega)
    )
    return line, target.structure.project_at_fixed_energy(delta)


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
