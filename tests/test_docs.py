"""The examples in the docs run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("[es]*/README.md"), *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(autouse=True)
def _with_sample_data():
    Path("sample_data").symlink_to(ROOT / "sample_data")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_python_examples_run(page):
    Path("example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(cli):
    page = ROOT / "docs/tutorial.md"
    printed = []
    for language, block in re.findall(r"```(sh|text)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "sh":
            outcomes = [cli(line.removeprefix("hybfit ")) for line in block.splitlines()]
            text = "".join(outcome.out + outcome.err for outcome in outcomes)
            assert "warning" not in text
            printed = [line.split() for line in text.splitlines()]
        else:
            assert [line for line in block.splitlines() if line.split() not in printed] == []
    assert {"fit.png", "bath.json", "FCIDUMP", "hamiltonian.restart", "bath.chain.json"} <= set(os.listdir())


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


@pytest.mark.parametrize("command", ["fit", "scan", "sweep", "check", "eval", "convert", "dmft"])
def test_every_option_is_documented(cli, command):
    option = re.compile(r"--[A-Za-z][a-z-]*")
    documented = set(option.findall((ROOT / "docs/reference/commands.md").read_text("utf-8")))
    offered = set(option.findall(cli(command, "--help").out))
    assert "--plot" in offered
    assert offered <= documented
