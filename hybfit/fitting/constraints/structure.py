"""A constraint takes the `Structure` so far and the `Evidence` of the data, and returns a narrower structure.

The rest of the fit knows only the fields of `Structure`, and never which constraint has set them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.grids import log_spaced_indices
from hybfit.core.orbitals import Orbitals
from hybfit.core.results import Notice
from hybfit.diagnostics.data import noise_level
from hybfit.errors import InputError
from hybfit.remedies import Remedy
from hybfit.symmetry.operations import ROUNDING, Group, Operation, transposition

# Data that miss an imposed symmetry by more than this share of their norm are refused.
LACKS_SYMMETRY = 0.05
# From this share on, they get a warning.
NEAR_SYMMETRY = 1e-4
# The number of frequencies on which symmetries are looked for.
SAMPLE = 24


@dataclass(frozen=True, eq=False)
class Evidence:
    """The data, as far as a constraint may look at them."""

    omega: Array
    delta: Blockwise  # less its mean, if an offset is fitted
    orbital_basis: Orbitals
    generators: tuple[Array, ...]  # the user's own
    window: tuple[float, float] | None = None  # the energies to which the sites are confined

    @property
    def allows_mirror(self) -> bool:
        """Whether every energy that a site may have can be mirrored."""
        return self.window is None or self.window[0] == -self.window[1]

    @cached_property
    def sample(self) -> Blockwise:
        """Without ω = 0, a limit that few codes take well."""
        first = 1 if self.omega[0] == 0 else 0
        return self.delta[first + log_spaced_indices(len(self.omega) - first, SAMPLE)]

    @cached_property
    def noise(self) -> float:
        """The scatter of the data from point to point, as a share of their norm."""
        return noise_level(self.omega, self.delta) or 0.0


@dataclass(frozen=True, eq=False)
class Structure:
    """What is asked of the bath."""

    orbital_basis: Orbitals
    operations: tuple[Operation, ...] = ()  # the bath is invariant under these
    for_offset: tuple[Operation, ...] = ()  # and the offset under these of them
    pattern: Pattern | None = None  # the elements that are fitted; by default all
    real: bool = False
    shared: bool = False  # all blocks are one problem
    per_block: bool = False  # a size holds for each block
    ansatz: str | None = None  # the kind of replicas; by default free sites
    warnings: tuple[Notice, ...] = ()
    causes: tuple[str, ...] = ()  # the options through which the bath gives up part of the data

    @cached_property
    def group(self) -> Group:
        return self._generated(self.operations)

    def project(self, delta: Blockwise) -> Blockwise:
        """The nearest function with this structure."""
        return self._projected(delta, self.group)

    def project_at_fixed_energy(self, delta: Blockwise) -> Blockwise:
        """The same without any mirror, which off the imaginary axis relates Δ(z) to Δ(−conj z)."""
        return self._projected(delta, Group(self.group.keeping))

    def project_offset(self, offset: Array) -> Array:
        """The nearest constant with that part of the structure which binds it."""
        if not (self.for_offset or self.pattern or self.real):
            return offset
        return self._projected(Blockwise.whole(offset[None]), self._generated(self.for_offset)).dense()[0]

    def with_symmetry(
        self,
        name: str,
        operations: Sequence[Operation],
        evidence: Evidence,
        *,
        binds_offset: bool = True,
        most: float = LACKS_SYMMETRY,
    ) -> "Structure":
        """Refuses data that miss the symmetry by over `most` of their norm, and warns well before that."""
        if self.pattern and not all(operation.is_relabelling for operation in operations):
            raise InputError(
                f"{name} mixes orbitals, so no diagonal bath has it",
                Remedy.leave_out("diagonal"),
                Remedy.leave_out("symmetry"),
                code="conflicting-options",
            )
        if not evidence.allows_mirror and any(operation.mirrors for operation in operations):
            raise InputError(
                f"{name} pairs each site at ε with one at −ε, so {spell('window')} must be symmetric about 0",
                Remedy.leave_out("window"),
                Remedy.leave_out("symmetry"),
                code="conflicting-options",
            )
        data = evidence.delta.on(self.pattern or evidence.delta.pattern)
        gap = Structure(self.orbital_basis, tuple(operations)).loss(data)
        finding = f"the data miss {name} by {gap:.2g} of their norm ({100 * gap:.2g} %)"
        if gap > most:
            remedies = [Remedy.leave_out("symmetry")]
            if any(operation.mirrors for operation in operations):
                remedies.append(Remedy.use("if Δ holds a constant", offset=True))
            raise InputError(finding, *remedies, code="invalid-data")
        warnings = list(self.warnings)
        if gap > NEAR_SYMMETRY:
            remedy = Remedy.leave_out("symmetry", note="unless that is noise")
            warnings.append(
                Notice.of("symmetry-missing", f"The relative error cannot fall further: {finding}.", remedy)
            )
        narrower = self.adding(operations, binds_offset)
        return replace(narrower, warnings=tuple(warnings), causes=(*self.causes, spell("symmetry")))

    def adding(self, operations: Sequence[Operation], binds_offset: bool) -> "Structure":
        """With `binds_offset`, the fitted constant keeps the operations too."""
        for_offset = (*self.for_offset, *operations) if binds_offset else self.for_offset
        return replace(self, operations=self.operations + tuple(operations), for_offset=for_offset)

    def loss(self, delta: Blockwise) -> float:
        """The relative error that no bath with this structure gets under."""
        kept = self.project(delta)
        pattern = kept.pattern.joined(delta.pattern.places >= 0)
        return norm(delta.on(pattern).values - kept.on(pattern).values) / (norm(delta.values) or 1.0)

    def _generated(self, operations: tuple[Operation, ...]) -> Group:
        if self.real:
            return Group((*operations, transposition(len(self.orbital_basis))))
        return Group(operations)

    def _projected(self, delta: Blockwise, group: Group) -> Blockwise:
        delta = delta.on(self.pattern or delta.pattern)
        if not group:
            return delta
        if delta.pattern.is_plain:
            return Blockwise.whole(group.project_function(delta.dense()))
        mixed = np.any([np.abs(operation.matrix) > ROUNDING for operation in group.operations], axis=0)
        delta = delta.on(delta.pattern.joined(mixed))
        identity, groups = np.eye(delta.size), delta.pattern.groups
        parts = [
            group.within(identity[:, orbitals]).project_function(delta.block(orbitals)) for orbitals in groups
        ]
        return Blockwise.stacked(parts, groups)
