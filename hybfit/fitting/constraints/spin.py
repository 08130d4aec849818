"""Spin symmetry: both spins get the bath of their mean, and no site couples to both."""

import numpy as np

from hybfit.caller import spell
from hybfit.errors import InputError
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.remedies import Remedy
from hybfit.symmetry.operations import Operation


def impose(structure: Structure, evidence: Evidence) -> Structure:
    pairs = evidence.orbital_basis.spin_pairs()
    if pairs is None:
        raise InputError(
            f"{spell('symmetry', 'spin')} needs each orbital once for each spin, and the data do not say "
            "which is which",
            Remedy.use(spins=...),
            Remedy.leave_out("symmetry", "spin"),
            code="missing-option",
        )
    up, down = pairs
    # The exchange of the spins, and their rotation by π about the z axis.
    flip, axis = np.zeros((2, 2 * len(up), 2 * len(up)))
    flip[up, down] = flip[down, up] = axis[up, up] = 1
    axis[down, down] = -1
    # The mean of a polarised solution is a start for a paramagnetic one, so no difference is too large.
    return structure.with_symmetry("spin symmetry", [Operation(flip), Operation(axis)], evidence, most=1.0)
