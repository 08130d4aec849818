"""Data that are already in memory: the arguments of `fit`, `sweep` and `scan`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import numeric
from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import Hybridization, as_blockwise
from hybfit.core.orbitals import DOWN, UP, Orbitals, Spin
from hybfit.errors import InputError
from hybfit.io.conversion import converted
from hybfit.io.raw import Raw, Request


def as_data(
    omega: ArrayLike | Hybridization,
    delta: ArrayLike | None,
    *,
    kind: str | None = None,
    eta: float | None = None,
    beta: float | None = None,
    grid: str | ArrayLike | None = None,
    orbitals: Sequence[str] = (),
    spins: Sequence[Spin] | str | None = None,
) -> Hybridization:
    """From the arguments of `fit`: data that were read, or frequencies and an array of values."""
    if isinstance(omega, Hybridization) != (delta is None):
        raise InputError("give omega and delta, or else only the data that hybfit.read returns")
    if isinstance(omega, Hybridization):
        data = omega
    else:
        request = Request(kind=kind, eta=eta, beta=beta, grid=None if grid is None else parse_grid(grid))
        data = _from_arrays(omega, delta, request)
    if len(orbitals):
        named = Orbitals.of(data.stored.size, orbitals, (), data.orbital_basis.space)
        data = replace(data, orbital_basis=named if any(named.spins) else replace(named, spins=data.spins))
    return data.with_spins(spins)


def _from_arrays(omega: ArrayLike, delta: ArrayLike | None, request: Request) -> Hybridization:
    if np.iscomplexobj(omega) and np.imag(np.asarray(omega)).any():
        raise InputError("omega must be real: give ω, not iω")
    frequencies, values = numeric(omega, "omega", real=True), numeric(delta, "delta")
    if frequencies.ndim != 1 or not len(frequencies):
        raise InputError(f"omega must be a list of frequencies, not an array of shape {frequencies.shape}")
    if len(values) != len(frequencies):
        raise InputError(
            f"there are {len(frequencies)} frequencies, but delta has shape {values.shape}: "
            "its first axis must be the frequency"
        )
    stored = as_blockwise(values, "delta")
    has_spins = values.ndim == 4 and values.shape[1] == 2
    spins = (UP,) * values.shape[-1] + (DOWN,) * values.shape[-1] if has_spins else ()
    raw = Raw("arrays", frequencies, stored, request.axis or "matsubara", spins=spins)
    data = converted(raw, request, None)
    return replace(data, origin=replace(data.origin, changes=None))
