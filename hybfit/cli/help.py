"""The help of a command, written from the declarations of its options."""

import inspect
import shutil
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from hybfit.cli.flags import as_flag, flag_name
from hybfit.options.declaration import Option, OptionGroup

# The column at which descriptions start, and the widest that a line gets on a wide terminal.
DESCRIPTION_COLUMN = 22
MOST_COLUMNS = 100


class Manual(NamedTuple):
    """All that the help and the reference say of one command."""

    usage: str
    paragraphs: list[str]
    sections: dict[str, list[Option]]
    examples: list[str]


def option_groups(run: Callable[..., int]) -> dict[str, type[OptionGroup]]:
    """The parameters of a command's function, each of which is a group of options."""
    return {name: parameter.annotation for name, parameter in inspect.signature(run).parameters.items()}


def manual(name: str, run: Callable[..., int]) -> Manual:
    """The docstring of `run` has the description, and after the line `Examples:` some commands."""
    sections: dict[str, list[Option]] = {}
    for group in option_groups(run).values():
        sections.setdefault(group.title, []).extend(group.declared())
    arguments = [
        str(option.metavar) for options in sections.values() for option in options if option.is_argument
    ]
    description, _, examples = (inspect.getdoc(run) or "").partition("Examples:")
    return Manual(
        usage=" ".join(["hybfit", name, *arguments, "[OPTIONS]"]),
        paragraphs=[" ".join(paragraph.split()) for paragraph in description.strip().split("\n\n")],
        sections=sections,
        examples=[line.strip() for line in examples.strip().splitlines()],
    )


def flag_names(option: Option) -> list[str]:
    aliases = [f"-{alias}" if len(alias) == 1 else flag_name(alias) for alias in option.aliases]
    return [flag_name(option.name), *aliases]


def synopsis(option: Option) -> str:
    """Such as `--output, -o FILE`."""
    if option.is_argument:
        return str(option.metavar)
    return f"{', '.join(flag_names(option))} {option.metavar or ''}".rstrip()


def description(option: Option) -> str:
    sentences = [option.describe(as_flag)]
    unnamed = [word for word in option.choices if word not in option.description]
    if unnamed:
        sentences.append(f"One of {', '.join(option.choices)}.")
    if option.repeatable:
        sentences.append("It can be given several times.")
    if option.is_required and not option.is_argument:
        sentences.append("It is required.")
    return " ".join(sentences)


def help_text(page: Manual) -> str:
    width = min(max(shutil.get_terminal_size().columns, 60), MOST_COLUMNS) - 1
    lines = [f"Usage: {page.usage}"]
    for paragraph in page.paragraphs:
        lines += ["", *_wrapped(paragraph, width, indent=2)]
    for title, options in page.sections.items():
        lines += ["", f"{title}:"]
        for option in options:
            lines += _entry(synopsis(option), description(option), width)
    lines += ["", "Help:", *_entry("--help, -h", "Show this text.", width)]
    lines += ["", "Examples:", *(f"  {example}" for example in page.examples)]
    return "\n".join(lines)


def _entry(label: str, text: str, width: int) -> Iterator[str]:
    first, *rest = _wrapped(text, width, DESCRIPTION_COLUMN)
    label = f"  {label}  "
    if len(label) <= DESCRIPTION_COLUMN:
        yield label + first[len(label) :]
    else:
        yield label.rstrip()
        yield first
    yield from rest


def _wrapped(text: str, width: int, indent: int) -> list[str]:
    margin: dict[str, Any] = {"initial_indent": " " * indent, "subsequent_indent": " " * indent}
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False, **margin)
