"""A bath of a fixed size for each block of a Green's function, as TRIQS and DCore want it.

`fit` finds the bath. Two things that these codes do lie outside it: TRIQS counts the misfit of Δ(τ) on the
points of its mesh, and DCore can pair the energies as ±ε while it leaves the couplings free. For those,
`MeshMisfit` descends from the result of `fit` to the minimum of the original's own cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.caller import has_value, spell
from hybfit.core.arrays import (
    Array,
    dagger,
    hermitian_part,
    imaginary_part,
    norm,
    outer,
    pack,
    polar,
    runs,
    unpack,
)
from hybfit.core.bath import Bath
from hybfit.core.orbitals import Orbitals
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError, Remedy, about
from hybfit.fitting.matching import align
from hybfit.interop.common import (
    DropInOptions,
    SizeName,
    fit_any_size,
    in_its_words,
    notices_of,
    symmetries_of,
    without_symmetry,
)
from hybfit.io import imaginary_time
from hybfit.io.codes.triqs import Function, Mesh
from hybfit.io.level import read_level
from hybfit.options.declaration import Path
from hybfit.options.fitting import FitOptions

# A filling level lies at least this many times 1/β from zero, where it is empty or full to 1e-13. Nearer, it
# would multiply the states that a solver has to keep.
FILLING_TEMPERATURES = 30.0
# Energies within this share of the largest are one level, whose sites may be rotated among themselves.
DEGENERATE_RTOL = 1e-10
# The second differences of white noise are √6 times as large as itself, and those of a signal are smaller
# than itself. From this ratio on, it is noise.
ROUGH = 1.5
# `fit` takes no Δ(τ) on fewer points.
FEWEST_TIMES = 5
# A bath with a relative error under this is exact.
EXACT = 1e-12
# As in `fit`, the minimum of a start stays unless another has at most this share of its error.
CLEARLY_BETTER = 0.9
# These options leave the cost and the form of the bath as the original has them.
NEUTRAL_OPTIONS = {"real", "level", "maxiter", "local", "starts", "seed", "jobs", "executor", "progress"}
NEUTRAL_VALUES = {"kind": "delta", "cost": "delta", "weight": "1"}


class BlockOptions(DropInOptions, total=False):
    """The options of `hybfit.fit` that suit a function with blocks."""

    level: Path | ArrayLike | None
    init: Bath | Fit | tuple[ArrayLike, ArrayLike] | None


class Levels(NamedTuple):
    """The sites of one block. Unlike a `Bath`, they have a fixed number and order, and may be uncoupled."""

    energies: Array  # of shape (sites,)
    couplings: Array  # of shape (sites, orbitals)

    @property
    def coupled(self) -> Array:
        """The mask of the sites that couple to any orbital."""
        return np.asarray(self.couplings.any(axis=1))


@dataclass(frozen=True, eq=False)
class Wanted:
    """What the original's arguments ask of the bath of each block."""

    size: SizeName
    count: int  # the number of sites
    paired: bool = False  # whether the energies come as ±ε


def fit_blocks(
    function: Function, wanted: Wanted, starts: Sequence[Levels | None], options: dict[str, Any]
) -> tuple[list[Levels], list[Notice]]:
    """The sites for each block of a function with one part for each, and the warnings.

    A block with a start keeps the order and the signs of that start. Any other has rising energies.
    """
    for size in ("nbath", "npoles", "tol"):
        if size in options:
            raise InputError(
                f"{spell(size)} does not apply, since the number of sites is fixed",
                Remedy.other("leave it out"),
                code="conflicting-options",
            )
    function, options = _with_equal_spins(function, {"kind": "delta"} | options)
    results, notices = [], []
    # The result has no place for a constant, and each block is fitted alone.
    offered = {*FitOptions.names(), "nbath", "kind", "eta", "beta"} - {"offset", "per_block"}
    with in_its_words(wanted.size, options, offered):
        for name, part, start, own_options in zip(
            function.names, function.parts, starts, _options_by_block(function, options), strict=True
        ):
            block = Function(function.mesh, [name], [part])
            with about(f"block {name}" if name else "the Green's function"):
                found, own_notices = _fit_block(block, wanted, start, own_options)
            notices += own_notices
            is_mirrored = wanted.paired or has_value(options, "symmetry", "ph")
            filling = _filling(wanted.count - len(found.energies), found, function.mesh.beta, is_mirrored)
            if start is None or not start.coupled.any():
                results.append(_in_rising_order(found, filling))
            else:
                results.append(_in_order_of(start, found, filling, keeps_real=bool(options.get("real"))))
    return results, notices


