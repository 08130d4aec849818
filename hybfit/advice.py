"""Remedies that are still phrases. `hybfit.remedies` replaces this module."""

import re

from hybfit.caller import current_caller, is_given

_OPTION = re.compile(r"--([a-z][a-z-]*)(?: ([a-z][a-z-]*))?")
_ADDING = ("add ", "use ", "give ")


def is_open(remedy: str) -> bool:
    offered = current_caller().offered
    for option, word in _OPTION.findall(remedy):
        keyword = option.replace("-", "_")
        if offered is not None and keyword not in offered:
            return False
        if remedy.startswith(_ADDING) and is_given(keyword, word or ...):
            return False
    return True


def remedies(*phrases: str) -> str:
    kept = [each for each in phrases if each and is_open(each)]
    if not kept:
        return ""
    text = kept[0] if len(kept) == 1 else f"{', '.join(kept[:-1])}, or {kept[-1]}"
    return f" {text[0].upper()}{text[1:]}."
