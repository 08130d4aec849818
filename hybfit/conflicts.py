"""How options depend on each other, as data.

A pair in `CONFLICTS` cannot work together, so it is refused and never advised. An option in one of the tables
of `Need` does nothing without another. It gets a warning, since a refusal would break programs that pass it.
"""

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


BOSONS = ("statistics", "boson")
CONFLICTS = (
    Conflict(("ansatz", ...), ("npoles", ...), "the levels of a replica have energies of their own"),
    Conflict(("ansatz", ...), ("fewest", "poles"), "the levels of a replica have energies of their own"),
    Conflict(("local", ...), ("starts", ...), "random starts are a search"),
    Conflict(("ansatz", ...), ("threshold", ...), "dropping single sites would break the replicas"),
    Conflict(("ansatz", ...), ("per_block", ...), "every replica spans all blocks alike"),
    Conflict(("ansatz", ...), ("window", ...), "the levels of a replica cannot be confined one by one"),
    Conflict(("cost", ...), ("npoles", ...), "that cost is not linear in the residues, which poles need"),
    Conflict(("cost", ...), ("fewest", "poles"), "that cost is not linear in the residues, which poles need"),
    Conflict(("cost", ...), ("weight", ...), "that cost weighs the frequencies by their effect on Σ"),
    Conflict(("cost", ...), ("axis", ...), "the self-energy is compared on the imaginary axis"),
    Conflict(
        ("cost", ...), ("bound", ...), "the bound is on the error of Δ, which that cost does not minimise"
    ),
    Conflict(("axis", ...), ("weight", ...), "each real frequency counts with its spacing"),
    Conflict(BOSONS, ("cost", ...), "that self-energy is one of fermions"),
    Conflict(BOSONS, ("ansatz", ...), "replicas and pairs are baths of fermions"),
    Conflict(BOSONS, ("level", ...), "that is the one-body matrix of fermions, and U(i∞) is the offset"),
    Conflict(BOSONS, ("weight", "weiss"), "bosons have no such Weiss field"),
    Conflict(BOSONS, ("axis", ...), "bosons are fitted on their Matsubara frequencies"),
    Conflict(BOSONS, ("bound", ...), "the proof holds for a hybridization function"),
    Conflict(BOSONS, ("solver", "cvxpy"), "cvxpy does the paper's fit, which is one of fermions"),
    Conflict(("solver", "cvxpy"), ("window", ...), "cvxpy does the paper's fit, whose poles are free"),
    Conflict(("solver", "cvxpy"), ("nbath", ...), "cvxpy does the paper's fit, whose size counts poles"),
    Conflict(("solver", "cvxpy"), ("tol", ...), "cvxpy does the paper's fit, whose size counts poles"),
)


class Need(NamedTuple):
    """`option` has no effect without one of `any_of`: options with a value, or with `...` for any value."""

    option: str
    any_of: tuple[tuple[str, Any], ...]
    reason: str


FIT_NEEDS = (
    Need("polish", (("npoles", ...), ("fewest", "poles")), "the other sizes free every site anyway"),
    Need(
        "shared_poles",
        (("npoles", ...), ("fewest", "poles")),
        "the other sizes give every site its own energy",
    ),
    Need("per_block", (("nbath", ...), ("tol", ...)), "a number of poles holds for each block anyway"),
    Need("local", (("init", ...),), "there is no start to refine"),
    Need("fewest", (("tol", ...),), "the other sizes are given, and not looked for"),
    Need("seed", (("starts", ...),), "the search itself draws no random numbers"),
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
