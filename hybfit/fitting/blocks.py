"""Split Δ into independent problems: by its zeros, by its symmetries, and without what does not hybridize."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, components, dagger, hermitian_part, norm, outer
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices
from hybfit.core.results import joined_by_level, self_energy_cost
from hybfit.core.samples import Reference
from hybfit.core.self_energy import SelfEnergyCost
from hybfit.diagnostics.data import noise_level
from hybfit.errors import InputError, Remedy
from hybfit.fitting.nodes import BosonNodes
from hybfit.fitting.options import Options
from hybfit.fitting.problem import PoleFit, Problem, Sites, expand
from hybfit.fitting.real_axis import concatenated, line_of
from hybfit.fitting.target import Target
from hybfit.symmetry.intertwiners import relation
from hybfit.symmetry.irreducible import Orbit, by_orbitals, by_representations
from hybfit.symmetry.operations import Group, Operation, transposition

# Blocks that differ by less than this share of their norm are equal, and are fitted once.
EQUAL_RTOL = 1e-10
# Up to this share, a difference between blocks or a link between them counts for nothing if it is noise.
SMALL_NOISE = 1e-5
# A Δ this close to its transpose gets real couplings.
SYMMETRIC_RTOL = 1e-6
# A site of a given bath belongs to a block if this share of its coupling lies there.
BELONGING_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Block:
    """One problem, and the `copies` that place its bath among the orbitals. They all get the same sites.

    Blocks of one `family` are the representations within the same `parts`, which are blocks of orbitals. A
    block that another basis or time reversal makes of an earlier one shares its problem, and names that
    `relation`.
    """

    problem: Problem
    copies: list[Operation]
    family: int
    parts: list[Array] = field(repr=False)
    relation: str | None = None

    @property
    def is_bosonic(self) -> bool:
        """Whether its sites stand for modes, with the energy Ω² and the couplings √(2Ω) g."""
        return isinstance(self.problem.nodes, BosonNodes)

    def embed(self, sites: Sites, copy: Operation) -> tuple[Array, Array]:
        """Energies and couplings in the user's units and orbitals."""
        energies = sites.energies * self.problem.frequency_unit
        couplings = sites.couplings * self.problem.residue_unit**0.5
        if self.is_bosonic:
            energies = np.sqrt(energies)
            couplings = couplings / np.sqrt(2 * energies[:, None])
        return copy.on_sites(energies, couplings)

    def own_energies(self, energies: Array) -> Array:
        """The user's energies in the units of the problem, and within its limits."""
        if self.is_bosonic:
            energies = energies**2
        return self.problem.nodes.confine(energies / self.problem.frequency_unit)

    def restrict(self, bath: Bath) -> Sites:
        """The sites of `bath` that couple to the first copy, in the units and basis of the problem."""
        problem = self.problem
        energies, couplings = self.copies[0].inverse().on_sites(bath.energies, bath.couplings)
        if self.is_bosonic:
            couplings = couplings * np.sqrt(2 * energies[:, None])
        inside = np.linalg.norm(couplings, axis=1) > BELONGING_SHARE * np.linalg.norm(bath.couplings, axis=1)
        energies = self.own_energies(energies[inside])
        couplings = couplings[inside] / problem.residue_unit**0.5
        if not problem.real:
            couplings = couplings.astype(complex)
        elif np.iscomplexobj(couplings):
            # This phase leaves the least in the imaginary part.
            phases = np.exp(-0.5j * np.angle((couplings**2).sum(axis=1)))
            couplings = (couplings * phases[:, None]).real
        if len(self.copies) == len(self.parts) or not len(energies):
            return Sites(energies, couplings)
        # The sites of a multiplet all have a share in each of its rows, and together make one site there.
        positions, level_of = np.unique(np.round(problem.nodes.position(energies), 9), return_inverse=True)
        residues = np.array([outer(couplings[level_of == level]).sum(0) for level in range(len(positions))])
        return expand(PoleFit(problem.nodes.energy(positions), residues), least=BELONGING_SHARE**2)


