"""What a bath is made to keep: symmetries, real or diagonal couplings, or the form of replicas.

A constraint is a function that takes the `Structure` so far and the `Evidence` of the data, and returns a
narrower structure. `CONSTRAINTS`, at the end, says which option asks for which. The rest of the fit knows
only the fields of `Structure`, and never which constraint has set them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, components, norm
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.grids import log_spaced_indices
from hybfit.core.orbitals import NAMBU, Orbitals
from hybfit.core.results import Notice
from hybfit.diagnostics.data import noise_level
from hybfit.errors import InputError, Remedy
from hybfit.fitting.options import Options
from hybfit.symmetry import finding
from hybfit.symmetry.finding import HOLDS
from hybfit.symmetry.intertwiners import hidden_symmetries, kramers
from hybfit.symmetry.operations import ROUNDING, Group, Operation, transposition

# Data that miss an imposed symmetry by more than this share of their norm are refused.
LACKS_SYMMETRY = 0.05
# From this share on, they get a warning.
NEAR_SYMMETRY = 1e-4
# The number of frequencies on which symmetries are looked for.
SAMPLE = 24
# A constraint loses nothing if it costs at most this many times the noise of the data, or this relative
# error, by which data with six digits can miss it.
NOISE_FACTOR = 2.0
HARMLESS = 1e-6


@dataclass(frozen=True, eq=False)
class Evidence:
    """The data, as far as a constraint may look at them."""

    omega: Array
    delta: Blockwise  # less its mean, if an offset is fitted
    orbital_basis: Orbitals
    generators: tuple[Array, ...]  # the user's own
    window: tuple[float, float] | None = None  # the energies to which the sites are confined
    constant: Array | None = None  # that mean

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
        if gap > NEAR_SYMMETRY and gap > NOISE_FACTOR * evidence.noise:
            remedy = Remedy.leave_out("symmetry", note="unless that is noise")
            warnings.append(
                Notice.of("symmetry-missing", f"The relative error cannot fall further: {finding}.", remedy)
            )
        if binds_offset:
            warnings += _check_constant(name, operations, evidence, most)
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


def _check_constant(
    name: str, operations: Sequence[Operation], evidence: Evidence, most: float
) -> list[Notice]:
    """Refuse a fitted constant that lacks a symmetry by over `most`, and warn well before that."""
    if evidence.constant is None:
        return []
    odd = evidence.constant - Group(operations).project_function(evidence.constant[None])[0]
    lost = norm(odd) * len(evidence.omega) ** 0.5
    gap = lost / (np.hypot(lost, norm(evidence.delta.values)) or 1.0)
    if gap <= NEAR_SYMMETRY or gap <= NOISE_FACTOR * evidence.noise:
        return []
    finding = (
        f"the constant in the data, which for G₀ is the impurity's level, misses {name} by up to "
        f"{np.abs(odd).max():.2g} in an element, so that no bath gets under a relative error of {gap:.2g}"
    )
    remedies = [Remedy.other("check the level"), Remedy.leave_out("symmetry")]
    if any(operation.mirrors for operation in operations):
        remedies[0] = Remedy.other("check that the holes have the opposite level to the particles")
    if gap > most:
        raise InputError(finding, *remedies, code="invalid-data")
    return [Notice.of("symmetry-missing", f"{finding[0].upper()}{finding[1:]}.", *remedies)]


def impose_diagonal(structure: Structure, evidence: Evidence) -> Structure:
    pattern = Pattern(list(np.arange(evidence.delta.size)[:, None]))
    option, warnings = spell("diagonal", True), structure.warnings
    loss = Structure(structure.orbital_basis, pattern=pattern).loss(evidence.delta)
    if loss > HARMLESS and loss > NOISE_FACTOR * evidence.noise:
        finding = (
            f"{option} drops the off-diagonal elements of Δ, which leaves a relative error of at least "
            f"{loss:.2g} in the whole."
        )
        remedy = Remedy.leave_out(
            "diagonal", note="if the solver takes sites that couple to several orbitals"
        )
        warnings = (*warnings, Notice.of("off-diagonal-dropped", finding, remedy))
    return replace(structure, pattern=pattern, warnings=warnings, causes=(*structure.causes, option))


def impose_real(structure: Structure, evidence: Evidence) -> Structure:
    fitted_elements = evidence.delta.on(structure.pattern or evidence.delta.pattern)
    loss = Structure(structure.orbital_basis, real=True).loss(fitted_elements)
    if loss <= HARMLESS or loss <= NOISE_FACTOR * evidence.noise:
        return replace(structure, real=True)
    option = spell("real", True)
    warning = Notice.of(
        "forced-real",
        f"The data are complex, with Δ ≠ Δᵀ, so {option} leaves a relative error of at least {loss:.2g}.",
        Remedy.leave_out("real", note="if the solver takes complex couplings"),
    )
    warnings = (*structure.warnings, warning)
    return replace(structure, real=True, warnings=warnings, causes=(*structure.causes, option))


def impose_generators(structure: Structure, evidence: Evidence) -> Structure:
    size = evidence.delta.size
    for generator in evidence.generators:
        if generator.shape != (size, size):
            raise InputError(
                f"{spell('symmetry')}: a generator has shape {generator.shape}, but Δ is {size} × {size}",
                code="invalid-option",
            )
    operations = [Operation(generator) for generator in evidence.generators]
    return structure.with_symmetry("the symmetry of the generators", operations, evidence)


def impose_spin(structure: Structure, evidence: Evidence) -> Structure:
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


def impose_particle_hole(structure: Structure, evidence: Evidence) -> Structure:
    """The impurity's own level is free, since half filling puts it at −U/2."""
    operation = finding.particle_hole(structure.project(evidence.sample).dense())
    return structure.with_symmetry("particle-hole symmetry", [operation], evidence, binds_offset=False)


