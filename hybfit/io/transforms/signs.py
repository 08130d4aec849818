"""Remedies for data whose sign is not that of a bath."""

from hybfit.core.hybridization import IN_MEMORY
from hybfit.diagnostics.quantity import reading_remedy
from hybfit.io.raw import Raw, Request
from hybfit.remedies import Remedy


def signs_given(request: Request) -> list[str]:
    """The options for signs that the user gave."""
    return [option for option in ("negate", "conjugate") if request.has(option)]


def sign_remedy(raw: Raw, note: str, *options: str) -> Remedy:
    """The advice to use these of "negate" and "conjugate", which data in memory get in words."""
    remedy = Remedy.use(note, **dict.fromkeys(options, True))
    return reading_remedy(remedy, in_memory=raw.format == IN_MEMORY)
