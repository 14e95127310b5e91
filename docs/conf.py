"""Sphinx settings. The html builder draws the pictures; the doctest one checks the output."""

import doctest

import kriging_sm

project = "kriging_sm"
author = copyright = "the kriging_sm developers"
release = kriging_sm.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
plot_include_source = True
plot_html_show_source_link = False
plot_html_show_formats = False
plot_formats = [("png", 100)]