def impose_nambu(structure: Structure, evidence: Evidence) -> Structure:
    """The second half of the orbitals are holes: Δ₂₂(z) = −Δ₁₁(−z)ᵀ."""
    if evidence.delta.size % 2:
        raise InputError(
            f"{spell('symmetry', 'nambu')} needs as many holes as particles, "
            f"not {evidence.delta.size} orbitals",
            code="conflicting-options",
        )
    operation = finding.nambu(evidence.sample.dense())
    return as_nambu(structure.with_symmetry("Nambu symmetry", [operation], evidence))


def as_nambu(structure: Structure) -> Structure:
    return replace(structure, orbital_basis=replace(structure.orbital_basis, space=NAMBU))


def impose_kramers(structure: Structure, evidence: Evidence) -> Structure:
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


# A replica has up to the square of this many parameters, and no exact solver takes even one such replica.
MOST_ORBITALS = 24


def impose_replica(structure: Structure, evidence: Evidence) -> Structure:
    if not evidence.delta.diagonal.any(axis=0).all():
        raise InputError(
            f"{spell('ansatz', 'replica')} couples to every orbital, but some do not hybridize",
            Remedy.use(ansatz="general"),
            code="conflicting-options",
        )
    return replace(impose_general(structure, evidence), ansatz="replica")


def impose_general(structure: Structure, evidence: Evidence) -> Structure:
    _check_size(evidence)
    # The Nambu symmetry is the one mirror that a replica has within itself.
    allowed_mirrors = 1 if structure.orbital_basis.space == NAMBU else 0
    if sum(operation.mirrors for operation in structure.operations) > allowed_mirrors:
        raise InputError(
            f"{spell('ansatz')} does not fit replicas in mirror pairs",
            Remedy.leave_out("symmetry", "ph"),
            code="conflicting-options",
        )
    return replace(structure, ansatz="general")


