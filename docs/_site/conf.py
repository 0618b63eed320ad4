"""Sphinx's settings. build.py lays out the pages and runs it."""

import re

import sdp

project = "sdp"
release = sdp.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Notebooks are shown as they are stored. Formulas are plain text, so no renderer is loaded.
nb_execution_mode = "off"
nb_merge_streams = True
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 110

html_theme = "furo"
html_title = f"sdp {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False


def _allow_plurals(app, what, name, item, options, lines):
    """reStructuredText takes `Room`s only with an escaped space before the s."""
    lines[:] = [re.sub(r"(`\w+`)s\b", r"\1\\ s", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _allow_plurals)
