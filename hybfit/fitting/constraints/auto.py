"""Automatic symmetry: every symmetry that the data have, within their noise."""

from collections.abc import Iterator

import numpy as np

from hybfit.core.arrays import Array, components, norm
from hybfit.fitting.constraints.mirrors import as_nambu
from hybfit.fitting.constraints.structure import LACKS_SYMMETRY, Evidence, Structure
from hybfit.symmetry import finding
from hybfit.symmetry.intertwiners import hidden_symmetries
from hybfit.symmetry.operations import Operation

# Imposing a symmetry may cost this many times the noise of the data.
NOISE_FACTOR = 2.0
# It may always cost this relative error, by which data with six digits can miss it.
ROUNDED = 1e-6
# Symmetries in an unknown basis are looked for in blocks up to this size.
MOST_HIDDEN = 24


def impose(structure: Structure, evidence: Evidence) -> Structure:
    """One after the other, each as long as all of them together lose no more than the noise."""
    sample = structure.project(evidence.sample)
    # The sample has the low frequencies, where noise may be a larger or a smaller share than in the whole.
    allowed = min(max(NOISE_FACTOR * evidence.noise, ROUNDED), LACKS_SYMMETRY)
    loose = min(max(3 * allowed, finding.HOLDS), LACKS_SYMMETRY)
    before = structure.loss(evidence.delta)
    for name, find in {"blocks": _block_signs, **finding.FINDERS, "hidden": _hidden}.items():
        operations = find(structure.project(sample).dense(), loose)
        if not operations or not _can_be_imposed(name, operations, structure, evidence):
            continue
        if finding.gap(operations, sample.dense()) > loose:
            continue
        narrower = structure.adding(operations, binds_offset=name == "Nambu")
        if narrower.loss(evidence.delta) ** 2 <= before**2 + allowed**2:
            structure = as_nambu(narrower) if name == "Nambu" else narrower
    return structure


def _can_be_imposed(name: str, operations: list[Operation], structure: Structure, evidence: Evidence) -> bool:
    # Replicas are not fitted in mirror pairs.
    if structure.ansatz and name == "particle-hole":
        return False
    if not evidence.allows_mirror and any(operation.mirrors for operation in operations):
        return False
    # A diagonal bath has no symmetry that mixes orbitals.
    return not structure.pattern or all(operation.is_relabelling for operation in operations)


def _block_signs(delta: Array, tolerance: float) -> list[Operation]:
    """Changes of sign that keep apart the blocks between which there is only noise."""
    size = np.linalg.norm(delta, axis=0)
    size = size + size.T
    blocks = components(size > 3 * tolerance * norm(delta) / len(size))
    if len(blocks) == len(components(size > 0)):
        return []
    label = np.empty(len(size), int)
    for index, block in enumerate(blocks):
        label[block] = index
    # One operation for each binary digit of the label tells any two blocks apart.
    return [
        Operation(np.diag(1.0 - 2 * (label >> digit & 1))) for digit in range((len(blocks) - 1).bit_length())
    ]


def _hidden(delta: Array, tolerance: float) -> list[Operation]:
    """The symmetries that a block has in a basis other than that of its orbitals."""

    def within(block: Array) -> Iterator[Operation]:
        # Time reversal would act on the other blocks too.
        for operation in hidden_symmetries(delta[:, block][:, :, block]):
            if not operation.conjugates or len(block) == delta.shape[-1]:
                matrix = np.eye(delta.shape[-1], dtype=operation.matrix.dtype)
                matrix[block[:, None], block] = operation.matrix
                yield Operation(matrix, operation.conjugates)

    blocks = components(np.abs(delta).max(axis=0) > 1e-10 * np.abs(delta).max())
    return [operation for block in blocks if 1 < len(block) <= MOST_HIDDEN for operation in within(block)]
