"""From the user's keywords to the options of the numerics, and to the `settings` of a result."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.grids import is_weight_formula, parse_interval
from hybfit.core.hybridization import WEISS_KINDS, Hybridization
from hybfit.core.orbitals import NAMBU
from hybfit.core.results import Fit
from hybfit.errors import InputError, about
from hybfit.fitting.constraints import SYMMETRY_NAMES
from hybfit.fitting.options import Options
from hybfit.options.fitting import FitOptions
from hybfit.symmetry.operations import as_generator
from hybfit.version import __version__

# The readers of files are imported where they are needed, so that a plain fit starts without them.


def checked_keywords(keywords: dict[str, Any]) -> FitOptions:
    unknown = sorted(keywords.keys() - set(FitOptions.names()))
    if unknown:
        raise InputError(f"this call has no option {unknown[0]!r}", code="invalid-option")
    return FitOptions(**keywords)


def make_options(data: Hybridization, user: FitOptions) -> Options:
    """Read the files that the options name, and fill in what follows from the data."""
    level = data.level if user.level is None else _level(user, data)
    # A Δ that comes from G₀ includes h − μ, which must be fitted unless it is known.
    offset = user.offset or (data.offset and level is None)
    init = user.init.bath if isinstance(user.init, Fit) else user.init
    is_unit_weight = user.weight is None or (isinstance(user.weight, int | float) and user.weight == 1)
    weight = "1" if is_unit_weight else user.weight
    symmetries = _as_list(user.symmetry)
    if user.level is None:
        # The settings say that the offset holds a known level, also where that came with the data.
        user = replace(user, level=level)
    user = replace(user, offset=offset, init=init, weight=weight, symmetry=symmetries)
    narrowed: dict[str, Any] = {
        "grid": _grid(user.grid),
        "weight": _weight(weight),
        "window": None if user.window is None else parse_interval("window", user.window),
        "level": level,
        "symmetry": tuple(filter(_is_name, symmetries)),
        "basis": _basis(user, data),
        "init": _init(init),
    }
    generators = [matrix for given in symmetries if not _is_name(given) for matrix in _generators(given)]
    return Options(
        **(user.keywords | narrowed), generators=tuple(generators), user=user, settings=_settings(user, data)
    )


def named_files(options: FitOptions) -> list[str]:
    """The files that the options name, apart from `init`, which a loop replaces on purpose."""
    candidates = [given for given in _as_list(options.symmetry) if not _is_name(given)]
    if not (isinstance(options.weight, str) and _is_weight_word(options.weight)):
        candidates.append(options.weight)
    candidates += [options.level, options.basis]
    return [os.fspath(given) for given in candidates if isinstance(given, str | os.PathLike)]


def plain(value: Any) -> Any:
    """The value in the types that JSON has."""
    if isinstance(value, Bath):
        return {"energies": value.energies.tolist(), "couplings": plain(value.couplings.astype(complex))}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | complex):
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return {"real": array.real.tolist(), "imag": array.imag.tolist()}
        return array.tolist()
    return value


def _settings(user: FitOptions, data: Hybridization) -> dict[str, Any]:
    settings = {name: plain(value) for name, value in user.keywords.items()}
    # The result does not depend on `jobs`, so neither do its bytes.
    del settings["jobs"]
    if data.origin.kind in WEISS_KINDS:
        settings["kind"] = data.origin.kind
    return settings | {"hybfit": __version__}


def _grid(given: Any) -> str | Array | None:
    if given is None or isinstance(given, str):
        return given
    return numeric(given, "grid", real=True)


def _level(user: FitOptions, data: Hybridization) -> Array:
    from hybfit.io.level import read_level

    is_nambu = data.orbital_basis.space == NAMBU or "nambu" in filter(_is_name, _as_list(user.symmetry))
    return read_level(user.level, len(data.orbitals), is_nambu and len(data.orbitals) % 2 == 0)


def _basis(user: FitOptions, data: Hybridization) -> Array | None:
    if user.basis is None:
        return None
    from hybfit.io.codes.edipack.reading import read_basis

    return read_basis(user.basis, data.orbital_basis, user.ansatz)


def _as_list(symmetry: Any) -> list[Any]:
    if symmetry is None:
        return []
    if isinstance(symmetry, str | os.PathLike) or (isinstance(symmetry, np.ndarray) and symmetry.ndim < 3):
        return [symmetry]
    if not isinstance(symmetry, list | tuple | np.ndarray):
        raise InputError(
            f"{spell('symmetry')} must be a name, a file, a matrix or a list of these, not {symmetry!r}",
            code="invalid-option",
        )
    return list(symmetry)


def _is_name(symmetry: Any) -> bool:
    return isinstance(symmetry, str) and symmetry in SYMMETRY_NAMES


def _generators(given: Any) -> list[Array]:
    if not isinstance(given, str | os.PathLike):
        return [as_generator(numeric(given, "a symmetry generator"))]
    from hybfit.io.auxiliary import read_generators

    with about(f"{spell('symmetry')} takes {', '.join(SYMMETRY_NAMES)} or a file of generators"):
        return read_generators(given)


def _is_weight_word(weight: str) -> bool:
    return weight == "weiss" or is_weight_formula(weight)


def _weight(given: Any) -> str | Array:
    if not isinstance(given, str | os.PathLike):
        return numeric(given, "weight", real=True)
    if isinstance(given, str) and _is_weight_word(given):
        return given
    from hybfit.io.auxiliary import read_list

    with about(f"{spell('weight')} takes 1, 1/w, 1/w^P, weiss or a file of weights"):
        return numeric(read_list(given), "the file", real=True)


def _init(given: Any) -> Bath | Array | None:
    if given is None or isinstance(given, Bath):
        return given
    if isinstance(given, str | os.PathLike):
        from hybfit.io.baths import read_init

        return read_init(given)
    energies = numeric(given, "init", real=True)
    if energies.ndim != 1 or not len(energies):
        raise InputError(
            f"{spell('init')} must be a bath, a bath file or a list of energies", code="invalid-option"
        )
    return energies
