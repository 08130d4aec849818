"""How an option is declared: as a field of an `OptionGroup`, made by `option`."""

import dataclasses
import inspect
import os
import string
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Any, ClassVar, Literal, Self, TypeVar, Union, get_args, get_origin

from hybfit.caller import as_keyword, has_value, spell
from hybfit.conflicts import Need
from hybfit.core.limits import real_number, whole_number
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy

Path = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """All that is known of an option."""

    description: str  # whole sentences, in which `{nbath}` names another option
    metavar: str | None = None  # stands for the value in the help of a command
    accepts: str | None = None  # the type in the Python docs, where it is not a plain one
    least: float | None = None
    above: float | None = None
    limit: str | None = None  # a key of `limits.LIMITS`
    repeatable: bool = False  # whether a command takes it several times
    aliases: tuple[str, ...] = ()  # other names on the command line, without their dashes
    is_argument: bool = False  # whether a command takes it by position
    # The field of the group supplies these.
    name: str = ""
    annotation: Any = None
    default: Any = None
    choices: tuple[str, ...] = ()  # the words of a `Literal` annotation
    section: str = ""  # the title of the group that declares it

    @property
    def plain_type(self) -> type:
        """`bool`, `int` or `float` if the option takes just that or None, and else `str`."""
        only = _only_type(self.annotation)
        return only if only in (bool, int, float) else str

    @property
    def is_required(self) -> bool:
        return self.default is dataclasses.MISSING

    def describe(self, spelling: Callable[[str, Any], str]) -> str:
        """The description and the default, with other options in the given spelling."""
        named = {name for _, name, _, _ in string.Formatter().parse(self.description) if name}
        text = self.description.format_map({name: spelling(name, ...) for name in named})
        if self.is_required or self.default is None or self.default is False:
            return text
        return f"{text} Default: {self.default}."

    def is_default(self, value: Any) -> bool:
        if isinstance(value, str | int | float):
            return bool(value == self.default)
        return value is None or (isinstance(value, list | tuple) and not value)

    def check(self, value: Any) -> None:
        if value is self.default:
            return
        if self.choices and not (isinstance(value, str) and value in self.choices):
            words = _listed(self.choices)
            raise InputError(f"{spell(self.name)} must be {words}, not {value!r}", code="invalid-option")
        if self.plain_type is int:
            whole_number(self.name, value, int(self.least or 0), self.limit)
        elif self.plain_type is float:
            real_number(self.name, value, above=self.above, least=self.least)


def _listed(words: Sequence[str]) -> str:
    """Such as "a, b or c"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"


def _only_type(annotation: Any) -> Any:
    """X, for the annotations `X` and `X | None`. Any other union is returned as it is."""
    if get_origin(annotation) in (Union, UnionType):
        types = [member for member in get_args(annotation) if member is not type(None)]
        if len(types) == 1:
            return types[0]
    return annotation


def _choices(annotation: Any) -> tuple[str, ...]:
    only = _only_type(annotation)
    return get_args(only) if get_origin(only) is Literal else ()


def option(default: Any, description: str, **details: Any) -> Any:
    """Declare a field of an `OptionGroup`. `details` are fields of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(description, **details)})


def required(description: str, **details: Any) -> Any:
    """Declare an option that has no default."""
    return option(dataclasses.MISSING, description, **details)


class OptionGroup:
    """Options that belong together, under one `title` in the help. They are checked as it is made.

    A subclass is a `@dataclass(frozen=True, kw_only=True, eq=False)`. One that inherits from several groups
    has the options of all, those of its last base first, and each option keeps its own title.
    """

    title: ClassVar[str] = "Input"
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for declared in self.declared():
            declared.check(getattr(self, declared.name))

    @classmethod
    @cache
    def declared(cls) -> tuple[Option, ...]:
        return tuple(
            dataclasses.replace(
                field.metadata["option"],
                name=field.name,
                annotation=field.type,
                default=field.default,
                section=cls._title_of(field.name),
                choices=_choices(field.type),
            )
            for field in dataclasses.fields(cls)
            if "option" in field.metadata
        )

    @classmethod
    def _title_of(cls, name: str) -> str:
        groups = (group for group in cls.__mro__ if issubclass(group, OptionGroup))
        return next(group.title for group in groups if name in inspect.get_annotations(group))

    @classmethod
    def names(cls) -> list[str]:
        return [declared.name for declared in cls.declared()]

    @classmethod
    def picked_from(cls, keywords: Mapping[str, Any]) -> Self:
        """From those of the `keywords` that belong to this group."""
        return cls(**{name: keywords[name] for name in cls.names() if name in keywords})

    @property
    def keywords(self) -> dict[str, Any]:
        """Every option with its value."""
        return {name: getattr(self, name) for name in self.names()}

    @property
    def given(self) -> dict[str, Any]:
        """The options that differ from their default."""
        given = {}
        for declared in self.declared():
            value = getattr(self, declared.name)
            if value is not declared.default and not declared.is_default(value):
                given[declared.name] = value
        return given


def without_effect(given: Mapping[str, Any], needs: Iterable[Need]) -> list[Notice]:
    """A warning for each of the options `given` that lacks what it needs."""
    notices = []
    for need in needs:
        if need.option in given and not any(has_value(given, *other) for other in need.any_of):
            others = _listed([spell(*other) for other in need.any_of])
            finding = f"{spell(need.option)} has no effect without {others}, since {need.reason}."
            notices.append(Notice.of("no-effect", finding, Remedy.leave_out(need.option)))
    return notices


def documents(*groups: type[OptionGroup]) -> Callable[[Function], Function]:
    """Replace the line `{options}` of a docstring by the numpydoc entries of the groups' options."""

    def fill(function: Function) -> Function:
        if function.__doc__ is not None:
            entries = [_numpydoc_entry(declared) for group in groups for declared in group.declared()]
            summary, _, rest = function.__doc__.partition("\n")
            function.__doc__ = (
                f"{summary}\n{textwrap.dedent(rest).replace('{options}', ''.join(entries)[:-1])}"
            )
        return function

    return fill


def _numpydoc_entry(declared: Option) -> str:
    if declared.accepts:
        accepts = declared.accepts
    elif declared.choices:
        accepts = "{" + ", ".join(f'"{word}"' for word in declared.choices) + "}"
    else:
        accepts = declared.plain_type.__name__
    # One line for each sentence. Filling the lines would cost every start some milliseconds.
    sentences = declared.describe(as_keyword).replace(". ", ".\n    ")
    return f"{declared.name} : {accepts}{'' if declared.is_required else ', optional'}\n    {sentences}\n"
