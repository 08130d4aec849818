"""How the command line spells the options that the library names by their keywords."""

import os
import shlex
from typing import Any


def flag_name(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def as_flag(option: str, value: Any) -> str:
    """An option with its value, ready to paste into a shell. `...` stands for the option alone."""
    if value is ... or value is True:
        return flag_name(option)
    if isinstance(value, list):
        return " ".join(as_flag(option, item) for item in value)
    if isinstance(value, float):
        text = str(value).removesuffix(".0")
    elif isinstance(value, os.PathLike):
        text = os.fspath(value)
    else:
        text = str(value)
    return f"{flag_name(option)} {shlex.quote(text)}"
