"""What all drop-in fitters share: their options, their warnings, and a bath for any size."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hybfit.caller import Caller, acting_for, as_keyword, spell
from hybfit.core.arrays import Array
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError, Remedy
from hybfit.options.declaration import Path
from hybfit.options.fitting import Cost


class DropInOptions(TypedDict, total=False):
    """The options of `hybfit.fit` that suit every drop-in."""

    cost: Cost
    weight: Path | ArrayLike
    grid: str | ArrayLike | None
    wmin: float | None
    wmax: float | None
    symmetry: Path | Sequence[Path | ArrayLike] | Array | None
    real: bool
    diagonal: bool
    local: bool
    starts: int
    seed: int
    jobs: int


class FitWarning(UserWarning):
    """A warning of a drop-in fitter. Its `code` is that of the `Notice`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class SizeName(NamedTuple):
    """What the other code calls the size of its bath, and how many sites one unit of it has."""

    name: str
    sites: int = 1


# The figures in a message change with every iteration, so Python's own filter would show each of them.
_shown_codes: set[str] = set()


def warn_once(notices: Iterable[Notice], stacklevel: int = 2) -> None:
    """Pass each kind of warning on to Python's `warnings`, the first time that it comes up in this process.

    `stacklevel` counts from the caller, as it does for `warnings.warn`.
    """
    for notice in notices:
        # Each setting without effect is a kind of its own.
        kind = notice.message if notice.code == "no-effect" else notice.code
        if kind not in _shown_codes:
            _shown_codes.add(kind)
            message = f"hybfit [{notice.code}]: {notice.message}"
            warnings.warn(FitWarning(message, notice.code), stacklevel=stacklevel + 1)


def notices_of(fit: Fit) -> list[Notice]:
    """The warnings of a fit, and its status if that is a warning too, since a drop-in returns no status."""
    if fit.status == "converged":
        return list(fit.warnings)
    finding = f"The fit has ended as {fit.status}, with a relative error of {fit.relative_error:.2e}."
    return [*fit.warnings, Notice(fit.status, finding)]


def no_effect(setting: str, reason: str) -> Notice:
    """The warning for a setting of the original that has no counterpart here."""
    return Notice("no-effect", f"{setting} has no effect, since {reason}.")


def with_offset_advice(notices: Iterable[Notice], advice: str) -> list[Notice]:
    """The same warnings, where that of a constant in Δ also says what causes one in the other code."""
    return [
        Notice.of("offset", notice.message, Remedy.other(advice)) if notice.code == "offset" else notice
        for notice in notices
    ]


def load_partner(module: str, name: str, how_to_install: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{name} cannot be loaded ({error})", Remedy.other(how_to_install), code="missing-package"
        ) from None


def in_its_words(
    size: SizeName, given: Mapping[str, Any], offered: Iterable[str]
) -> AbstractContextManager[None]:
    """Word all messages for a caller who has the options `offered`, and another name for the size."""

    def spelling(option: str, value: Any) -> str:
        if option not in ("nbath", "npoles"):
            return as_keyword(option, value)
        return as_keyword(size.name, value if value is ... else math.ceil(value / size.sites))

    used = {option: value for option, value in given.items() if value is not None and value is not False}
    return acting_for(Caller(used, frozenset(offered), spelling))


def symmetries_of(options: Mapping[str, Any]) -> list[Any]:
    """The option `symmetry` as a list of names, paths and matrices."""
    given = options.get("symmetry")
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) or np.ndim(given) == 3 else [given]


def without_symmetry(options: Mapping[str, Any], name: str) -> dict[str, Any]:
    others = [other for other in symmetries_of(options) if not (isinstance(other, str) and other == name)]
    return {**options, "symmetry": others}


def needs_level(options: Mapping[str, Any]) -> bool:
    """Whether the cost depends on the impurity's level."""
    weight = options.get("weight")
    return options.get("cost") == "self-energy" or (isinstance(weight, str) and weight == "weiss")


def fit_any_size(fit_to: Callable[[Array], Fit], delta: Array, orbitals: Array, size: SizeName) -> Fit:
    """`fit_to(delta)`, also where there are fewer sites than equal orbitals, which `fit` refuses.

    The last orbitals then go without a bath. `orbitals` has the number of the orbital for each row of Δ.
    """
    least = None
    for kept in range(orbitals.max() + 1, 0, -1):
        try:
            result = fit_to(delta * np.outer(orbitals < kept, orbitals < kept))
            break
        except InputError as error:
            needed = _least_sites(error)
            if needed is None or kept == 1:
                raise
            least = least or needed
    if least is None:
        return result
    step = least // math.gcd(least, size.sites)
    finding = f"{spell('nbath')} is too small to give equal orbitals equal baths, so some have got none."
    remedy = Remedy.other(f"use {size.name}={step}, {2 * step} or {3 * step}")
    return replace(result, warnings=(Notice.of("symmetry-broken", finding, remedy), *result.warnings))


def _least_sites(error: InputError) -> int | None:
    """The size that a refusal of a smaller one names."""
    for remedy in error.remedies:
        if remedy.action == "raise" and "nbath" in remedy.options:
            number = re.search(r"\d+", remedy.note)
            return int(number[0]) if number else None
    return None
