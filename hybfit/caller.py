"""Who is calling the library: which options they have and gave, and how they spell them.

The library never writes a flag. It names an option by its keyword, through `spell`, and so the same
message reads `offset=True` in Python and has the flag on the command line.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

# Takes an option's keyword and a value, or `...` for the option alone.
Spelling = Callable[[str, Any], str]


def as_keyword(option: str, value: Any) -> str:
    """The spelling of Python."""
    if value is ...:
        return f"`{option}`"
    if hasattr(value, "tolist"):
        value = value.tolist()
    return f"{option}={value!r}"


@dataclass(frozen=True)
class Caller:
    given: Mapping[str, Any] = field(default_factory=dict)  # the options that differ from their default
    offered: frozenset[str] | None = None  # all that the call has; None outside any call
    spelling: Spelling = as_keyword


_caller: ContextVar[Caller | None] = ContextVar("caller", default=None)


def current_caller() -> Caller:
    return _caller.get() or Caller()


@contextmanager
def acting_for(caller: Caller) -> Iterator[None]:
    """Word all messages for `caller`."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


@contextmanager
def called_with(given: Mapping[str, Any], offered: Iterable[str]) -> Iterator[None]:
    """Mark a public call, which has the options `offered`.

    Within another call, as for the fit inside a DMFT loop, messages are still meant for the outer caller.
    """
    outer = _caller.get()
    used = {option: value for option, value in given.items() if value is not None and value is not False}
    if outer is None:
        caller = Caller(used, frozenset(offered))
    else:
        caller = replace(outer, given={**outer.given, **used})
    with acting_for(caller):
        yield


def spell(option: str, value: Any = ...) -> str:
    """An option, alone or with a value, as the caller writes it."""
    return current_caller().spelling(option, value)


def spell_all(options: Mapping[str, Any]) -> str:
    """Several options with their values, ready to paste."""
    separator = ", " if current_caller().spelling is as_keyword else " "
    return separator.join(spell(option, value) for option, value in options.items())


def has_value(given: Mapping[str, Any], option: str, value: Any = ...) -> bool:
    """Whether `option` is among those `given`: at all, or with `value` as its value or one of its values."""
    if option not in given:
        return False
    if value is ...:
        return True
    values = given[option] if isinstance(given[option], list | tuple) else [given[option]]
    # Arrays cannot be compared with a word.
    return any(isinstance(held, str | int | float) and held == value for held in values)


def is_given(option: str, value: Any = ...) -> bool:
    return has_value(current_caller().given, option, value)
