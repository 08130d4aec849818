"""The one exception that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where there is one, the remedy."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        error.args = (f"{subject}: {error}",)
        raise
