"""`hybfit.read`: recognise a file by its content, and turn what it holds into Δ(iω)."""

import os
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from numpy.typing import ArrayLike

from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.orbitals import Spin
from hybfit.diagnostics.quantity import green_warning
from hybfit.errors import InputError
from hybfit.io.conversion import converted
from hybfit.io.raw import Raw, Request, role
from hybfit.io.source import Path, opened
from hybfit.options.reading import ReadOptions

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
    request = Request.of(ReadOptions.picked_from(locals()), None if grid is None else parse_grid(grid))
    with opened(path) as source:
        module, function = next(entry for test, *entry in READERS if getattr(source, test))
        name = "" if source.is_hdf5 else os.path.basename(source.name)
        _check_name(name, request)
        raw: Raw = getattr(import_module(f"hybfit.io.{module}"), function)(source, request)
        if raw.holds is None:
            _check_name(raw.dataset or "", request)
        named = raw.holds or role(raw.dataset or "") or role(os.path.basename(source.name))
        data = converted(raw, request, None if spins == "both" else spins)
        if kind is None and named != "delta":
            data = replace(data, warnings=(*data.warnings, *green_warning(data.omega, data.stored)))
        return data.with_spins(spins) if spins == "both" else data


def _check_name(name: str, request: Request) -> None:
    """A Green's function would pass for a Δ, and give a plausible, wrong bath."""
    found = role(name)
    if request.kind is None and found in ("weiss", "green"):
        inverse = found == "weiss" and "inv" in name.lower()
        like = "the Weiss field G₀" if found == "weiss" else "a Green's function or self-energy, not like Δ"
        weiss = "--kind inverse-weiss for G₀⁻¹" if inverse else "--kind weiss for G₀"
        raise InputError(f"{name} is named like {like}. Say what it holds: {weiss}, --kind delta for Δ")
