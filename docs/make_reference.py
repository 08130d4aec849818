"""Write docs/reference/ from the declarations of the options and from the docstrings.

Run `python docs/make_reference.py` after changing either. With `--check` it writes nothing, and exits 1 if a
page is out of date.
"""

import inspect
import pkgutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString

from hybfit.cli.command import COMMANDS, description, manual, synopsis

FOLDER = Path(__file__).parent / "reference"
NOTICE = "<!-- docs/make_reference.py writes this page, from the docstrings and options. -->"
# The public interface. A name in brackets is that of a result, which users do not import.
PUBLIC = {
    "Reading, fitting and writing": [
        "hybfit.read", "hybfit.fit", "hybfit.write", "hybfit.read_bath", "hybfit.sweep", "hybfit.scan",
        "hybfit.compare",
    ],
    "Results and errors": [
        "hybfit.Bath", "hybfit.Fit", "[hybfit.core.hybridization.Hybridization]",
        "[hybfit.core.replicas.Replicas]", "[hybfit.comparison.Comparison]",
        "[hybfit.core.results.Scan]", "[hybfit.core.reading.Decision]", "hybfit.InputError",
        "[hybfit.errors.Remedy]",
    ],
    "Drop-in fitters": [
        "hybfit.interop.triqs.discretize_bath", "hybfit.interop.triqs.hamiltonian",
        "hybfit.interop.edipack.install", "hybfit.interop.edipack.chi2_fitgf", "hybfit.interop.dcore.install",
        "hybfit.interop.dcore.extract_bath_params", "hybfit.interop.adapol.hybfit",
        "hybfit.interop.adapol.hybfit_triqs",
    ],
    "The DMFT loop": [f"hybfit.dmft.{name}" for name in pkgutil.resolve_name("hybfit.dmft").__all__],
}  # fmt: skip
TABLE_SECTIONS = ("Parameters", "Attributes", "Methods", "Returns", "Yields", "Raises", "Warns")


def commands_page() -> Iterator[str]:
    yield from [NOTICE, "", "# Commands", ""]
    yield "`hybfit COMMAND --help` prints the same. In Python each option is a keyword, with `_` for `-`."
    # Each option is described once, under the first command that has it.
    first_command: dict[tuple[str, str], str] = {}
    for name in COMMANDS:
        page = manual(name)
        yield from ["", f"## hybfit {name}", ""]
        for paragraph in page.paragraphs:
            yield from [paragraph, ""]
        yield from ["```sh", *page.examples, "```"]
        shared: dict[str, list[str]] = {}
        for title, options in page.sections.items():
            rows = []
            for option in options:
                usage, text = synopsis(option), _cell(description(option))
                if (owner := first_command.setdefault((usage, text), name)) == name:
                    rows.append(f"| `{usage}` | {text} |")
                else:
                    shared.setdefault(owner, []).append("`" + usage.split()[0].rstrip(",") + "`")
            if rows:
                yield from ["", f"| {title} | |", "|---|---|", *rows]
        for owner, flags in shared.items():
            yield from ["", f"As for [`{owner}`](#hybfit-{owner}): {', '.join(flags)}."]


def python_page() -> Iterator[str]:
    yield from [NOTICE, "", "# Python functions and classes", ""]
    yield "These names are the public interface, and keep working in later releases. All others are internal."
    for title, names in PUBLIC.items():
        yield from ["", f"## {title}"]
        for name in names:
            documented = pkgutil.resolve_name(name.strip("[]"))
            is_result = name.startswith("[")
            yield from ["", f"### {documented.__name__ if is_result else name}"]
            yield from _entry(documented, with_signature=not is_result)
            if inspect.isclass(documented) and not is_result:
                yield from _methods(documented)


def _methods(owner: type) -> Iterator[str]:
    """A method is public if its docstring says what it returns."""
    for name, method in vars(owner).items():
        if inspect.isfunction(method) and NumpyDocString(inspect.getdoc(method) or "")["Returns"]:
            yield from ["", f"#### {owner.__name__}.{name}"]
            yield from _entry(method, with_signature=True)


def _entry(documented: Any, with_signature: bool) -> Iterator[str]:
    doc = NumpyDocString(inspect.getdoc(documented) or "")
    if with_signature and inspect.isfunction(documented):
        yield from ["", f"`{documented.__name__}({_arguments(documented)})`"]
    for section in ("Summary", "Extended Summary"):
        if any(doc[section]):
            yield from ["", *doc[section]]
    for section in TABLE_SECTIONS:
        if doc[section]:
            yield from ["", f"| {section} | | |", "|---|---|---|"]
        for entry in doc[section]:
            name, kind = entry.name, entry.type
            if not name and section not in ("Returns", "Yields", "Raises", "Warns"):
                name, kind = kind, ""
            label = f"`{name}`" if name else ""
            yield f"| {label} | {_cell(kind)} | {_cell(' '.join(entry.desc))} |"
    if doc["Notes"]:
        yield from ["", *doc["Notes"]]
    for paragraph in filter(None, "\n".join(doc["Examples"]).split("\n\n")):
        is_code = paragraph.startswith(">>>")
        yield from ["", "```pycon", paragraph, "```"] if is_code else ["", paragraph]


def _arguments(function: Any) -> str:
    """The arguments that go by position. The table has the keywords."""
    shown = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD):
            return ", ".join([*shown, "…"])
        if parameter.name != "self":
            shown.append(str(parameter.replace(annotation=parameter.empty)))
    return ", ".join(shown)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def main() -> int:
    outdated = []
    for name, lines in (("commands.md", commands_page()), ("python.md", python_page())):
        path, text = FOLDER / name, "\n".join(lines) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8")
        elif not path.exists() or path.read_text("utf-8") != text:
            outdated.append(name)
    if outdated:
        print(f"Run python docs/make_reference.py, since these are out of date: {', '.join(outdated)}")
    return 1 if outdated else 0


if __name__ == "__main__":
    sys.exit(main())
