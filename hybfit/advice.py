"""Remedies for messages, less those that the user cannot take or has taken already."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_OPTION = re.compile(r"--([a-z][a-z-]*)(?: ([a-z][a-z-]*))?")
# Remedies that start so ask for a new option. Others, such as "lower --wmax", change one.
_ADDING = ("add ", "use ", "give ")

_offered: ContextVar[frozenset[str] | None] = ContextVar("offered", default=None)
_given: ContextVar[Mapping[str, Any] | None] = ContextVar("given", default=None)


@contextmanager
def advising(given: Mapping[str, Any], offered: Iterable[str] | None = None) -> Iterator[None]:
    """Note the keywords that were `given`, on top of those of the enclosing call, and all that it has."""
    used = {name: value for name, value in given.items() if value is not None and value is not False}
    tokens = (
        _given.set({**(_given.get() or {}), **used}),
        _offered.set(_offered.get() if offered is None else frozenset(offered)),
    )
    try:
        yield
    finally:
        _given.reset(tokens[0])
        _offered.reset(tokens[1])


def is_given(keyword: str, word: str = "") -> bool:
    """Whether the option was given; for one that takes words, whether with `word`."""
    value = (_given.get() or {}).get(keyword)
    if word and isinstance(value, str | list | tuple):
        return word in [each for each in ([value] if isinstance(value, str) else value) if type(each) is str]
    return bool(value) if isinstance(value, int | list | tuple) else value is not None


def is_open(remedy: str) -> bool:
    offered = _offered.get()
    for option, word in _OPTION.findall(remedy):
        keyword = option.replace("-", "_")
        if offered is not None and keyword not in offered:
            return False
        if remedy.startswith(_ADDING) and is_given(keyword, word):
            return False
    return True


def remedies(*phrases: str) -> str:
    """The sentence "A, b, or c." after a space, from those of the phrases that are open; else nothing."""
    kept = [each for each in phrases if each and is_open(each)]
    if not kept:
        return ""
    text = kept[0] if len(kept) == 1 else f"{', '.join(kept[:-1])}, or {kept[-1]}"
    return f" {text[0].upper()}{text[1:]}."
