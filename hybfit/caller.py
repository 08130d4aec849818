"""Who is calling the library: which options they have and gave, how they spell them, what they can print.

The library never writes a flag. It names an option by its keyword, through `spell`, and so the same
message reads `offset=True` in Python and has the flag on the command line.
"""

import codecs
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

# Takes an option's keyword and a value, or `...` for the option alone.
Spelling = Callable[[str, Any], str]
# The name of the handler of encoding errors that writes Delta for Δ, and the other symbols that it knows.
SPELL_OUT = "hybfit.spell"
PLAIN_SYMBOLS = {
    "−": "-", "–": "-", "…": "...", "×": "x", "′": "'", "⁻": "^-", "ᴴ": "^H", "†": "^H", "≤": "<=", "≥": ">=",
    "±": "+-", "‖": "||", "≈": "~", "∞": "infinity", "→": "->",
}  # fmt: skip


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


def for_console(text: str) -> str:
    """`text` as `print` can write it: Δ becomes Delta if the encoding of standard output lacks it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    # The command line lets its streams do this, so that the warnings in its files keep their symbols.
    if encoding.lower().startswith("utf") or getattr(sys.stdout, "errors", None) == SPELL_OUT:
        return text
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    words = unicodedata.name(char, "").split()
    if words[:1] == ["GREEK"]:
        letter = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        return letter, error.start + 1
    plain = PLAIN_SYMBOLS.get(char) or unicodedata.normalize("NFKC", char)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(SPELL_OUT, _spelled_out)