def starts_from(init: Bath | Fit, sizes: Sequence[int], count: int) -> list[Levels | None]:
    """The sites of a whole bath as a start for each block."""
    bath = init.bath if isinstance(init, Fit) else init
    if not isinstance(bath, Bath) or len(bath.orbitals) != sum(sizes):
        raise InputError(
            f"{spell('init')} must be a Bath or a Fit with {sum(sizes)} orbitals", code="invalid-option"
        )
    starts: list[Levels | None] = []
    for orbitals in orbitals_by_block(sizes):
        couplings = bath.couplings[:, orbitals]
        own = np.flatnonzero(couplings.any(axis=1))
        if len(own) > count:
            raise InputError(
                f"{spell('init')} has {len(own)} sites in a block, which is more than {count}",
                code="invalid-option",
            )
        missing = count - len(own)
        starts.append(
            Levels(np.pad(bath.energies[own], (0, missing)), np.pad(couplings[own], ((0, missing), (0, 0))))
        )
    return starts


def orbitals_by_block(sizes: Sequence[int]) -> list[slice]:
    return [slice(first, end) for first, end in pairwise(accumulate(sizes, initial=0))]


def _with_equal_spins(function: Function, options: dict[str, Any]) -> tuple[Function, dict[str, Any]]:
    """No single block can have the symmetry "spin", so both spins get their mean before the fits."""
    if not has_value(options, "symmetry", "spin") or len(function.names) == 1:
        return function, options
    pairs = Orbitals.of(len(function.names), function.names).spin_pairs()
    sizes = function.sizes
    if pairs is None or any(sizes[up] != sizes[down] for up, down in zip(*pairs, strict=True)):
        raise InputError(
            f"{spell('symmetry', 'spin')} needs blocks in pairs of spins, not {', '.join(function.names)}",
            code="conflicting-options",
        )
    parts = list(function.parts)
    for up, down in zip(*pairs, strict=True):
        parts[up] = parts[down] = (parts[up] + parts[down]) / 2
    return replace(function, parts=parts), without_symmetry(options, "spin")


def _options_by_block(function: Function, options: dict[str, Any]) -> list[dict[str, Any]]:
    """`level` is given for all orbitals, and each block gets its part."""
    if options.get("level") is None:
        return [options for _ in function.names]
    level = read_level(options["level"], sum(function.sizes))
    return [options | {"level": level[orbitals, orbitals]} for orbitals in orbitals_by_block(function.sizes)]


def _fit_block(
    block: Function, wanted: Wanted, start: Levels | None, options: dict[str, Any]
) -> tuple[Levels, list[Notice]]:
    """At most the wanted number of sites, and the warnings."""
    mesh, (delta,) = block.mesh, block.parts
    no_sites = Levels(np.zeros(0), np.zeros((0, delta.shape[-1])))
    if wanted.count == 0:
        return no_sites, []
    if mesh.kind not in ("ImFreq", "ImTime"):
        return _search(block, wanted, start, options)
    if mesh.kind == "ImTime":
        delta = hermitian_part(delta)
    if _is_real_but_for_noise(delta[mesh.points >= 0]):
        delta = (delta + delta.swapaxes(1, 2)) / 2
    block = replace(block, parts=[delta])
    if not _has_the_originals_cost(options):
        return _search(block, wanted, start, options)

    # TRIQS has no guess of its own for a Δ(τ) of the wrong sign, and so it stops too.
    has_wrong_sign = mesh.kind == "ImTime" and np.trace(delta.sum(axis=0)).real > 0
    try:
        found, notices = _search(block, wanted, start, options)
    except InputError as error:
        is_too_large = str(error).startswith(spell("nbath", wanted.count))
        if not (error.code == "invalid-data" or is_too_large) or (has_wrong_sign and start is None):
            raise
        cause = f"hybfit's search refuses these data, so they got a plain descent: {error}"
        # A mesh of times that is too coarse for the way to frequencies is no fault of the data.
        is_coarse = mesh.kind == "ImTime" and (is_too_large or len(mesh.points) < FEWEST_TIMES)
        found, notices = None, [] if is_coarse else [Notice("search-skipped", cause)]
    if not delta.any() or (found is not None and mesh.kind == "ImFreq" and not wanted.paired):
        return found or no_sites, notices

    misfit = MeshMisfit(mesh, delta, wanted, bool(options.get("real")))
    best = misfit.minimum(found, start)
    if found is not None and misfit.error(best) < misfit.error(found) / 2:
        # The bath of `fit` was far worse, and only the warnings about the size and about Δ(iω) still hold.
        holding = ["symmetry-broken", *(["offset", "acausal"] if mesh.kind == "ImFreq" else [])]
        return best, [notice for notice in notices if notice.code in holding]
    return best, [notice for notice in notices if notice.code not in ("transform-error", "symmetry-missing")]


