"""Data that are already in memory: the arguments of `fit`, `sweep` and `scan`.

Arrays and TRIQS's objects become the same `Raw` as a file does, and so get the same checks and warnings.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Statistics
from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import IN_MEMORY, Hybridization, as_blockwise
from hybfit.core.orbitals import DOWN, UP, Orbitals, Spin
from hybfit.diagnostics.quantity import green_warning
from hybfit.errors import InputError, Remedy
from hybfit.io import axis
from hybfit.io.advice import read_with_advice
from hybfit.io.codes import triqs
from hybfit.io.conversion import converted
from hybfit.io.names import role
from hybfit.io.raw import Raw, Request, decision, gamma_warning
from hybfit.options.reading import Kind


def as_data(
    omega: Any,
    delta: ArrayLike | None,
    *,
    kind: Kind | None = None,
    statistics: Statistics | None = None,
    binned: bool | None = None,
    eta: float | None = None,
    beta: float | None = None,
    grid: str | ArrayLike | None = None,
    orbitals: Sequence[str] = (),
    spins: Sequence[Spin] | str | None = None,
) -> Hybridization:
    """From the arguments of `fit`: data that were read, a Green's function of TRIQS, or two arrays."""
    is_whole = isinstance(omega, Hybridization | triqs.Function) or bool(triqs.members(omega))
    if is_whole != (delta is None):
        raise InputError(
            "give omega and delta, or else only the data that hybfit.read returns or a Green's function of "
            "TRIQS",
            code="invalid-data",
        )
    if isinstance(omega, Hybridization):
        _check_read_as(
            omega, {"kind": kind, "statistics": statistics, "binned": binned, "eta": eta, "beta": beta}
        )
        data = omega
    else:
        request = Request(
            kind=kind,
            statistics=statistics,
            binned=binned,
            eta=eta,
            beta=beta,
            grid=None if grid is None else parse_grid(grid),
        )
        data = read_with_advice(partial(_converted, omega, delta), request)
        if kind is not None:
            data = replace(data, reading=(decision("kind", kind, "option", "kind"), *data.reading))
    if len(orbitals):
        named = Orbitals.of(data.stored.size, orbitals, (), data.orbital_basis.space)
        data = replace(data, orbital_basis=named if any(named.spins) else replace(named, spins=data.spins))
    return data.with_spins(spins)


def _converted(omega: Any, delta: ArrayLike | None, request: Request) -> tuple[Raw, Hybridization]:
    raw = _from_triqs(omega, request) if delta is None else _from_arrays(omega, delta, request)
    data = converted(raw, request, None)
    if request.kind is None and raw.holds != "delta" and data.statistics == "fermion":
        data = replace(data, warnings=(*data.warnings, *green_warning(data.omega, data.stored)))
    return raw, data


def _check_read_as(data: Hybridization, given: dict[str, Any]) -> None:
    """`read` has already made Δ(iω) of the file, so it is too late to say what that holds."""
    as_read = {"kind": data.origin.kind or "delta", "statistics": data.statistics}
    for option, value in given.items():
        if value not in (None, as_read.get(option)):
            raise InputError(
                f"{spell(option)} does not apply to data that were already read",
                Remedy.other("give it to hybfit.read"),
                code="conflicting-options",
            )


def _from_triqs(green: Any, request: Request) -> Raw:
    function = green if isinstance(green, triqs.Function) else triqs.as_function(green)
    raw = triqs.as_raw(function, request, IN_MEMORY)
    if any(name.isdigit() for name in function.names):
        # Alone, the name of such a block would read as the number of an orbital.
        pairs = zip(function.names, function.sizes, strict=True)
        raw = replace(raw, names=tuple(f"{name}:{index}" for name, size in pairs for index in range(size)))
    is_named_delta = role(str(getattr(green, "name", ""))) == "delta"
    return replace(raw, holds="delta" if is_named_delta else None)


def _from_arrays(omega: ArrayLike, delta: ArrayLike, request: Request) -> Raw:
    points, values = _checked_arrays(omega, delta)
    has_spins = values.ndim == 4 and values.shape[1] == 2
    spins = (UP,) * values.shape[-1] + (DOWN,) * values.shape[-1] if has_spins else ()
    stored = as_blockwise(values, "delta")
    raw = Raw(IN_MEMORY, points, stored, request.axis or "matsubara", spins=spins)
    if raw.axis == "tau":
        return replace(axis.with_times(raw, points, None, request), reading=())
    if raw.axis == "real":
        return raw if np.iscomplexobj(values) or request.kind == "spectral" else _as_spectrum(raw)
    if raw.axis == "bosonic":
        return replace(raw, points=axis.frequencies(points, points, request))
    trace = stored.diagonal.sum(axis=1)
    if not trace.imag.any():
        axis.check_not_time(points, trace.real, None, request)
    axis.check_matsubara(axis.frequencies(points, trace, request), trace, request)
    return raw


def _checked_arrays(omega: ArrayLike, delta: ArrayLike) -> tuple[Array, Array]:
    points = numeric(omega, "omega")
    if points.imag.any():
        raise InputError("omega must be real", Remedy.other("give ω, not iω"), code="invalid-data")
    values = numeric(delta, "delta")
    if points.ndim != 1 or not len(points):
        raise InputError(
            f"omega must be a list of frequencies, not an array of shape {points.shape}", code="invalid-data"
        )
    if len(values) != len(points):
        raise InputError(
            f"there are {len(points)} frequencies, but delta has shape {values.shape}: "
            "its first axis must be the frequency",
            code="invalid-data",
        )
    return np.ascontiguousarray(points.real), values


def _as_spectrum(raw: Raw) -> Raw:
    """Real numbers on the real axis are Im Δ, or Γ = −Im Δ if they are positive, as in a file."""
    is_positive = raw.values.diagonal.real.sum() > 0
    factor, meaning = (-1j, "−Im Δ") if is_positive else (1j, "Im Δ")
    values = raw.values.like(factor * raw.values.values)
    made = decision("values", meaning, "inferred", None)
    return replace(
        raw, values=values, reading=(made,), warnings=(gamma_warning(in_memory=True),) if is_positive else ()
    )
