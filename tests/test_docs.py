"""The examples in the docs run, and their links and options exist."""

import re
import subprocess
import sys

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "sample_data/README.md", *sorted(ROOT.glob("docs/*.md"))]


def python_examples(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize("page", list(filter(python_examples, PAGES)), ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text(python_examples(page), "utf-8")
    done = subprocess.run([sys.executable, script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            assert (page.parent / name).exists(), (page.name, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", (page.parent / name).read_text("utf-8"), re.MULTILINE)
                assert anchor in [title.lower().replace(" ", "-") for title in titles], (page.name, anchor)


@pytest.mark.parametrize("command", ["fit", "scan", "sweep", "check", "eval", "convert", "dmft"])
def test_every_option_is_documented(cli, command):
    option = re.compile(r"--[A-Za-z][a-z-]*")
    documented = set(option.findall("".join(page.read_text("utf-8") for page in PAGES)))
    offered = set(option.findall(cli(command, "--help").out))
    assert "--plot" in offered
    assert offered <= documented
