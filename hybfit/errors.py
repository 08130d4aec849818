"""The one exception that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from hybfit.remedies import Remedy, open_remedies, with_remedies

ErrorCode = Literal[
    "invalid-input",  # anything that has no code of its own
    "invalid-option",  # an option's value makes no sense
    "missing-option",  # the call needs one more option
    "conflicting-options",  # options that cannot work together, or one that does not apply to these data
    "unreadable-file",  # a file is absent or damaged, or in no known format
    "ambiguous-input",  # the file can be read in several ways
    "invalid-data",  # the numbers were read, but are not what they should be
    "unsupported-bath",  # the bath does not fit the format or solver that was asked for
    "unwritable-file",  # an output cannot be written
    "limit-exceeded",  # the input lies past a stated limit
    "missing-package",  # an optional library is not installed
]


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where there are any, the remedies.

    Attributes
    ----------
    code : str
        The kind of fault, such as "invalid-option" or "unreadable-file". It is meant for programs.
    remedies : tuple
        The remedies of the message as data, each with an `action`, its `options` and a `note`.

    Examples
    --------
    >>> import hybfit
    >>> try:
    ...     hybfit.fit([1.0, 3.0, 5.0], [-0.5j, -0.3j, -0.2j])
    ... except hybfit.InputError as error:
    ...     print(error.code, [list(remedy.options) for remedy in error.remedies])
    missing-option [['npoles'], ['nbath'], ['tol']]
    """

    def __init__(self, cause: str = "", *remedies: Remedy, code: ErrorCode = "invalid-input") -> None:
        self.code = code
        self.remedies = open_remedies(remedies)
        super().__init__(with_remedies(cause, self.remedies))


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject`, such as the name of a file, in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        error.args = (f"{subject}: {error}",)
        raise
