"""Warn of built pages that need the network, show a reference's raw target, or lack a link."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

REMOTE = re.compile(r"(?:https?:)?//")
REMOTE_IN_STYLE = re.compile(r"""(?:url\(|@import)\s*["']?((?:https?:)?//[^"')\s]+)""")
RAW_TARGET = re.compile(r"\b(?:python|numpy):\w+")


class Page(HTMLParser):
    """The text of a page, and the addresses that a browser loads to show it."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.text: list[str] = []
        self.loads: list[str] = []
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        loading = ("href",) if tag == "link" else ("src", "srcset", "data")
        self.loads += [value for name, value in attrs if name in loading and value]

    def handle_data(self, data: str) -> None:
        self.text.append(data)


def faults(path: Path) -> Iterator[str]:
    """Say what is wrong with a page or a style sheet."""
    source = path.read_text(encoding="utf-8")
    remote = REMOTE_IN_STYLE.findall(source)
    if path.suffix == ".html":
        page = Page(source)
        remote += filter(REMOTE.match, page.loads)
        for target in sorted(set(RAW_TARGET.findall(" ".join(page.text)))):
            yield f"shows '{target}' in place of a name"
        if path.parent.name == "generated" and "viewcode-link" not in source:
            yield "has no link to its source code"
    for address in remote:
        yield f"loads {address}, but the manual must work offline"


def check(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    folder = Path(app.outdir)
    for path in sorted([*folder.rglob("*.html"), *folder.rglob("*.css")]):
        for fault in faults(path):
            getLogger(__name__).warning("%s %s", path.relative_to(folder), fault)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("build-finished", check, priority=900)  # after other extensions copy their files
    return {"parallel_read_safe": True}
