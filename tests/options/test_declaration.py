"""The public signatures and their docstrings follow the declarations of the options."""

import inspect
from dataclasses import dataclass
from typing import Literal

import pytest

import hybfit
from hybfit.fitting.constraints import CONSTRAINTS
from hybfit.options.baths import WriteOptions
from hybfit.options.declaration import OptionGroup, option
from hybfit.options.fitting import FitOptions, SizeOptions
from hybfit.options.reading import ReadOptions

CALLS = [
    (hybfit.fit, SizeOptions),
    (hybfit.fit, FitOptions),
    (hybfit.read, ReadOptions),
    (hybfit.write, WriteOptions),
]


@pytest.mark.parametrize(("function", "group"), CALLS)
def test_each_option_is_a_keyword_with_the_declared_type_default_and_description(function, group):
    parameters = inspect.signature(function).parameters
    for known in group.declared():
        parameter = parameters[known.name]
        assert (parameter.annotation, parameter.default) == (known.annotation, known.default), known.name
        assert f"\n{known.name} : " in inspect.getdoc(function)


def test_the_description_of_an_option_names_each_constraint_that_it_takes():
    descriptions = {option.name: option.description for option in FitOptions.declared()}
    for constraint in CONSTRAINTS:
        if constraint.word is not None:
            assert constraint.word in descriptions[constraint.option]


def test_a_literal_type_gives_the_choices_of_an_option():
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Colours(OptionGroup):
        front: Literal["red", "green"] = option("red", "The front.")
        back: Literal["blue", "black"] | None = option(None, "The back.")

    assert [declared.choices for declared in Colours.declared()] == [("red", "green"), ("blue", "black")]
    with pytest.raises(hybfit.InputError, match="`back` must be blue or black, not 'red'"):
        Colours(back="red")
