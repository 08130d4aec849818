"""The help can be read in a terminal of 80 columns."""

import shlex

import pytest

from hybfit.cli.command import COMMANDS, description, flag_names, manual


def flags_of(option):
    return "/".join(flag_names(option)).split("/")


@pytest.fixture(autouse=True)
def _narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_description_is_whole_and_no_word_is_broken(cli, command):
    text = cli(command, "--help").out
    assert max(map(len, text.splitlines())) < 80
    for title, options in manual(command).sections.items():
        assert f"\n{title}:\n" in text
        for option in options:
            assert description(option) in " ".join(text.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_an_example_with_its_own_flags(command):
    page = manual(command)
    flags = {flag for options in page.sections.values() for option in options for flag in flags_of(option)}
    assert page.examples
    for example in page.examples:
        words = shlex.split(example.partition("|")[0])
        assert words[:2] == ["hybfit", command]
        assert {word for word in words if word.startswith("--")} <= flags


def test_the_list_of_commands_cuts_no_summary_off(cli):
    text = " ".join(cli("--help").out.split())
    for command in COMMANDS:
        assert manual(command).paragraphs[0] in text
