"""The options of a fit as the numerics get them: checked, and with the files that they name read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hybfit.caller import spell
from hybfit.conflicts import SIZES, conflict_among
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.errors import InputError, Remedy
from hybfit.options.fitting import FitOptions, SizeOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class Options(FitOptions):
    """`hybfit.settings.make_options` narrows these fields from what a user may give."""

    grid: str | Array | None = None
    weight: str | Array = "1"
    window: tuple[float, float] | None = None
    level: Array | None = None  # shape (orbitals, orbitals)
    symmetry: tuple[str, ...] = ()  # the symmetries that were asked for by name
    basis: Array | None = None
    init: Bath | Array | None = None
    generators: tuple[Array, ...] = ()  # the symmetries that were given as matrices
    user: FitOptions = field(default_factory=FitOptions)  # the options as they were given
    settings: dict[str, Any] = field(default_factory=dict)  # the same in plain types, for the result

    def __post_init__(self) -> None:
        if isinstance(self.init, Bath):
            check_limit("sites", self.init.nbath)
        elif self.init is not None:
            check_limit("sites", len(self.init))


def check_size(options: Options, **sizes: Any) -> tuple[str, Any]:
    """The one of `sizes` that was given, as its option and value. It must suit the other options."""
    given = {option: value for option, value in sizes.items() if value is not None}
    if not given:
        choices = [Remedy.use(**{option: ...}) for option in sizes]
        raise InputError("a fit needs one size", *choices, code="missing-option")
    if len(given) > 1:
        names = " and ".join(map(spell, given))
        raise InputError(f"{names} each set the size: give only one size", code="conflicting-options")
    SizeOptions(**given)
    refuse_conflict(options.user.given | given)
    [(option, value)] = given.items()
    return option, float(value) if option == "tol" else int(value)


def refuse_conflict(given: Mapping[str, Any]) -> None:
    conflict = conflict_among(given)
    if conflict is None:
        return
    remedies = []
    for option, value in (conflict.second, conflict.first):
        if option in SIZES:
            remedies += [Remedy.use("instead", **{size: ...}) for size in SIZES if size != option]
        else:
            remedies.append(Remedy.leave_out(option, value))
    raise InputError(
        f"{spell(*conflict.first)} does not work with {spell(*conflict.second)}: {conflict.reason}",
        *remedies,
        code="conflicting-options",
    )
