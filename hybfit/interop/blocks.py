"""A bath of a fixed size for each block of a Green's function, as TRIQS and DCore want it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hybfit.api import fit
from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array, dagger, polar, runs
from hybfit.core.bath import Bath
from hybfit.core.orbitals import Orbitals
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError, about
from hybfit.interop.common import notices_of
from hybfit.io.codes.triqs.function import Function
from hybfit.io.level import read_level
from hybfit.options.fitting import FitOptions
from hybfit.remedies import Remedy

# A filling level lies at least this many times 1/β from zero, where it is empty or full to 1e-13. Nearer, it
# would multiply the states that a solver has to keep.
FILLING_TEMPERATURES = 30.0
# Energies within this share of the largest are one level, whose sites may be rotated among themselves.
DEGENERATE_RTOL = 1e-10


class Levels(NamedTuple):
    """The sites of one block. Unlike a `Bath`, they have a fixed number and order, and may be uncoupled."""

    energies: Array  # of shape (sites,)
    couplings: Array  # of shape (sites, orbitals)

    @property
    def coupled(self) -> Array:
        """The mask of the sites that couple to any orbital."""
        return np.asarray(self.couplings.any(axis=1))


def fit_blocks(
    function: Function, count: int, starts: Sequence[Levels | None], options: dict[str, Any]
) -> tuple[list[Levels], list[Notice]]:
    """Exactly `count` sites for each block of a function with one part for each, and the warnings.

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
    is_mirrored = "ph" in _symmetries(options)
    results, notices = [], []
    # The size is the caller's own argument, and the result has no place for a constant. So no remedy may
    # name another size, or an offset.
    offered = {*FitOptions.names(), "kind", "eta", "beta"} - {"offset"}
    with called_with({}, offered):
        for block, start, own_options in zip(
            _blocks(function), starts, _options_by_block(function, options), strict=True
        ):
            found = Levels(np.zeros(0), np.zeros((0, block.sizes[0])))
            if count > 0:
                result = _fit_block(block, count, start, own_options)
                notices += notices_of(result)
                found = Levels(result.bath.energies, result.bath.couplings)
            filling = _filling(count - len(found.energies), found, function.mesh.beta, is_mirrored)
            if start is None:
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
    for couplings in np.split(bath.couplings, np.cumsum(sizes)[:-1], axis=1):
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


def _blocks(function: Function) -> list[Function]:
    pairs = zip(function.names, function.parts, strict=True)
    return [Function(function.mesh, [name], [part]) for name, part in pairs]


def _symmetries(options: dict[str, Any]) -> list[str]:
    """The symmetries that the options give by name."""
    given = options.get("symmetry")
    return [name for name in (given if isinstance(given, list | tuple) else [given]) if isinstance(name, str)]


def _with_equal_spins(function: Function, options: dict[str, Any]) -> tuple[Function, dict[str, Any]]:
    """No single block can have the symmetry "spin", so both spins get their mean before the fits."""
    if "spin" not in _symmetries(options) or len(function.names) == 1:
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
    given = [options["symmetry"]] if isinstance(options["symmetry"], str) else options["symmetry"]
    others = [symmetry for symmetry in given if not (isinstance(symmetry, str) and symmetry == "spin")]
    return replace(function, parts=parts), options | {"symmetry": others}


def _options_by_block(function: Function, options: dict[str, Any]) -> list[dict[str, Any]]:
    """`level` is given for all orbitals, and each block gets its part."""
    if options.get("level") is None:
        return [options for _ in function.names]
    level = read_level(options["level"], sum(function.sizes))
    ends = np.cumsum(function.sizes)
    own = [slice(end - size, end) for end, size in zip(ends, function.sizes, strict=True)]
    return [options | {"level": level[orbitals, orbitals]} for orbitals in own]


def _fit_block(block: Function, count: int, start: Levels | None, options: dict[str, Any]) -> Fit:
    init: Bath | Array | None = None
    if start is not None and start.coupled.any():
        init = Bath(start.energies[start.coupled], start.couplings[start.coupled])
    elif start is not None:
        init = start.energies
    with about(f"block {block.names[0]}" if block.names[0] else "the Green's function"):
        return fit(block, nbath=count, init=init, **options)


def _filling(missing: int, found: Levels, beta: float | None, is_mirrored: bool) -> Array:
    """Energies for uncoupled sites: outside the others, and above and below zero in turn."""
    nearest = max(np.abs(found.energies).max(initial=0), FILLING_TEMPERATURES / beta if beta else 1.0)
    places = np.arange(missing)
    energies = nearest * (1.1 + 0.1 * (places // 2)) * np.where(places % 2 == 0, 1, -1)
    if is_mirrored and missing % 2:
        energies[-1] = 0.0
    return np.asarray(energies)


def _in_rising_order(found: Levels, filling: Array) -> Levels:
    energies = np.append(found.energies, filling)
    couplings = np.pad(found.couplings, ((0, len(filling)), (0, 0)))
    order = np.argsort(energies, kind="stable")
    return Levels(energies[order], couplings[order])


def _in_order_of(start: Levels, found: Levels, filling: Array, keeps_real: bool) -> Levels:
    """The same bath, with each site in the place and with the sign of the one it resembles in the start."""
    from scipy.optimize import linear_sum_assignment

    rising = np.argsort(found.energies, kind="stable")
    found = Levels(found.energies[rising], found.couplings[rising])
    # A squared distance keeps the order of the energies. Sites that point to other orbitals are kept apart.
    scale = np.abs(np.append(start.energies, found.energies)).max(initial=0) or 1.0
    overlap = np.abs(_directions(found) @ dagger(_directions(start))) ** 2
    cost = ((found.energies[:, None] - start.energies) / scale) ** 2 + 1 - overlap
    places = linear_sum_assignment(cost)[1]

    reference = start.couplings.real if keeps_real else start.couplings
    energies = np.zeros(len(start.energies))
    couplings = np.zeros(reference.shape, np.result_type(reference, found.couplings))
    for level in runs(found.energies, DEGENERATE_RTOL * scale):
        # A unitary mixture of the sites of one level leaves Δ as it is. For a single site it is a phase.
        own, target = found.couplings[level], reference[places[level]]
        couplings[places[level]] = polar(target @ dagger(own)) @ own if target.any() else own
    energies[places] = found.energies
    spare = np.setdiff1d(np.arange(len(energies)), places)
    energies[spare[np.argsort(start.energies[spare], kind="stable")]] = np.sort(filling)
    return Levels(energies, couplings)


def _directions(levels: Levels) -> Array:
    """The couplings of each site as a unit vector, or as zero for an uncoupled one."""
    lengths = np.linalg.norm(levels.couplings, axis=1, keepdims=True)
    return np.asarray(levels.couplings / np.where(lengths > 0, lengths, 1))
