"""Sphinx settings. The build needs no network."""

from typing import Any

from docutils import nodes

import control_ncs

project = "control_ncs"
author = "the control_ncs maintainers"
release = control_ncs.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
html_show_copyright = False
html_theme_options = {"page_width": "1080px", "description": "Certified safety over lossy networks"}

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    **{name: f"control.{name}" for name in ("StateSpace", "TransferFunction", "ControlPlot")},
    **{name: f"control_ncs.{name}" for name in control_ncs.__all__ if name[0].isupper()},
}

plot_formats = [("png", 100)]
plot_include_source = True
plot_html_show_formats = plot_html_show_source_link = False

doctest_global_setup = """
import os, tempfile
import control as ct, control_ncs as ncs, numpy as np
_home, _scratch = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_scratch.name)
"""
doctest_global_cleanup = "os.chdir(_home); _scratch.cleanup()"


def link_to_control(app: Any, env: Any, node: Any, text: Any) -> Any:
    """Link python-control's names by its site's fixed layout, with no inventory to download."""
    if (target := node["reftarget"]).startswith(("numpy:", "python:")):
        return text  # numpydoc's own links to glossaries stay plain text
    if not target.startswith("control."):
        return None
    address = f"https://python-control.readthedocs.io/en/stable/generated/{target}.html"
    return nodes.reference("", "", text, internal=False, refuri=address)


def setup(app: Any) -> None:
    app.connect("missing-reference", link_to_control)
