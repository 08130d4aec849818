"""The record of how data were read, so that no guess is made in silence."""

from dataclasses import dataclass
from typing import Any, Literal

Authority = Literal["option", "file", "inferred"]


@dataclass(frozen=True)
class Decision:
    """One decision about the input.

    Attributes
    ----------
    what : str
        What was decided, such as "axes" or "broadening".
    value : str, float, bool or list
        The outcome.
    source : {"option", "file", "inferred"}
        Whether the user said so, the file states it, or hybfit concluded it.
    option : str or None
        The option that overrides it, as the caller spells it.
    """

    what: str
    value: Any
    source: Authority
    option: str | None
