"""The warnings about data and a bath, each with its remedies."""

from typing import NamedTuple

import numpy as np

from hybfit.caller import is_given
from hybfit.core.arrays import Array, hermitian_part, norm
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices
from hybfit.core.hybridization import ROUNDING
from hybfit.core.limits import FARTHEST_WITH_OFFSET
from hybfit.core.results import BlockError, Notice
from hybfit.core.samples import Misfit, Reference
from hybfit.diagnostics.data import acausality, bosonic_constant, constant, tail_start, total_weight
from hybfit.errors import Remedy
from hybfit.symmetry.finding import FINDERS, HOLDS, find_symmetries, gap

# A pole this many times the highest frequency is nearly a constant.
FAR_POLE = 3
# A pole this far out has run to its limit.
RUNAWAY_POLE = 0.99 * FARTHEST_WITH_OFFSET
# A bath with a smaller relative error explains the data, whatever its ranks and poles.
EXPLAINED = 1e-6
# A bath keeps a symmetry that it misses by less than this share of its relative error.
KEPT_SHARE = 0.05
# An orbital whose own relative error exceeds this is poorly fitted.
POOR_ERROR = 0.5
# A constant under this share of the largest element of Δ changes no physics, and is not worth an option.
NEGLIGIBLE_CONSTANT = 1e-3
# A bath whose estimated error of Σ exceeds this is likely to give one that is off by over 10 %.
POOR_SELF_ENERGY = 0.1
# The number of frequencies on which symmetries are looked for.
SYMMETRY_POINTS = 16


class ThinResidue(NamedTuple):
    """A residue of lower rank than its block."""

    energy: float
    rank: int
    full_rank: int


