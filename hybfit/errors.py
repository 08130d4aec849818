"""The one exception that bad input raises, and the remedies that errors and warnings offer as data."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from hybfit.caller import current_caller, for_console, has_value, spell, spell_all
from hybfit.conflicts import can_combine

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
Action = Literal["use", "leave out", "raise", "lower", "other"]


@dataclass(frozen=True)
class Remedy:
    """One thing to do about an error or a warning.

    Attributes
    ----------
    action : {"use", "leave out", "raise", "lower", "other"}
        What to do with the options.
    options : dict
        Each option's keyword with the value to use, or with ``...`` where the value is the user's choice.
    note : str
        When or why the remedy helps. For the action "other" it is the remedy itself.
    """

    action: Action
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    note: str = ""

    @classmethod
    def use(cls, note: str = "", /, **options: Any) -> "Remedy":
        """For example `Remedy.use("if the file holds G₀", kind="weiss")`, or `Remedy.use(beta=...)`."""
        return cls("use", options, note)

    @classmethod
    def leave_out(cls, option: str, value: Any = ..., *, note: str = "") -> "Remedy":
        return cls("leave out", {option: value}, note)

    @classmethod
    def increase(cls, option: str, *, note: str = "") -> "Remedy":
        return cls("raise", {option: ...}, note)

    @classmethod
    def decrease(cls, option: str, *, note: str = "") -> "Remedy":
        return cls("lower", {option: ...}, note)

    @classmethod
    def other(cls, advice: str) -> "Remedy":
        """Advice that needs no option, such as "check the data"."""
        return cls("other", {}, advice)

    def is_open(self) -> bool:
        """Whether the caller has these options, has not done this already, and can combine it."""
        caller = current_caller()
        if caller.offered is None or self.action == "other":
            return True
        if not self.options.keys() <= caller.offered:
            return False
        is_given = [has_value(caller.given, option, value) for option, value in self.options.items()]
        if self.action == "leave out":
            return all(is_given)
        if self.action == "use" and all(is_given):
            return False
        return can_combine(caller.given, self.options)

    def __str__(self) -> str:
        if self.action == "other":
            return self.note
        if any(value is ... for value in self.options.values()):
            options = " and ".join(spell(option, value) for option, value in self.options.items())
        else:
            options = spell_all(self.options)
        return f"{self.action} {options} {self.note}".rstrip()


def open_remedies(remedies: Iterable[Remedy]) -> tuple[Remedy, ...]:
    return tuple(remedy for remedy in remedies if remedy.is_open())


def with_remedies(finding: str, remedies: Iterable[Remedy]) -> str:
    """`finding`, followed by the sentence "Do this, that, or the other." for the remedies that are open."""
    phrases = []
    previous = None
    for remedy in open_remedies(remedies):
        # "Use a, or b" has its verb once.
        repeats_verb = previous is not None and previous.action == remedy.action and not previous.note
        phrases.append(str(remedy).removeprefix(f"{remedy.action} ") if repeats_verb else str(remedy))
        previous = remedy
    if not phrases:
        return for_console(finding)
    sentence = phrases[0] if len(phrases) == 1 else f"{', '.join(phrases[:-1])}, or {phrases[-1]}"
    return for_console(f"{finding.removesuffix('.')}. {sentence[0].upper()}{sentence[1:]}.")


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
