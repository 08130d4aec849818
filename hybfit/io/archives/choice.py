"""Which of the things in an archive is meant. One is taken; several are listed, never guessed among."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.errors import InputError
from hybfit.io.raw import Axis, Request, SeveralCandidates, role

MOST_LISTED = 12
# A shorter array without a telling name is a table of something else.
LEAST_POINTS = 4


@dataclass(frozen=True)
class Candidate:
    path: str
    axis: Axis | None = None  # None where the file does not say
    # Loads one diagonal element, or their sum. None where the code's own convention vouches for the data.
    trace: Callable[[], Array] | None = None

    def is_plausible(self) -> bool:
        """Whether the diagonal keeps one sign, as that of a Δ or G₀ does, and is not zero."""
        try:
            values = None if self.trace is None else self.trace()
        except InputError:
            return False
        if values is None:
            return True
        if len(values) < LEAST_POINTS and role(self.path) is None:
            return False
        signed = values.real if self.axis == "tau" or not np.iscomplexobj(values) else values.imag
        # Matsubara data may cover both signs of ω, and noise may rule the tail.
        half = signed[len(signed) // 2 :]
        return any(abs(part @ np.abs(part)) > 0.8 * (part @ part) for part in (signed, half))


def _options(path: str, request: Request) -> str:
    kind = "inverse-weiss" if "inv" in path.rpartition("/")[2].lower() else "weiss"
    return f"--dataset {shlex.quote(path)}" + f" --kind {kind}" * (role(path) == "weiss" and not request.kind)


def choose(found: list[Candidate], request: Request) -> str:
    fitting = [each for each in found if request.axis is None or each.axis in (None, request.axis)]

    def paths_of(kind: str | None) -> list[str]:
        # Inverting a transformed G₀ loses the tail, so it is offered on Matsubara frequencies only.
        wanted = (None, "matsubara") if kind == "weiss" or request.kind in WEISS_KINDS else None
        named = [each for each in fitting if role(each.path) == kind and (not wanted or each.axis in wanted)]
        return [each.path for each in named if (kind and len(found) == 1) or each.is_plausible()]

    if request.kind in WEISS_KINDS:
        paths = paths_of("weiss") or paths_of(None)
    else:
        paths = (paths_of("delta") or paths_of(None)) + (paths_of("weiss") if request.kind is None else [])
    if len(paths) == 1:
        return paths[0]
    if not paths:
        # Reading the only function, or the only one named as Δ, brings out what is wrong with it.
        for left in (found, [each for each in found if role(each.path) == "delta"]):
            if len(left) == 1 and role(left[0].path):
                return left[0].path
        seen = f" It has {', '.join(each.path for each in found[:MOST_LISTED])}." if found else ""
        raise InputError(
            f"nothing in the file looks like Δ or G₀.{seen} If one is, name it with --dataset and --kind"
        )
    choices = [_options(path, request) for path in sorted(paths, key=lambda path: "last" not in path)]
    more = [f"… and {len(choices) - MOST_LISTED} more"] * (len(choices) > MOST_LISTED)
    listing = "".join(f"\n  {line}" for line in choices[:MOST_LISTED] + more)
    raise SeveralCandidates(f"there are {len(choices)} candidates for Δ. Choose one:{listing}", choices)