class Review:
    """What is wrong with a bath for some data. `groups` has the orbitals of each independent block."""

    def __init__(self, reference: Reference, bath: Bath, groups: list[Array]) -> None:
        self.omega = reference.omega
        self.delta = reference.delta
        self.bath = bath
        self.groups = groups
        self.is_imaginary_fit = reference.axis == "imaginary"
        # The misfit that is reported, and that on the imaginary axis, on which data are judged.
        self.misfit = reference.primary.misfit(bath)
        self.imaginary = self.misfit if self.is_imaginary_fit else reference.imaginary.misfit(bath)
        self.explains_data = self.misfit.errors.relative_error < EXPLAINED

    def about_data(self, level_was_subtracted: bool) -> list[Notice]:
        """An acausal part, a constant or a tail in the data, and a far pole that stands in for one."""
        omega, misfit = self.omega, self.imaginary
        if self.bath.statistics == "boson":
            return self._about_bosonic_data()
        warnings = acausal_warning(omega, misfit.varying)
        farthest = float(np.abs(self.bath.energies).max() / omega[-1])
        has_runaway = farthest > RUNAWAY_POLE
        if self.explains_data and not has_runaway:
            return warnings
        if self.bath.offset is None:
            least = 0.1 * misfit.errors.relative_error * norm(misfit.varying.values) / len(omega) ** 0.5
            found = _clear_constant(omega, self.delta, least, has_runaway)
            if found is not None:
                warnings.append(
                    wrong_level_warning(found) if level_was_subtracted else _constant_warning(found)
                )
        # A wide band beyond the grid also makes Im Δ rise, but then the bath follows it with poles in reach.
        if farthest > FAR_POLE or norm(misfit.difference.values[-1]) > 0.05 * norm(misfit.varying.values[-1]):
            warnings += tail_warning(omega, self.delta)
        if has_runaway:
            warnings.append(_runaway_warning(self.bath, float(omega[-1])))
        return warnings

    def _about_bosonic_data(self) -> list[Notice]:
        if self.bath.energies.max() > RUNAWAY_POLE * self.omega[-1]:
            return [_runaway_warning(self.bath, float(self.omega[-1]))]
        if self.bath.offset is not None or self.explains_data:
            return []
        found = bosonic_constant(self.omega, self.delta)
        if found is None or norm(found) < NEGLIGIBLE_CONSTANT * np.abs(self.delta.values).max():
            return []
        finding = f"U tends to a constant (largest element {_largest(found):.3g}), which no mode has."
        return [Notice.of("offset", finding, Remedy.use("to fit it", offset=True))]

    def about_ranks(self, thin: list[ThinResidue]) -> list[Notice]:
        if not thin or self.explains_data:
            return []
        listed = _first_few([f"rank {rank} of {full} at {energy:.4g}" for energy, rank, full in thin], 4)
        finding = (
            f"Some residues have lower rank than the data: {listed}. That can mean a poor minimum or a "
            "spare pole."
        )
        remedies = Remedy.other("compare with one pole fewer"), Remedy.use(starts=...), Remedy.use(nbath=...)
        return [Notice.of("rank-deficient", finding, *remedies)]

    def symmetries(self, allows_mirror: bool) -> tuple[dict[str, bool], list[Notice]]:
        """For each symmetry of the data whether the bath has kept it, and the warning if it has not.

        A window that `allows_mirror` is symmetric about zero. Any other breaks such symmetries on purpose.
        """
        has_offset = self.bath.offset is not None
        points = symmetry_points(self.omega)
        values = self.delta[points].dense()
        of_data = symmetry_sample(values, has_offset)
        of_bath = symmetry_sample(values + self.imaginary.difference[points].dense(), has_offset)
        # An error at ω = 0 does not count against a symmetry of the data, but it does reach the bath.
        with_zero = symmetry_sample(self.delta[np.append(0, points)].dense(), has_offset)
        allowed = max(1e-8, KEPT_SHARE * self.imaginary.errors.relative_error)
        kept, broken = {}, []
        for name, generators in find_symmetries(of_data).items():
            if self.bath.statistics == "boson" and name != "orbital permutations":
                continue
            breach = gap(generators, of_bath)
            # Data with other symmetries have many time reversals, of which the bath needs only one.
            if name == "Kramers" and breach > allowed and (own := FINDERS[name](of_bath, HOLDS)):
                breach = min(breach, gap(own, of_bath))
            kept[name] = breach <= allowed or breach <= 2 * gap(generators, with_zero)
            is_out_of_reach = not allows_mirror and any(generator.mirrors for generator in generators)
            if not kept[name] and not is_out_of_reach:
                broken.append(f"{name} (by {breach:.1e})")
        if not broken:
            return kept, []
        return kept, [_broken_symmetry_warning(self.bath, broken)]

    def about_orbitals(self, blocks: tuple[BlockError, ...]) -> list[Notice]:
        """Orbitals that the bath leaves out or follows poorly."""
        wrong, whole = (power.diagonal() for power in self.misfit.powers)
        allowed = POOR_ERROR**2 * whole
        # Rounding alone can fill the diagonal of an orbital that hardly hybridizes.
        is_poor = (wrong > allowed) & (allowed > 1e-16 * whole.max())
        poor = [orbital for orbital in np.concatenate(self.groups) if is_poor[orbital]]
        if self.is_imaginary_fit:
            # The best bath for the physics may well miss Δ by that much. So where it can, Σ judges it.
            judged = [
                index for block in blocks if block.self_energy_error is not None for index in block.indices
            ]
            is_causal = self.misfit.varying.diagonal.imag.sum(axis=0) <= 0
            is_in_order = is_causal & self.bath.couplings.any(axis=0)
            poor = [orbital for orbital in poor if orbital not in judged or not is_in_order[orbital]]
        # On the real axis a small bath is poor for every orbital, and then the error of the whole says so.
        if not poor or (not self.is_imaginary_fit and self._is_poor_throughout(poor)):
            return []
        names = _first_few([self.bath.orbitals[orbital] for orbital in poor], 8)
        fault = "no bath"
        if self.bath.couplings[:, poor].any():
            fault = f"a relative error of up to {np.max(wrong[poor] / whole[poor]) ** 0.5:.2g}"
        finding = f"Orbital {names} hybridizes, but has {fault}, which the error of the whole can hide."
        if (self.misfit.varying.diagonal[:, poor].imag.sum(axis=0) > 0).all():
            finding += " Its own Im Δ is mostly positive, which no bath can follow."
            return [Notice.of("orbital-uncoupled", finding)]
        remedies = [Remedy.other("ask for a larger bath")]
        if len(self.groups) > 1 and not is_given("npoles"):
            remedies.insert(0, Remedy.use("to give each block the size", per_block=True))
        return [Notice.of("orbital-uncoupled", finding, *remedies)]

    def about_self_energy(self, blocks: tuple[BlockError, ...]) -> list[Notice]:
        """The blocks whose Σ is likely to be far off."""
        poor = [block for block in blocks if (block.self_energy_error or 0) > POOR_SELF_ENERGY]
        if not poor or not self.is_imaginary_fit:
            return []
        worst = max(block.self_energy_error or 0 for block in poor)
        where = ""
        if len(poor) < len(blocks):
            where = " of orbital " + _first_few([name for block in poor for name in block.orbitals], 8)
        finding = (
            f"With this bath, a solver's Σ{where} is likely to be off by over 10 %: the estimate is "
            f"{worst:.2g}."
        )
        remedies = (
            Remedy.use("to fit for the physics", cost="self-energy"),
            Remedy.other("ask for a larger bath"),
        )
        return [Notice.of("poor-self-energy", finding, *remedies)]

    def _is_poor_throughout(self, poor: list[int]) -> bool:
        all_are_coupled = self.bath.couplings[:, poor].any(axis=0).all()
        return bool(all_are_coupled and self.misfit.errors.relative_error > POOR_ERROR / 2)

    def about_gaps(self) -> list[Notice]:
        if not self.is_imaginary_fit or self.bath.statistics == "boson":
            return []
        return spurious_level_warning(self.omega, self.imaginary, self.groups)

    def about_transform(self, transform_error: float) -> list[Notice]:
        """`transform_error` is the norm of the error that a transform has left in Δ(iω)."""
        if not transform_error:
            return []
        share = transform_error / self.imaginary.scale
        error = self.imaginary.errors.relative_error
        if share <= max(error, ROUNDING):
            return []
        finding = (
            f"The transform to imaginary frequencies has a relative error of about {share:.1g}, more than "
            f"the {error:.1e} of the fit, so the bath is only that good."
        )
        remedy = Remedy.other("use a finer or wider mesh, or data on imaginary frequencies")
        return [Notice.of("transform-error", finding, remedy)]


