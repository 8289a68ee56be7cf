"""Sphinx's settings. The source folder is the repository, so that the Markdown's own links serve the site too."""

import re

import bayesdeg

project, release = "bayesdeg", bayesdeg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "data/README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "out", "tests", "bayesdeg"]
default_role, highlight_language = "literal", "none"
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_rtype, napoleon_use_ivar, napoleon_google_docstring = False, True, False
html_theme, html_title = "furo", "bayesdeg"
html_extra_path = ["site"]
html_show_copyright = html_copy_source = False


def add_navigation(app, name, source):
    """Each list on the contents page becomes a group in the sidebar."""
    for heading, items in re.findall(r"^## (.*)\n\n((?:- .*\n)+)", source[0] * (name == root_doc), flags=re.MULTILINE):
        pages = "".join(f"{title} <{page}>\n" for title, page in re.findall(r"\[(.*?)\]\((.*?)\.\w+\)", items))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}```\n"


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon would take the words before a colon for a property's type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " – ")


def setup(app):
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("source-read", add_navigation)