def _is_real_but_for_noise(delta: Array) -> bool:
    """Whether the part of Δ that needs complex couplings is rounding, or scatters from point to point."""
    odd = delta - delta.swapaxes(1, 2)
    return norm(odd) <= EXACT * norm(delta) or norm(np.diff(odd, 2, axis=0)) > ROUGH * norm(odd)


def _has_the_originals_cost(options: dict[str, Any]) -> bool:
    others = options.keys() - NEUTRAL_OPTIONS - {"symmetry"}
    return not symmetries_of(options) and all(
        has_value(options, name, NEUTRAL_VALUES.get(name, "")) for name in others
    )


def _search(
    block: Function, wanted: Wanted, start: Levels | None, options: dict[str, Any]
) -> tuple[Levels, list[Notice]]:
    """The bath of `fit`. If its energies must be paired, its couplings are symmetric too."""
    (delta,) = block.parts
    init: Bath | Array | None = None
    if start is not None and start.coupled.any():
        init = Bath(start.energies[start.coupled], start.couplings[start.coupled])
    elif start is not None:
        init = start.energies
    if wanted.paired:
        options = options | {"symmetry": [*symmetries_of(options), "ph"]}

    def fit_to(values: Array) -> Fit:
        return fit(replace(block, parts=[values]), nbath=wanted.count, init=init, **options)

    orbitals = np.arange(delta.shape[-1])
    try:
        result = fit_any_size(fit_to, delta, orbitals, wanted.size)
        is_symmetric = all(notice.code != "symmetry-missing" for notice in result.warnings)
    except InputError:
        if not wanted.paired:
            raise
        # `fit` refuses data that are far from symmetric, but this part of any Δ is symmetric.
        result = fit_any_size(fit_to, 1j * imaginary_part(delta).real, orbitals, wanted.size)
        is_symmetric = False
    notices = notices_of(result)
    if wanted.paired and not is_symmetric:
        finding = "Δ lacks particle-hole symmetry, but with these options ph_symmetric binds the couplings."
        notices = [notice for notice in notices if notice.code != "symmetry-missing"]
        notices.append(Notice("symmetry-missing", finding))
    return Levels(result.bath.energies, result.bath.couplings), notices


