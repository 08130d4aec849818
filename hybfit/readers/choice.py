"""Which of the things in an archive is meant. One is taken; several are listed, never guessed among."""

import shlex
from dataclasses import dataclass

from hybfit.errors import InputError
from hybfit.readers.raw import Request, SeveralCandidates, role

MOST_LISTED = 12


@dataclass(frozen=True)
class Candidate:
    path: str
    in_time: bool | None = None  # None where the file does not say


def _options(path: str) -> str:
    kind = {"weiss": " --kind weiss", "green": " --kind delta"}.get(role(path) or "", "")
    return f"--dataset {shlex.quote(path)}{kind}"


def choose(found: list[Candidate], request: Request) -> str:
    if request.kind == "tau":
        found = [each for each in found if each.in_time is not False]
    roles = {each.path: role(each.path) for each in found}
    delta, weiss, unnamed = (
        [path for path in roles if roles[path] == kind] for kind in ("delta", "weiss", None)
    )
    # Inverting a transformed G₀(τ) loses the tail, so it is not offered.
    weiss = [each.path for each in found if each.path in weiss and not each.in_time]
    if request.kind == "weiss":
        paths = weiss or unnamed
    else:
        paths = (delta or unnamed) + (weiss if request.kind is None else [])
    if len(paths) == 1:
        return paths[0]
    if not paths:
        if len(found) == 1:
            return found[0].path
        seen = f" It has {', '.join(list(roles)[:MOST_LISTED])}." if roles else ""
        raise InputError(f"nothing in the file looks like Δ or G₀.{seen} Name the data with --dataset")
    choices = [_options(path) for path in sorted(paths, key=lambda path: "last" not in path)]
    more = [f"… and {len(choices) - MOST_LISTED} more"] * (len(choices) > MOST_LISTED)
    listing = "".join(f"\n  {line}" for line in choices[:MOST_LISTED] + more)
    raise SeveralCandidates(f"there are {len(choices)} candidates for Δ. Choose one:{listing}", choices)
