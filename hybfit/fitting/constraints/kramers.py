"""Kramers pairs: time reversal with T² = −1, so that every level is a pair. T is found from the data."""

from hybfit.errors import InputError
from hybfit.fitting.constraints.structure import LACKS_SYMMETRY, Evidence, Structure
from hybfit.remedies import Remedy
from hybfit.symmetry.finding import HOLDS
from hybfit.symmetry.intertwiners import kramers


def impose(structure: Structure, evidence: Evidence) -> Structure:
    sample = structure.project(evidence.sample).dense()
    operation = kramers(sample, HOLDS) or kramers(sample, LACKS_SYMMETRY)
    if operation is None:
        raise InputError(
            f"no time reversal with T² = −1 keeps these {evidence.delta.size} "
            f"orbitals to {LACKS_SYMMETRY:.0%}. It needs both spins, and no magnetic order",
            Remedy.leave_out("symmetry", "kramers"),
            code="invalid-data",
        )
    # Where T is not unique, the one that suits the bath need not suit the impurity's levels.
    return structure.with_symmetry("Kramers symmetry", [operation], evidence, binds_offset=False)
