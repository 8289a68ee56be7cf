"""Sphinx's settings. The source folder is the repository, so that the Markdown's own links serve the site too."""

import re

from docutils import nodes
from latex2mathml.converter import convert

import bayesdeg

project, release = "bayesdeg", bayesdeg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "data/README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "out", "tests", "bayesdeg"]
default_role, highlight_language = "literal", "none"
myst_heading_anchors, myst_enable_extensions = 3, ["dollarmath"]
html_math_renderer = "mathml"  # typeset when the site is built, so that a page needs no script and no network
nb_execution_mode = "off"  # the tests run them
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_rtype, napoleon_use_ivar, napoleon_google_docstring = False, True, False
html_theme, html_title = "furo", "bayesdeg"
html_extra_path, html_static_path, html_css_files = ["site"], ["static"], ["notebooks.css"]
html_show_copyright = html_copy_source = False

# Where the converter's spacing is not TeX's: "is distributed as", a slash, and a logarithm without brackets.
MATHML_MENDS = {
    "<mi>&#x0007E;</mi>": "<mo>∼</mo>",
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    "(<mi>ln</mi>)(?!<mo)": r'\1<mspace width="0.17em"/>',
}


def add_navigation(app, name, source):
    """Each list on the contents page becomes a group in the sidebar."""
    for heading, items in re.findall(r"^## (.*)\n\n((?:- .*\n)+)", source[0] * (name == root_doc), flags=re.MULTILINE):
        pages = "".join(f"{title} <{page}>\n" for title, page in re.findall(r"\[(.*?)\]\((.*?)\.\w+\)", items))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}```\n"


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon would take the words before a colon for a property's type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " – ")


def write_mathml(translator, node):
    is_block = isinstance(node, nodes.math_block)
    # The converter knows the columns of "aligned" only by the name of "align*".
    mathml = convert(node.astext().replace("{aligned}", "{align*}"), display="block" if is_block else "inline")
    if unknown := re.findall(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"{unknown[0]} cannot be typeset, in {node.astext()}")
    for pattern, mended in MATHML_MENDS.items():
        mathml = re.sub(pattern, mended, mathml)
    translator.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("source-read", add_navigation)
