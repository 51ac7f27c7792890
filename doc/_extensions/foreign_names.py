"""Show the names of other projects, with no inventory of them to download."""

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

CONTROL_PAGE = "https://python-control.readthedocs.io/en/stable/generated/{}.html"
# numpydoc writes a type such as float as "python:float", which names an inventory.
INVENTORIES = ("python:", "numpy:")


def resolve(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.TextElement
) -> nodes.Element | None:
    """Link python-control's names to its site, and leave other projects' names as plain text."""
    target = node["reftarget"]
    if target.startswith(INVENTORIES):
        name = text.astext()
        if name.startswith(INVENTORIES):
            name = name.partition(":")[2]
        return nodes.inline(text=name)
    if target.startswith("control."):
        return nodes.reference("", "", text, internal=False, refuri=CONTROL_PAGE.format(target))
    return None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("missing-reference", resolve)
    return {"parallel_read_safe": True}