@dataclass(frozen=True, eq=False)
class BlockSelfEnergy:
    """The cost on the self-energy for sites in the units and the basis of a problem.

    Each term is the cost of some orbitals, and the matrix that takes a site's couplings to them.
    """

    terms: list[tuple[SelfEnergyCost, Array]]
    frequency_unit: float

    def residual(self, energies: Array, couplings: Array) -> Array:
        energies = self.frequency_unit * energies
        parts = [cost.residual(energies, couplings @ matrix.T) for cost, matrix in self.terms]
        return np.concatenate(parts) / len(parts) ** 0.5

    def jacobian(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        by_energy, by_coupling, count = [], [], len(energies)
        for cost, matrix in self.terms:
            jacobian = (
                cost.jacobian(self.frequency_unit * energies, couplings @ matrix.T) / len(self.terms) ** 0.5
            )
            # The real parts of the couplings come first, and then any imaginary ones.
            parts = jacobian[:, count:].reshape(len(jacobian), -1, count, len(matrix))
            slopes = parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]
            by_energy.append(self.frequency_unit * jacobian[:, :count])
            by_coupling.append(slopes @ matrix.conj())
        slopes = np.concatenate(by_coupling)
        return np.concatenate(by_energy), slopes if np.iscomplexobj(couplings) else slopes.real


@dataclass(frozen=True, eq=False)
class _Family:
    """Blocks of orbitals that are equal or that a symmetry maps into each other."""

    orbit: Orbit
    delta: Array  # of the first block, of shape (points, size, size)
    weights: Array  # of the imaginary frequencies
    level: Array | None = None  # the part of the level that the cost sees, if it sees any

    @property
    def parts(self) -> list[Array]:
        return _orbitals_of(self.orbit)

    def equals(self, other: "_Family", is_noise: Callable[[Array], bool]) -> bool:
        if not _are_equal(self.delta, other.delta, SMALL_NOISE):
            return False
        if self.level is not None and other.level is not None and not _are_equal(self.level, other.level):
            return False
        return (
            (_are_equal(self.delta, other.delta) or is_noise(self.delta - other.delta))
            and _are_equal(self.weights, other.weights, SMALL_NOISE)
            and self.orbit.group.is_like(other.orbit.group)
        )