def impose_pairs(structure: Structure, evidence: Evidence) -> Structure:
    _check_size(evidence)
    name, size = spell("ansatz", "pairs"), evidence.delta.size
    if size % 2:
        raise InputError(f"{name} needs as many holes as particles, not {size} orbitals", code="invalid-data")
    singlet = Operation(np.kron([[0.0, 1], [-1, 0]], np.eye(size // 2)), conjugates=True, mirrors=True)
    if structure.pattern or not all(singlet.is_like(operation) for operation in structure.operations):
        raise InputError(
            f"{name} has Nambu symmetry with singlet pairing, and can keep no other structure",
            Remedy.leave_out("diagonal"),
            Remedy.leave_out("symmetry"),
            code="conflicting-options",
        )
    if not structure.operations:
        structure = structure.with_symmetry(f"the Nambu symmetry of {name}", [singlet], evidence)
    if not structure.real:
        structure = structure.with_symmetry(f"Δ = Δᵀ, which {name} has,", [transposition(size)], evidence)
    return replace(as_nambu(structure), ansatz="pairs", real=True)


def _check_size(evidence: Evidence) -> None:
    if evidence.delta.size > MOST_ORBITALS:
        raise InputError(
            f"{spell('ansatz')} with {evidence.delta.size} orbitals: the limit is {MOST_ORBITALS}",
            code="limit-exceeded",
        )


# Symmetries in an unknown basis are looked for in blocks up to this size.
MOST_HIDDEN = 24


def impose_auto(structure: Structure, evidence: Evidence) -> Structure:
    """One after the other, each as long as all of them together lose no more than the noise."""
    sample = structure.project(evidence.sample)
    # The sample has the low frequencies, where noise may be a larger or a smaller share than in the whole.
    allowed = min(max(NOISE_FACTOR * evidence.noise, HARMLESS), LACKS_SYMMETRY)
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
    Constraint("diagonal", None, impose_diagonal),
    Constraint("real", None, impose_real),
    Constraint("generators", None, impose_generators),
    Constraint("symmetry", "spin", impose_spin),
    Constraint("symmetry", "ph", impose_particle_hole),
    Constraint("symmetry", "nambu", impose_nambu),
    Constraint("symmetry", "kramers", impose_kramers),
    Constraint("ansatz", "replica", impose_replica),
    Constraint("ansatz", "general", impose_general),
    Constraint("ansatz", "pairs", impose_pairs),
    Constraint("symmetry", "auto", impose_auto),
)
SYMMETRY_NAMES = tuple(str(constraint.word) for constraint in CONSTRAINTS if constraint.option == "symmetry")


def imposed(options: Options, evidence: Evidence, is_bosonic: bool) -> Structure:
    structure = Structure(evidence.orbital_basis, shared=options.shared_poles, per_block=options.per_block)
    if is_bosonic:
        structure = _of_bosons(structure, evidence, options.symmetry)
    for constraint in CONSTRAINTS:
        if constraint.is_requested(options):
            structure = constraint.impose(structure, evidence)
    return structure


def _of_bosons(structure: Structure, evidence: Evidence, symmetries: tuple[str, ...]) -> Structure:
    """Modes have real couplings and positive energies."""
    for name in {"ph", "nambu", "kramers"} & set(symmetries):
        raise InputError(
            f"{spell('symmetry', name)} pairs the levels of fermions, and these data are bosonic",
            Remedy.leave_out("symmetry", name),
            code="conflicting-options",
        )
    real = replace(structure, real=True)
    loss = real.loss(evidence.delta)
    if loss <= HARMLESS or loss <= NOISE_FACTOR * evidence.noise:
        return real
    finding = f"U ≠ Uᵀ, and modes have real couplings. That leaves a relative error of at least {loss:.2g}."
    return replace(real, warnings=(Notice.of("forced-real", finding),))


def without_bath(options: Options, evidence: Evidence) -> Structure:
    """For a Δ that vanishes. An empty bath meets every constraint, but it may still lie in Nambu space."""
    structure = Structure(evidence.orbital_basis)
    if "nambu" in options.symmetry and evidence.delta.size % 2 == 0:
        return as_nambu(structure)
    return structure
