"""`hybfit.read`: recognise a file by its content, and turn what it holds into Δ(iω)."""

import os
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

import numpy as np

from hybfit.arrays import Array, direct_sum
from hybfit.errors import InputError
from hybfit.hybridization import Hybridization, hybridization
from hybfit.limits import check_shape
from hybfit.readers.raw import Raw, Request, role
from hybfit.readers.source import Path, opened
from hybfit.readers.tau import to_matsubara

# A property of the source, and the module and function that read it. Loaded on demand, for a quick start.
READERS = (
    ("is_hdf5", "archive", "read"),
    ("is_numpy", "bare", "read_numpy"),
    ("is_json", "comctqmc", "read"),
    ("text", "columns", "read"),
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
    imag_first: bool = False,
    conjugate: bool = False,
    kind: str | None = None,
) -> Hybridization:
    """Δ(iω) from a file, or from standard input for `-`. The keywords are the input options of `hybfit fit`.

    After `kind="weiss"`, Δ includes h − μ: fit it with `offset=data.offset`. Bad input raises `InputError`.
    """
    blocks = [] if block is None else [block] if np.isscalar(block) else block
    chosen = tuple(str(each) for each in blocks)  # type: ignore[union-attr]
    request = Request(dataset, omega, beta, chosen, layout, map, imag_first, conjugate, kind)
    with opened(path) as source:
        module, function = next(entry for test, *entry in READERS if getattr(source, test))
        if not source.is_hdf5:
            _check_name(os.path.basename(source.name), request)
        raw: Raw = getattr(import_module(f"hybfit.readers.{module}"), function)(source, request)
        _check_name(raw.dataset or "", request)
        return _converted(raw, request)


def _check_name(name: str, request: Request) -> None:
    """A Green's function would pass for a Δ, and give a plausible, wrong bath."""
    found = role(name)
    if request.kind is None and found in ("weiss", "green"):
        like = "the Weiss field G₀" if found == "weiss" else "a Green's function or self-energy"
        raise InputError(
            f"{name} is named like {like}. Say what it holds: --kind weiss for G₀, --kind delta for Δ"
        )


def _converted(raw: Raw, request: Request) -> Hybridization:
    names = [
        name
        if name and values.shape[-1] == 1 and name not in ("up", "down")
        else f"{name}:{index}".lstrip(":")
        for name, values in raw.blocks
        for index in range(values.shape[-1])
    ]
    names = list(raw.orbitals) if len(raw.orbitals) == len(names) else names
    check_shape(len(raw.omega), len(names))
    owners = [name for name, values in raw.blocks for _ in range(values.shape[-1])]
    kept = _selection(names, owners, request.block)
    omega, parts = raw.omega, []
    for name, values in raw.blocks:
        inside = kept[np.array(owners) == name]
        if not inside.any():
            continue
        if raw.in_time:
            omega, values = to_matsubara(raw.omega, values, request.beta)
        if raw.conjugated or request.conjugate:
            values = values.conj()
        if request.kind == "weiss":
            values = _from_weiss(omega, values)
        parts.append(values if inside.all() else values[:, inside][:, :, inside])
    data = hybridization(omega, parts[0] if len(parts) == 1 else direct_sum(parts))
    return replace(
        data,
        orbitals=tuple(name for name, keep in zip(names, kept, strict=True) if keep),
        offset=request.kind == "weiss",
        format=raw.format,
        dataset=raw.dataset,
    )


def _selection(names: list[str], owners: list[str], wanted: tuple[str, ...]) -> Array:
    """Which orbitals --block keeps. A number counts blocks if there are several, and else orbitals."""
    owners = owners if len(set(owners)) > 1 else [name.rpartition(":")[0] or owners[0] for name in names]
    blocks = list(dict.fromkeys(owners))
    kept = np.full(len(names), not wanted)
    for each in wanted:
        units = owners if len(blocks) > 1 else names
        counted = dict(enumerate(dict.fromkeys(units)))
        if each and each in blocks:
            kept |= np.array(owners) == each
        elif each in names:
            kept |= np.array(names) == each
        elif each.isdecimal() and len(each) < 9 and int(each) in counted:
            kept |= np.array(units) == counted[int(each)]
        else:
            raise InputError(
                f"--block {each}: there is no such block. Choose from {', '.join(counted.values())}, "
                f"by name or by a number from 0 to {len(counted) - 1}"
            )
    return kept


def _from_weiss(omega: Array, weiss: Array) -> Array:
    """iω − G₀⁻¹ = (h − μ) + Δ."""
    spectral = np.einsum("nii->n", weiss).imag * np.sign(omega)
    if spectral.sum() > 0.9 * np.abs(spectral).sum():
        raise InputError("Im G₀ > 0 throughout: use --conjugate if the data are conj G₀")
    try:
        with np.errstate(all="ignore"):
            inverse = np.linalg.inv(weiss)
    except np.linalg.LinAlgError:
        raise InputError(
            "G₀ is singular, so no Δ follows from it: check --dataset, --block and --layout"
        ) from None
    highest = np.abs(omega).argmax()
    # −Im G₀⁻¹ = −ω + Im Δ lies below −ω. Far above it, this is no Weiss field.
    if (
        not np.einsum("ii", inverse[highest]).imag * omega[highest]
        >= 0.5 * len(inverse[0]) * omega[highest] ** 2
    ):
        raise InputError(
            "the data do not fall as 1/(iω), as G₀ does: check --kind, and the order of the columns"
        )
    return 1j * omega[:, None, None] * np.eye(weiss.shape[-1]) - inverse
