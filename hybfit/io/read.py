"""`hybfit.read`: recognise a file by its content, and turn what it holds into Δ(iω)."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import Array
from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import WEISS_KINDS, Hybridization, Origin, folded
from hybfit.core.orbitals import DOWN, UP, Orbitals, Spin, spin_of
from hybfit.diagnostics.quantity import green_warning
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request, role
from hybfit.io.source import Path, opened
from hybfit.io.transforms import on_imaginary_axis
from hybfit.io.transforms.weiss import from_weiss

# A property of the source, and the module and function that read it. Loaded on demand, for a quick start.
READERS = (
    ("is_hdf5", "hdf5_search", "read"),
    ("is_numpy", "bare_arrays", "read_numpy"),
    ("is_json", "codes.comctqmc", "read"),
    ("text", "text_search", "read"),
)


def read(
    path: Path,
    *,
    dataset: str | None = None,
    omega: Path | None = None,
    beta: float | None = None,
    block: str | int | Sequence[str | int] | None = None,
    layout: str | None = None,
    map: Path | None = None,
    columns: str | Sequence[int] | None = None,
    imag_first: bool = False,
    conjugate: bool = False,
    negate: bool = False,
    kind: str | None = None,
    eta: float | None = None,
    spins: str | Sequence[Spin] | None = None,
    grid: str | ArrayLike | None = None,
) -> Hybridization:
    """Δ(iω) from a file, or from standard input for `-`. The keywords are the input options of `hybfit fit`.

    `grid` gives the frequencies to which real-axis data are taken. After `kind="weiss"`, Δ includes h − μ,
    which `hybfit.fit(data, …)` fits as the offset. Bad input raises `InputError`.
    """
    blocks: Any = [] if block is None else [block] if np.isscalar(block) else block
    request = Request(
        dataset, omega, beta, tuple(str(each) for each in blocks), layout, map, _column_numbers(columns),
        imag_first, conjugate, negate, kind, eta, None if grid is None else parse_grid(grid),
    )  # fmt: skip
    with opened(path) as source:
        module, function = next(entry for test, *entry in READERS if getattr(source, test))
        name = "" if source.is_hdf5 else os.path.basename(source.name)
        _check_name(name, request)
        raw: Raw = getattr(import_module(f"hybfit.io.{module}"), function)(source, request)
        if raw.holds is None:
            _check_name(raw.dataset or "", request)
        named = raw.holds or role(raw.dataset or "") or role(os.path.basename(source.name))
        data = _converted(raw, request, None if spins == "both" else spins)
        if kind is None and named != "delta":
            data = replace(data, warnings=(*data.warnings, *green_warning(data.omega, data.stored)))
        return data.with_spins(spins) if spins == "both" else data


def _column_numbers(given: Any) -> tuple[int, ...]:
    if given is None:
        return ()
    try:
        numbers = tuple(int(str(each)) for each in (given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or min(numbers) < 1:
        raise InputError(f"--columns {given}: expected column numbers from 1 on, such as 1,4,2")
    return numbers


def _check_name(name: str, request: Request) -> None:
    """A Green's function would pass for a Δ, and give a plausible, wrong bath."""
    found = role(name)
    if request.kind is None and found in ("weiss", "green"):
        inverse = found == "weiss" and "inv" in name.lower()
        like = "the Weiss field G₀" if found == "weiss" else "a Green's function or self-energy, not like Δ"
        weiss = "--kind inverse-weiss for G₀⁻¹" if inverse else "--kind weiss for G₀"
        raise InputError(f"{name} is named like {like}. Say what it holds: {weiss}, --kind delta for Δ")


def _converted(raw: Raw, request: Request, spins: str | Sequence[Spin] | None) -> Hybridization:
    orbital_basis = Orbitals.of(raw.values.size, raw.names or _names(raw), raw.spins, raw.space)
    if spins is not None:
        orbital_basis = orbital_basis.with_spins(spins)
    kept = _selection(orbital_basis, raw.blocks or ("",) * len(orbital_basis), request.block)
    # G₀ is inverted in whole blocks, so a part of one is picked only afterwards.
    whole = np.zeros(len(kept), bool)
    for group in raw.values.pattern.groups:
        whole[group] = kept[group].any() if request.kind in WEISS_KINDS else kept[group]
    raw = raw if whole.all() else replace(raw, values=raw.values.select(whole))
    omega, values, transform_error = on_imaginary_axis(raw, request)
    changes = {"imag_first": request.imag_first} if raw.in_pairs else {}
    changes |= ({} if raw.conjugated else {"conjugate": request.conjugate}) | {"negate": request.negate}
    origin = Origin(raw.format, raw.dataset, request.kind, changes, raw.files)
    if request.kind in WEISS_KINDS:
        values = from_weiss(omega, values, origin)
    if not kept[whole].all():
        values = values.select(kept[whole])
    data = folded(omega, values, orbital_basis.take(np.flatnonzero(kept).tolist()))
    return replace(
        data, origin=origin, transform_error=transform_error, warnings=data.warnings + raw.warnings
    )


def _names(raw: Raw) -> list[str]:
    """`block:index`, or the block's name alone where it has one orbital."""
    sizes, seen, names = Counter(raw.blocks), Counter[str](), []
    for block in raw.blocks:
        alone = block and sizes[block] == 1 and block not in (UP, DOWN)
        names.append(block if alone else f"{block}:{seen[block]}".lstrip(":"))
        seen[block] += 1
    return names


def _selection(orbital_basis: Orbitals, owners: Sequence[str], wanted: tuple[str, ...]) -> Array:
    """Which orbitals --block keeps. A number counts blocks if there are several, and else orbitals."""
    names = orbital_basis.names
    owners = owners if len(set(owners)) > 1 else [name.rpartition(":")[0] or owners[0] for name in names]
    units = owners if len(set(owners)) > 1 else names
    counted = dict(enumerate(dict.fromkeys(units)))
    kept = np.full(len(names), not wanted)
    for each in wanted:
        if each and each in owners:
            kept |= np.array(owners) == each
        elif each in names:
            kept |= np.array(names) == each
        elif each.isalpha() and len(each) < 5 and (spin := spin_of(each)) and spin in orbital_basis.spins:
            kept |= np.array(orbital_basis.spins) == spin
        elif each.isdecimal() and len(each) < 9 and int(each) in counted:
            kept |= np.array(units) == counted[int(each)]
        else:
            unknown = " The file does not say which spin a column is: give --spins." * (
                each in (UP, DOWN) and not any(orbital_basis.spins)
            )
            raise InputError(
                f"--block {each}: there is no such block.{unknown} Choose from "
                f"{', '.join(counted.values())}, "
                f"by name or by a number from 0 to {len(counted) - 1}"
            )
    return kept
