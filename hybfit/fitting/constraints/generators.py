"""A symmetry given by matrices: U Δ Uᴴ = Δ for each of the user's generators."""

from hybfit.caller import spell
from hybfit.errors import InputError
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.symmetry.operations import Operation


def impose(structure: Structure, evidence: Evidence) -> Structure:
    size = evidence.delta.size
    for generator in evidence.generators:
        if generator.shape != (size, size):
            raise InputError(
                f"{spell('symmetry')}: a generator has shape {generator.shape}, but Δ is {size} × {size}",
                code="invalid-option",
            )
    operations = [Operation(generator) for generator in evidence.generators]
    return structure.with_symmetry("the symmetry of the generators", operations, evidence)
