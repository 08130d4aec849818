"""What a bath is made to keep. A new constraint is a module with an `impose`, and a line in `CONSTRAINTS`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from hybfit.fitting.constraints import (
    ansatz,
    auto,
    blocks,
    diagonal,
    generators,
    kramers,
    mirrors,
    real,
    spin,
)
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.fitting.options import Options


class Constraint(NamedTuple):
    option: str  # the field of `Options` that asks for it
    word: str | None  # the value that does so, for an option that takes words
    impose: Callable[[Structure, Evidence], Structure]

    def is_requested(self, options: Options) -> bool:
        value: Any = getattr(options, self.option)
        if self.word is None:
            return bool(value)
        if isinstance(value, tuple):
            return self.word in value
        return bool(value == self.word)


# In the order in which they are imposed.
CONSTRAINTS = (
    Constraint("diagonal", None, diagonal.impose),
    Constraint("real", None, real.impose),
    Constraint("generators", None, generators.impose),
    Constraint("symmetry", "spin", spin.impose),
    Constraint("symmetry", "ph", mirrors.impose_particle_hole),
    Constraint("symmetry", "nambu", mirrors.impose_nambu),
    Constraint("symmetry", "kramers", kramers.impose),
    Constraint("ansatz", "replica", ansatz.impose_replica),
    Constraint("ansatz", "general", ansatz.impose_general),
    Constraint("ansatz", "pairs", ansatz.impose_pairs),
    Constraint("symmetry", "auto", auto.impose),
    Constraint("shared_poles", None, blocks.share_poles),
    Constraint("per_block", None, blocks.size_each),
)
SYMMETRY_NAMES = tuple(str(constraint.word) for constraint in CONSTRAINTS if constraint.option == "symmetry")


def imposed(options: Options, evidence: Evidence) -> Structure:
    structure = Structure(evidence.orbital_basis)
    for constraint in CONSTRAINTS:
        if constraint.is_requested(options):
            structure = constraint.impose(structure, evidence)
    return structure


def without_bath(options: Options, evidence: Evidence) -> Structure:
    """For a Δ that vanishes. An empty bath meets every constraint, but it may still lie in Nambu space."""
    structure = Structure(evidence.orbital_basis)
    if "nambu" in options.symmetry and evidence.delta.size % 2 == 0:
        return mirrors.as_nambu(structure)
    return structure
