"""Which of the things in an archive is meant. One is taken; several are listed, never guessed among."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.errors import InputError
from hybfit.io.names import role, weiss_kind
from hybfit.io.raw import MOST_LISTED, Axis, Request, SeveralCandidates
from hybfit.remedies import Remedy

# A shorter array without a telling name is a table of something else.
LEAST_POINTS = 4


@dataclass(frozen=True)
class Candidate:
    """Something in an archive that has the shape of a Δ or G₀."""

    path: str
    axis: Axis | None = None  # None where the file does not say
    # Loads one diagonal element, or their sum. None where the code's own convention vouches for the data.
    trace: Callable[[], Array] | None = None

    def is_plausible(self) -> bool:
        """Whether the diagonal keeps one sign, as that of a Δ or G₀ does, and is not zero."""
        if self.trace is None:
            return True
        try:
            values = self.trace()
        except InputError:
            return False
        if len(values) < LEAST_POINTS and role(self.path) is None:
            return False
        signed = values.real if self.axis == "tau" or not np.iscomplexobj(values) else values.imag
        # Matsubara data may cover both signs of ω, and noise may rule the tail.
        upper_half = signed[len(signed) // 2 :]
        return any(abs(part @ np.abs(part)) > 0.8 * (part @ part) for part in (signed, upper_half))


def choose(found: list[Candidate], request: Request) -> str:
    """The path of the one candidate that suits the request."""
    if request.kind in WEISS_KINDS:
        paths = _suitable(found, "weiss", request) or _suitable(found, None, request)
    else:
        paths = _suitable(found, "delta", request) or _suitable(found, None, request)
        if request.kind is None:
            paths += _suitable(found, "weiss", request)
    if len(paths) == 1:
        return paths[0]
    if paths:
        # The last iteration is the likeliest to be wanted.
        paths.sort(key=lambda path: "last" not in path)
        choices = [options_for(path, request) for path in paths]
        raise SeveralCandidates(f"there are {len(choices)} candidates for Δ. Choose one:", choices)
    # Reading the only function, or the only one named as Δ, brings out what is wrong with it.
    named_delta = [candidate for candidate in found if role(candidate.path) == "delta"]
    for left in (found, named_delta):
        if len(left) == 1 and role(left[0].path):
            return left[0].path
    cause = "nothing in the file looks like Δ or G₀"
    if found:
        cause += f". It has {', '.join(candidate.path for candidate in found[:MOST_LISTED])}"
    raise InputError(cause, Remedy.use("to name one that is", dataset=..., kind=...), code="invalid-data")


def options_for(path: str, request: Request) -> dict[str, str]:
    """The options that read this candidate."""
    if role(path) == "weiss" and request.kind is None:
        return {"dataset": path, "kind": weiss_kind(path)}
    return {"dataset": path}


def _suitable(found: list[Candidate], named: str | None, request: Request) -> list[str]:
    """The paths of the candidates with this role, which lie on the right axis and are plausible."""
    # Inverting a transformed G₀ loses the tail, so it is offered on Matsubara frequencies only.
    is_weiss = named == "weiss" or request.kind in WEISS_KINDS
    # The only function of a file is taken on its name, so that reading it tells what is wrong.
    is_vouched_for = named is not None and len(found) == 1
    paths = []
    for candidate in found:
        if role(candidate.path) != named:
            continue
        if request.axis is not None and candidate.axis not in (None, request.axis):
            continue
        if is_weiss and candidate.axis not in (None, "matsubara"):
            continue
        if is_vouched_for or candidate.is_plausible():
            paths.append(candidate.path)
    return paths