def symmetry_points(omega: Array) -> Array:
    """The indices of a few frequencies, without the unreliable ω = 0."""
    first = 1 if omega[0] == 0 else 0
    return first + log_spaced_indices(len(omega) - first, SYMMETRY_POINTS)


def symmetry_sample(values: Array, has_offset: bool) -> Array:
    """An offset belongs to the impurity, so the bath's symmetries are those of what varies."""
    return values - hermitian_part(values[-1]) if has_offset else values


def acausal_warning(omega: Array, delta: Blockwise) -> list[Notice]:
    found = acausality(omega, delta)
    if found is None:
        return []
    finding = (
        f"Im Δ has a positive eigenvalue at {found.count} of {len(omega)} frequencies, up to "
        f"{found.eigenvalue:.2g} ({100 * found.share:.2g} % of the largest element) at "
        f"ω = {found.omega:.6g}. No bath can follow that."
    )
    check = Remedy.other("if it is more than noise, check the conventions of the file")
    return [Notice.of("acausal", finding, check, Remedy.use("to cut the range", wmin=..., wmax=...))]


def offset_warning(omega: Array, delta: Blockwise, suspected: bool = False) -> list[Notice]:
    """Where a constant is `suspected` already, less evidence will do."""
    found = _clear_constant(omega, delta, 0.0, suspected)
    return [] if found is None else [_constant_warning(found)]


def wrong_level_warning(excess: Array) -> Notice:
    finding = (
        f"The level does not fit G₀: Δ is left with a constant (largest element {_largest(excess):.3g}), "
        "which no bath has."
    )
    check = Remedy.other("check that the level is h − μ")
    return Notice.of("offset", finding, check, Remedy.use("to fit the rest", offset=True))


def tail_warning(omega: Array, delta: Blockwise) -> list[Notice]:
    start = tail_start(omega, delta)
    if start is None:
        return []
    remedy = Remedy.use("to leave that part out", wmax=float(f"{start:.2g}"))
    return [Notice.of("tail", "Δ grows at high frequency, where a bath falls as 1/ω.", remedy)]


def _clear_constant(omega: Array, delta: Blockwise, least: float, suspected: bool) -> Array | None:
    """Δ(i∞), if its norm is surely over `least` and it is no band beyond the grid."""
    limit = constant(omega, delta)
    negligible = (ROUNDING if suspected else NEGLIGIBLE_CONSTANT) * np.abs(delta.values[:100]).max()
    if not limit.sure or norm(limit.value) < max(least, negligible):
        return None
    # Until Im Δ falls as 1/ω, the real part of a band further out looks like a constant.
    weight = total_weight(omega, delta)
    has_clean_tail = norm(weight.value) > 15 * weight.doubt
    spectral = np.abs(delta.diagonal.imag.sum(axis=1))
    has_fallen = spectral[-1] < 0.7 * spectral.max()
    dominates = norm(limit.value) > 10 * norm(delta[-1:].imaginary_part().values)
    if suspected or has_clean_tail or (dominates and has_fallen):
        return limit.value
    return None


def _constant_warning(value: Array) -> Notice:
    finding = f"Δ tends to a constant (largest element {_largest(value):.3g}), which no bath has."
    return Notice.of("offset", finding, Remedy.use("to fit it", offset=True))


def _runaway_warning(bath: Bath, highest: float) -> Notice:
    energy = bath.energies[np.abs(bath.energies).argmax()]
    if bath.offset is None:
        role = "a constant or a slope"
        remedy = Remedy.use(offset=True)
    else:
        role = "a slope, and without a mirror pole it shifts the offset and flatters the relative error"
        remedy = Remedy.decrease("wmax")
    finding = (
        f"A pole at {energy:.3g} lies far outside the data, which end at ω = {highest:.3g}. It stands in for "
        f"{role}."
    )
    return Notice.of("runaway-pole", finding, remedy, Remedy.other("ask for a smaller bath"))


