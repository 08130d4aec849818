"""What all drop-in fitters share: their warnings, which come once in a loop."""

import warnings
from collections.abc import Iterable

from hybfit.core.results import Fit, Notice


class FitWarning(UserWarning):
    """A warning of a drop-in fitter. Its `code` is that of the `Notice`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


# The figures in a message change with every iteration, so Python's own filter would show each of them.
_shown_codes: set[str] = set()


def warn_once(notices: Iterable[Notice], stacklevel: int = 2) -> None:
    """Pass each kind of warning on to Python's `warnings`, the first time that it comes up in this process.

    `stacklevel` counts from the caller, as it does for `warnings.warn`.
    """
    for notice in notices:
        if notice.code not in _shown_codes:
            _shown_codes.add(notice.code)
            message = f"hybfit [{notice.code}]: {notice.message}"
            warnings.warn(FitWarning(message, notice.code), stacklevel=stacklevel + 1)


def notices_of(fit: Fit) -> list[Notice]:
    """The warnings of a fit, and its status if that is a warning too, since a drop-in returns no status."""
    if fit.status == "converged":
        return list(fit.warnings)
    finding = f"The fit has ended as {fit.status}, with a relative error of {fit.relative_error:.2e}."
    return [*fit.warnings, Notice(fit.status, finding)]
