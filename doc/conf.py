"""Sphinx settings. The build needs no network."""

import sys
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import control_ncs

sys.path.insert(0, str(Path(__file__).with_name("_extensions")))

project = "control_ncs"
author = "the control_ncs maintainers"
release = control_ncs.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "sphinx.ext.viewcode",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",
    "foreign_names",
    "source_links",
    "exercise_archive",
    "page_checks",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"

html_theme = "sphinx_rtd_theme"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
toc_object_entries = False

# A copy holds the commands alone, with neither their prompts nor their output.
copybutton_prompt_text = r">>> ?|\.\.\.(?: |$)|\$ "
copybutton_prompt_is_regexp = True
copybutton_line_continuation_character = "\\"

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

GALLERY = [
    "cruise_control",
    "trace_to_requirement",
    "bus_servo",
    "sending_rate",
    "robot_plans",
    "platoon",
    "servo_hour",
    "observer",
    "cart_pole",
    "batch_reactor",
    "paper_rlc",
    "wrong_model",
]
# The option -D plot_gallery=0 builds the gallery's pages without running them.
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": ExplicitOrder([f"{page}.py" for page in GALLERY] + ["*"]),
    "filename_pattern": r"\.py$",
    "capture_repr": (),  # The pages print their results, so that they also work as scripts.
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}

doctest_global_setup = """
import os, tempfile
import control as ct, control_ncs as ncs, numpy as np
_home, _scratch = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_scratch.name)
"""
doctest_global_cleanup = "os.chdir(_home); _scratch.cleanup()"