def _broken_symmetry_warning(bath: Bath, broken: list[str]) -> Notice:
    size = len(bath.poles) if is_given("npoles") else bath.nbath
    advice = "choose a size that fills whole multiplets"
    if size % 2:
        advice += ", such as an even one"
    finding = f"The data have symmetries that the bath breaks: {', '.join(broken)}."
    return Notice.of("symmetry-broken", finding, Remedy.other(advice), Remedy.use(symmetry="auto"))


def _largest(matrix: Array) -> complex:
    """The largest element, without an imaginary part that is not worth showing."""
    element = complex(matrix.flat[np.abs(matrix).argmax()])
    return element.real if abs(element.imag) < 1e-3 * abs(element) else element


def _first_few(words: list[str], most: int) -> str:
    if len(words) > most:
        words = [*words[:most], "…"]
    return ", ".join(words)


# The divided differences take up to this many of the lowest frequencies.
MOST_FREQUENCIES = 8
# A spurious level has this many times the weight that the data allow at its energy.
EXCESS_WEIGHT = 4.0
# It lies within this share of the gap.
DEEP_IN_GAP = 0.4
# A gap must be this many times the lowest frequency. In a metal, f(ω) falls to half within twice that.
LEAST_GAP = 3.0
# A bath with a smaller relative error has no level but those of the data.
EXACT = 1e-9


def spurious_level_warning(omega: Array, misfit: Misfit, groups: list[Array]) -> list[Notice]:
    """A level that an odd number of sites leaves in the gap of an insulator.

    Along any direction among the orbitals, f(ω) = −Im Δ(iω) / ω = ∫ A(ε) dε / (ω² + ε²). So its divided
    differences in ω² are, up to a sign, ∫ A(ε) dε / Π_n (ω_n² + ε²), in which nothing cancels. At the lowest
    frequencies they weigh what lies near zero far above the rest. If a level alone gives many times the
    integral of the data, it stands for nothing in them.
    """
    bath = misfit.bath
    positive = slice(1 if omega[0] == 0 else 0, None)
    omega = omega[positive]
    if misfit.errors.relative_error < EXACT or len(omega) < MOST_FREQUENCIES:
        return []
    spurious = []
    for orbitals in groups:
        sites = np.flatnonzero(bath.couplings[:, orbitals].any(axis=1))
        if not _is_odd(len(sites), len(orbitals)):
            continue
        site = sites[np.abs(bath.energies[sites]).argmin()]
        coupling = bath.couplings[site, orbitals]
        along_site = (misfit.varying.block(orbitals)[positive] @ coupling) @ coupling.conj()
        weight = float(np.vdot(coupling, coupling).real)
        if _is_spurious(float(bath.energies[site]), weight, omega, -along_site.imag / (weight * omega)):
            spurious.append(site)
    if not spurious:
        return []
    first = spurious[0]
    finding = (
        f"Δ has a gap, but an odd number of sites leaves a level in it, at {bath.energies[first]:.2g} with "
        f"|V|² = {np.linalg.norm(bath.couplings[first]) ** 2:.2g}. Such a level slows or stops a DMFT loop."
    )
    return [
        Notice.of("spurious-level", finding, Remedy.other("use an even number of sites for each orbital"))
    ]


def _is_odd(sites: int, orbitals: int) -> bool:
    """Whether the number of sites is odd, in all or for each orbital."""
    return sites % 2 == 1 or sites % (2 * orbitals) == orbitals


def _is_spurious(energy: float, weight: float, omega: Array, f: Array) -> bool:
    if f[0] <= 0:
        return False
    # For a spectrum at ±g alone, f falls to half at ω = g.
    has_halved = f < f[0] / 2
    if not has_halved.any():
        return False
    first = int(has_halved.argmax())
    gap = np.interp(-f[0] / 2, -f[first - 1 : first + 1], omega[first - 1 : first + 1])
    if gap < LEAST_GAP * omega[0] or abs(energy) > DEEP_IN_GAP * gap:
        return False
    squares, differences = omega[:MOST_FREQUENCIES] ** 2, f[:MOST_FREQUENCIES]
    for order in range(MOST_FREQUENCIES):
        own_share = weight / np.prod(squares[: order + 1] + energy**2)
        if own_share > EXCESS_WEIGHT * abs(differences[0]):
            return True
        differences = -np.diff(differences) / (squares[order + 1 :] - squares[: -order - 1])
    return False
