"""The pairs of options that cannot work together. Such a pair is refused, and never advised."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hybfit.caller import has_value

# A fit has exactly one of these, so a remedy that names one replaces the one that was given.
SIZES = ("npoles", "nbath", "tol")


class Conflict(NamedTuple):
    """Each of the two is an option with a value, or with `...` for any value but its default."""

    first: tuple[str, Any]
    second: tuple[str, Any]
    reason: str


CONFLICTS = (
    Conflict(("ansatz", ...), ("npoles", ...), "the levels of a replica have energies of their own"),
    Conflict(("ansatz", ...), ("threshold", ...), "dropping single sites would break the replicas"),
    Conflict(("ansatz", ...), ("per_block", ...), "every replica spans all blocks alike"),
    Conflict(("ansatz", ...), ("window", ...), "the levels of a replica cannot be confined one by one"),
    Conflict(("axis", ...), ("weight", ...), "each real frequency counts with its spacing"),
    Conflict(("solver", "cvxpy"), ("window", ...), "cvxpy does the paper's fit, whose poles are free"),
    Conflict(("solver", "cvxpy"), ("nbath", ...), "cvxpy does the paper's fit, whose size counts poles"),
    Conflict(("solver", "cvxpy"), ("tol", ...), "cvxpy does the paper's fit, whose size counts poles"),
)


def conflict_among(options: Mapping[str, Any]) -> Conflict | None:
    """The first conflict among options that differ from their default."""
    for conflict in CONFLICTS:
        if has_value(options, *conflict.first) and has_value(options, *conflict.second):
            return conflict
    return None


def can_combine(given: Mapping[str, Any], added: Mapping[str, Any]) -> bool:
    """Whether a call with the options `given` would still work with those `added`."""
    if any(size in added for size in SIZES):
        given = {option: value for option, value in given.items() if option not in SIZES}
    return conflict_among({**given, **added}) is None
