"""The site: `sphinx-build -W docs site`. The pages are plain Markdown, so they read as well without it."""

import re
from typing import Any

from hybfit import __version__

project = "hybfit"
release = __version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = False


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """The tables of index.md are the one list of pages, and each becomes a part of the sidebar."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        title = section.partition("\n")[0]
        pages = re.findall(r"^\| \[[^]]+\]\(([\w/-]+)\.md\)", section, re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {title}", *pages, "```", ""])


def unlink_repository_pages(app: Any, page: str, source: list[str]) -> None:
    """The README and its like are no part of the site, so a link to one becomes its file's name."""
    outside = re.escape("../" * (page.count("/") + 1))
    source[0] = re.sub(
        rf"\[([^]]+)\]\({outside}([\w/]+\.md)[^)]*\)", r"\1 (`\2` in the repository)", source[0]
    )


def setup(app: Any) -> None:
    app.connect("source-read", unlink_repository_pages)
    app.connect("source-read", add_navigation)