class Splitter:
    """The blocks of a target's Δ, once that is projected onto the imposed structure."""

    def __init__(self, target: Target, options: Options) -> None:
        self.target = target
        self.structure = target.structure
        self.options = options
        self.offset = options.offset
        has_weight = target.weights.common > 0
        self.used = slice(None) if has_weight.all() else has_weight
        self.omega = target.omega[self.used]
        self.delta = self.structure.project(target.evidence.delta[self.used])
        # For a fit on the real axis, the points of the line follow the imaginary frequencies.
        self.line = None
        if target.bare.axis != "imaginary":
            varying = target.bare.minus(target.mean)
            self.line, on_line = line_of(
                varying, self.structure, target.evidence.window, target.imaginary_weight
            )
            self.delta = concatenated(self.delta, on_line)
        # Δ(0) is a limit that few codes take well, so it has no say in the structure.
        self.trusted = slice(1 if self.omega[0] == 0 else 0, None)
        trusted = self.delta[self.trusted]
        power = trusted.power()
        self.total_power = float(power.sum())
        shares = np.maximum(power, power.T) / (self.total_power or 1.0)
        self.linked = shares > ZERO**2
        is_faint = self.linked & (shares < SMALL_NOISE**2) & ~np.eye(len(shares), dtype=bool)
        if is_faint.any() and self._is_noise(self.delta.values[:, self.delta.pattern.places[is_faint]]):
            self.linked &= ~is_faint
        level, may_join = target.level, self.structure.pattern is None and not self.structure.per_block
        if options.cost == "self-energy" and level is not None and may_join:
            # Σ is not diagonal where the level is not, as in a cluster of a chain, whose Δ is.
            self.linked |= joined_by_level(target.omega, target.bare.delta, level)
        self.hybridizes = hybridizing_orbitals(trusted, power)
        if not self.hybridizes.any():
            raise InputError(
                "Δ holds nothing but noise or a constant: there is no bath to fit", code="invalid-data"
            )
        self.is_real = self.structure.real or _is_symmetric(trusted.values, trusted.dagger().values.conj())

    @property
    def groups(self) -> list[Array]:
        """The orbitals of each independent block of the data. Those that do not hybridize are in none."""
        orbitals = np.flatnonzero(self.hybridizes)
        return [orbitals[members] for members in components(self.linked[orbitals[:, None], orbitals])]

    def blocks(self, irreducible: bool) -> list[Block]:
        """With `irreducible`, each kind of multiplet is a block of its own, with energies of its own."""
        if self.options.cost == "self-energy":
            # The interaction joins the multiplets of a block.
            return [self._with_self_energy(block) for block in self._blocks(irreducible=False)]
        return self._blocks(irreducible)

    def _with_self_energy(self, block: Block) -> Block:
        groups = block.parts[:1]
        if self.structure.ansatz in ("replica", "general") and self.options.basis is None:
            # Such replicas keep the blocks of the data apart.
            groups = self.groups
        target, terms = self.target, []
        if target.level is None and max(map(len, groups)) > 1:
            raise InputError(
                f"{spell('cost', 'self-energy')} needs the impurity's level for a block of several orbitals, "
                "and the data are Δ without it",
                Remedy.use("to give h − μ", level=...),
                Remedy.leave_out("cost"),
                code="missing-option",
            )
        level = target.level
        reference = Reference(self.omega, self.delta.minus(None if level is None else -level))
        space, hybridizing = self.structure.orbital_basis.space, np.flatnonzero(self.hybridizes)
        for group in groups:
            cost, orbitals = self_energy_cost(reference, level, space, group, np.union1d(hybridizing, group))
            terms.append((cost, block.copies[0].matrix[orbitals] * block.problem.residue_unit**0.5))
        cost_of_block = BlockSelfEnergy(terms, block.problem.frequency_unit)
        return replace(
            block, problem=replace(block.problem, self_energy=cost_of_block, floor=0.0, dropped=0.0)
        )

    def _blocks(self, irreducible: bool) -> list[Block]:
        if self.structure.ansatz:
            return [self._whole()]
        found: list[Block] = []
        for number, family in enumerate(self._families()):
            if irreducible and family.orbit.group:
                found += self._representations(family, number)
            elif image := self._image_of_known(family, number, found):
                found.append(image)
            else:
                found.append(self._block(family, number, family.parts))
        return found

    def _whole(self) -> Block:
        """Replicas couple to all orbitals, in the user's basis."""
        parts = [np.arange(self.delta.size)]
        problem = self._problem(self.delta.dense(), self._weights(parts), self.structure.group)
        return Block(problem, [Operation(np.eye(self.delta.size))], 0, parts)

    def _orbits(self) -> list[Orbit]:
        size, operations = self.delta.size, list(self.structure.operations)
        if not operations:
            groups = [np.flatnonzero(self.hybridizes)] if self.structure.shared else self.groups
            return [Orbit([Operation(np.eye(size)[:, orbitals])], Group()) for orbitals in groups]
        if self.is_real:
            operations.append(transposition(size))
        linked = (self.linked | self.structure.shared) & self.hybridizes & self.hybridizes[:, None]
        return by_orbitals(linked, self.hybridizes, Group(operations))

    def _families(self) -> list[_Family]:
        """The orbits, of which equal ones are merged."""
        found: list[_Family] = []
        # One number of each family rules out most comparisons among many blocks.
        checksums = np.zeros(0, complex)
        for orbit in self._orbits():
            orbitals = np.flatnonzero(orbit.copies[0].matrix.any(axis=1))
            delta, level = self.delta.block(orbitals), None
            if self.options.cost == "self-energy" and self.target.level is not None:
                level = self.target.level[orbitals[:, None], orbitals]
            family = _Family(orbit, delta, self._weights(_orbitals_of(orbit)), level)
            checksum = delta[-1].sum()
            for index in np.flatnonzero(
                np.abs(checksums - checksum) <= len(delta[-1]) * SMALL_NOISE * norm(delta)
            ):
                if found[index].equals(family, self._is_noise):
                    found[index].orbit.copies.extend(orbit.copies)
                    break
            else:
                found.append(family)
                checksums = np.append(checksums, checksum)
        return found

    def _representations(self, family: _Family, number: int) -> list[Block]:
        found = []
        for inner in by_representations(family.delta.shape[-1], family.orbit.group):
            delta = inner.copies[0].inverse().on_function(family.delta)
            if norm(delta[self.trusted]) ** 2 > ZERO**2 * self.total_power:
                copies = [outside @ inside for outside in family.orbit.copies for inside in inner.copies]
                representation = _Family(Orbit(copies, inner.group), delta, family.weights)
                found.append(self._block(representation, number, family.parts))
        return found

    def _image_of_known(self, family: _Family, number: int, known: list[Block]) -> Block | None:
        """The block as an image of an earlier one, such as its Kramers partner, if it is one."""
        size = family.delta.shape[-1]
        if size == 1 or self.structure.operations or self.options.cost == "self-energy":
            return None
        for block in known:
            orbitals = block.parts[0]
            if len(orbitals) != size or not _are_equal(self._weights([orbitals]), family.weights):
                continue
            operation = _mapping(self.delta.block(orbitals), family.delta, block.problem.real)
            if operation is not None:
                first = block.copies[0]
                inside = operation @ replace(first, matrix=first.matrix[orbitals])
                copies = [copy @ inside for copy in family.orbit.copies]
                name = "time reversal" if operation.conjugates else "a change of basis"
                return Block(block.problem, copies, number, family.parts, name)
        return None

    def _block(self, family: _Family, number: int, parts: list[Array]) -> Block:
        """Without the combinations of orbitals that do not hybridize."""
        copies, group = family.orbit
        delta = family.delta
        basis = hybridizing_directions(delta[self.trusted], self._allows_real(delta, group), bool(group))
        if basis is None:
            return Block(self._problem(delta, family.weights, group), copies, number, parts)
        kept = dagger(basis) @ delta @ basis
        problem = self._problem(kept, family.weights, group.within(basis))
        dropped = self._cost_of(delta - basis @ kept @ dagger(basis), family.weights) / problem.norm**2
        copies = [copy @ Operation(basis) for copy in copies]
        return Block(replace(problem, dropped=dropped), copies, number, parts)

    def _cost_of(self, misfit: Array, weights: Array) -> float:
        """Σ g ‖misfit‖² over all points, in the user's units."""
        if self.line is not None:
            weights = np.append(self.line.imaginary_weight * weights, self.line.weights)
        if self.offset:
            misfit = misfit - hermitian_part(np.average(misfit, axis=0, weights=weights))
        return float(weights @ (np.abs(misfit) ** 2).sum(axis=(1, 2)))

    def _is_noise(self, values: Array) -> bool:
        """Whether a function of the points only scatters from one frequency to the next."""
        columns = values[: len(self.omega)].reshape(len(self.omega), -1)
        # A few of the elements tell that as well as all do.
        noise = noise_level(self.omega, Blockwise.from_diagonal(columns[:, :: columns.shape[1] // 64 + 1]))
        return noise is not None and noise > 0.5

    def _weights(self, parts: list[Array]) -> Array:
        return self.target.weights.of(parts)[self.used]

    def _problem(self, delta: Array, weights: Array, group: Group) -> Problem:
        real = self._allows_real(delta, group)
        if real or delta.shape[-1] == 1:
            # On real matrices a conjugation does nothing.
            group = Group(replace(operation, conjugates=False) for operation in group.operations)
        build = partial(Problem.build, is_bosonic=self.target.statistics == "boson")
        if self.line is not None:
            build = partial(Problem.build_on_line, self.line)
        return build(self.omega, delta, weights, real=real, offset=self.offset, symmetry=group)

    def _allows_real(self, delta: Array, group: Group) -> bool:
        if any(np.iscomplexobj(operation.matrix) for operation in group.operations):
            return False
        trusted = delta[self.trusted]
        return _is_symmetric(trusted, trusted.swapaxes(1, 2))


def _orbitals_of(orbit: Orbit) -> list[Array]:
    return [np.flatnonzero(np.abs(copy.matrix).sum(axis=1) > ZERO) for copy in orbit.copies]


def _mapping(source: Array, image: Array, must_be_real: bool) -> Operation | None:
    """The time reversal or change of basis that takes one function to the other, if there is any."""
    points = log_spaced_indices(len(image), SAMPLE_POINTS)
    for conjugates in (True, False):
        gap, operation = relation(image[points], source[points], EQUAL_RTOL, conjugates)
        if gap >= EQUAL_RTOL or (must_be_real and np.iscomplexobj(operation.normalised().matrix)):
            continue
        if norm(operation.on_function(source) - image) < 2 * EQUAL_RTOL * norm(image):
            return operation.normalised()
    return None


def _are_equal(first: Array, second: Array, rtol: float = EQUAL_RTOL) -> bool:
    return first.shape == second.shape and norm(first - second) <= rtol * norm(second)


def _is_symmetric(delta: Array, transposed: Array) -> bool:
    """Whether Δ = Δᵀ, which real couplings give."""
    return norm(delta - transposed) <= SYMMETRIC_RTOL * norm(delta)


# Elements under this share of the norm of Δ are zero.
ZERO = 1e-10
# Only orbitals weaker than this share of the strongest can pass for noise.
WEAK = 0.05
# Im Δ has a steady sign if it has the wrong one at under this share of the frequencies. Noise has it at half.
RARE_SHARE = 0.2
# It also has one if its mean lies this many standard errors from zero.
SIGNIFICANT = 3
# Noise fills a row evenly. One whose elements have this many times the power of its diagonal is no noise.
ROW_OVER_DIAGONAL = 25
# The number of frequencies on which directions are looked for.
SAMPLE_POINTS = 24


def hybridizing_orbitals(delta: Blockwise, power: Array) -> Array:
    """A mask that is False for an orbital whose row is zero, or weak and with an Im Δ of no steady sign.

    `power` has the squared norm of each element of `delta`.
    """
    rows = power.sum(axis=1)
    hybridizes = rows > ZERO**2 * rows.sum()
    for orbital in np.flatnonzero(hybridizes & (rows < WEAK**2 * rows.max())):
        agreement = delta.diagonal.imag.sum(axis=1) * delta.diagonal[:, orbital].imag
        has_steady_sign = (agreement < 0).mean() < RARE_SHARE or agreement.sum() > SIGNIFICANT * norm(
            agreement
        )
        # A true coupling V shows as V in the row but only as V² on the diagonal.
        has_weak_coupling = rows[orbital] > ROW_OVER_DIAGONAL * len(rows) * power[orbital, orbital]
        hybridizes[orbital] = has_steady_sign or has_weak_coupling
    return hybridizes


def hybridizing_directions(delta: Array, real: bool, has_symmetry: bool) -> Array | None:
    """The columns of a basis without the combinations of orbitals that do not hybridize. None if all do."""
    size = delta.shape[-1]
    if size == 1:
        return None
    sample = delta[log_spaced_indices(len(delta), SAMPLE_POINTS)]
    stack = np.concatenate([sample, dagger(sample)]).reshape(-1, size)
    if real:
        stack = np.vstack([stack.real, stack.imag])
    _, strengths, directions = np.linalg.svd(stack, full_matrices=False)
    if strengths[-1] > WEAK * strengths[0]:
        return None
    rotated = Blockwise.whole(directions @ delta @ dagger(directions))
    hybridizes = hybridizing_orbitals(rotated, rotated.power())
    if has_symmetry:
        # A symmetry maps directions of equal strength into each other, so they stay or go together.
        hybridizes = strengths >= strengths[hybridizes].min(initial=np.inf) * (1 - 1e-6)
    if hybridizes.all() or not hybridizes.any():
        return None
    return dagger(directions)[:, hybridizes]