class MeshMisfit:
    """The misfit of Δ on the points of a mesh of times or Matsubara frequencies, and its minima.

    Either way the data are Hermitian matrices Σ_l K(x, ε_l) V_l V_lᴴ with a real kernel K. All such kernels
    lie in a space of some tens of dimensions, so the descent works in a basis of that space.
    """

    def __init__(self, mesh: Mesh, delta: Array, wanted: Wanted, keeps_real: bool) -> None:
        assert mesh.beta is not None
        self.mesh, self.beta, self.wanted = mesh, mesh.beta, wanted
        if mesh.kind == "ImFreq":
            delta = np.concatenate([hermitian_part(delta), imaginary_part(delta)])
        self.is_real = keeps_real or not delta.imag.any()
        self.size, self.norm = delta.shape[-1], norm(delta)
        self.values = pack(delta.real if self.is_real else delta)
        edge = np.arcsinh(40 * len(mesh.points))
        kernels = self._kernel(np.sinh(np.linspace(-edge, edge, int(14 * edge))) / self.beta)[0]
        basis, singular, _ = np.linalg.svd(kernels / np.linalg.norm(kernels, axis=0), full_matrices=False)
        self.basis = basis[:, singular > 1e-14 * singular[0]].T

    def error(self, levels: Levels) -> float:
        """The relative error, with all exact baths alike."""
        model = self._kernel(levels.energies)[0] @ pack(outer(levels.couplings))
        return max(norm(model - self.values) / self.norm, EXACT)

    def minimum(self, found: Levels | None, start: Levels | None) -> Levels:
        """The best bath from the result of `fit`, from the caller's start and, where needed, from guesses."""
        minima = []
        if found is not None:
            filling = _filling(self.wanted.count - len(found.energies), found, self.beta, self.wanted.paired)
            minima.append(self._descend(_in_rising_order(found, filling)))
        # If the descent has gained much, `fit` has solved another problem, and its minimum may be a poor one.
        if found is None or EXACT < self.error(minima[0]) < CLEARLY_BETTER * self.error(found):
            minima += map(self._descend, self._guesses())
        best = min(minima, key=self.error)
        if start is None:
            return best
        own = self._descend(start if start.coupled.any() else self._at_energies(start.energies))
        return best if self.error(best) < CLEARLY_BETTER * self.error(own) else own

    def _kernel(self, energies: Array) -> tuple[Array, Array]:
        """K and its derivative by the energy, each of shape (points, energies)."""
        points = self.mesh.points
        if self.mesh.kind == "ImTime":
            kernel = imaginary_time.kernel(points / self.beta, self.beta * energies)
            occupation = (1 - np.tanh(self.beta * energies / 2)) / 2
            return kernel, kernel * (self.beta * occupation - points[:, None])
        kernel = 1 / (1j * points[:, None] - energies)
        return np.vstack([kernel.real, kernel.imag]), np.vstack([(kernel**2).real, (kernel**2).imag])

    def _at_energies(self, energies: Array) -> Levels:
        """Sites at these rising energies, with couplings from the residues of a linear fit."""
        levels = runs(energies, DEGENERATE_RTOL * np.abs(energies).max())
        kernel = self._kernel(np.array([energies[level][0] for level in levels]))[0]
        residues = unpack(np.linalg.lstsq(kernel, self.values, rcond=None)[0], self.is_real)
        couplings = [
            _sites_of(residue, len(energies[level])) for residue, level in zip(residues, levels, strict=True)
        ]
        return Levels(energies, np.vstack(couplings))

    def _guesses(self) -> list[Levels]:
        """Evenly spread sites of one strength, as TRIQS guesses them, at the three widths that fit best."""
        guesses = []
        for width in np.geomspace(1, 10 * len(self.mesh.points), 16) / self.beta:
            energies = width * np.linspace(-1, 1, self.wanted.count)
            band = self._kernel(energies)[0].sum(axis=1)
            residue = unpack(band @ self.values / (band @ band), self.is_real)
            guesses.append(Levels(energies, _sites_of(self.size * residue, self.wanted.count)))
        return sorted(guesses, key=self.error)[:3]

    def _descend(self, start: Levels) -> Levels:
        from scipy.optimize import least_squares

        start = _in_rising_order(start)
        count, unit = len(start.energies), np.eye(self.size)
        # The parameters are the coefficients of these: first of the energies, then of each site's couplings.
        to_energies = np.eye(count)
        if self.wanted.paired:
            to_energies = (to_energies - to_energies[::-1])[: count // 2]
        directions = unit if self.is_real else np.vstack([unit, 1j * unit])
        free = len(to_energies)
        target = self.basis @ self.values

        def levels_of(x: Array) -> Levels:
            return Levels(x[:free] @ to_energies, x[free:].reshape(count, -1) @ directions)

        first_energies = to_energies @ start.energies / (to_energies**2).sum(axis=1)
        first = np.append(first_energies, (start.couplings @ dagger(directions)).real)
        if self.error(levels_of(first)) <= EXACT:
            return levels_of(first)
        scales = np.full(len(first), np.abs(start.couplings).max() or 1.0)
        scales[:free] = np.abs(first_energies) + np.pi / self.beta
        # This slight pull holds what the data do not fix, such as the energy of a level far above 1/δτ.
        pull = np.diag(EXACT / scales)

        def residual(x: Array) -> Array:
            energies, couplings = levels_of(x)
            model = self.basis @ self._kernel(energies)[0] @ pack(outer(couplings))
            return np.append((model - target) / self.norm, pull @ (x - first))

        def jacobian(x: Array) -> Array:
            energies, couplings = levels_of(x)
            kernel, slope = (self.basis @ part for part in self._kernel(energies))
            by_energy = np.einsum("pl,lm->pml", slope, pack(outer(couplings))) @ to_energies.T
            half = directions[None, :, :, None] * couplings.conj()[:, None, None, :]
            by_coupling = np.einsum("pl,ldm->pmld", kernel, pack(half + dagger(half)))
            columns = [by_energy.reshape(target.size, free), by_coupling.reshape(target.size, -1)]
            return np.vstack([np.hstack(columns) / self.norm, pull])

        tolerances = {"ftol": 1e-9, "xtol": 1e-13, "gtol": 1e-13, "max_nfev": FitOptions.maxiter}
        return levels_of(
            least_squares(residual, first, jacobian, method="lm", x_scale=scales, **tolerances).x
        )


def _sites_of(residue: Array, count: int) -> Array:
    """Couplings along the eigenvectors of a residue in turn, the strongest first."""
    weights, vectors = np.linalg.eigh(residue)
    chosen = -1 - np.arange(count) % len(weights)
    return np.asarray(vectors.T[chosen] * np.sqrt(np.abs(weights[chosen]))[:, None])


def _filling(missing: int, found: Levels, beta: float | None, is_mirrored: bool) -> Array:
    """Energies for uncoupled sites: outside the others, and above and below zero in turn."""
    nearest = max(np.abs(found.energies).max(initial=0), FILLING_TEMPERATURES / beta if beta else 1.0)
    places = np.arange(missing)
    energies = nearest * (1.1 + 0.1 * (places // 2)) * np.where(places % 2 == 0, 1, -1)
    if is_mirrored and missing % 2:
        energies[-1] = 0.0
    return np.asarray(energies)


def _in_rising_order(found: Levels, filling: Array | tuple[()] = ()) -> Levels:
    """With uncoupled sites at the energies `filling`."""
    energies = np.append(found.energies, filling)
    couplings = np.pad(found.couplings, ((0, len(filling)), (0, 0)))
    order = np.argsort(energies, kind="stable")
    return Levels(energies[order], couplings[order])


def _in_order_of(start: Levels, found: Levels, filling: Array, keeps_real: bool) -> Levels:
    """The same bath, with each site in the place and with the sign of the one it resembles in the start."""
    found = _in_rising_order(found)
    places = np.zeros(0, int)
    if len(found.energies):
        _, places = align(found.energies, found.couplings, np.zeros(len(found.energies)), *start)
    scale = np.abs(np.append(start.energies, found.energies)).max(initial=0)
    reference = start.couplings.real if keeps_real else start.couplings
    energies = np.zeros(len(start.energies))
    couplings = np.zeros(reference.shape, np.result_type(reference, found.couplings))
    for level in runs(found.energies, DEGENERATE_RTOL * scale):
        # A unitary mixture of the sites of one level leaves Δ as it is. For a single site it is a phase.
        # Unlike those of a `Bath`, these couplings need not stay orthogonal.
        own, target = found.couplings[level], reference[places[level]]
        couplings[places[level]] = polar(target @ dagger(own)) @ own if target.any() else own
    energies[places] = found.energies
    spare = np.setdiff1d(np.arange(len(energies)), places)
    energies[spare[np.argsort(start.energies[spare], kind="stable")]] = np.sort(filling)
    return Levels(energies, couplings)
