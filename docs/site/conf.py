"""Sphinx's settings. The site must work from disk, so nothing in it may fetch a file by script."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import mcwr

project = "mcwr"
release = mcwr.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes only: quotes in docstrings mark Python strings.

default_role = "literal"  # Docstrings mark code with single backticks.
add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # The descriptions say in words what the long unions of types mean.
autosummary_generate = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mcwr {release}"
html_math_renderer = "mathml"
html_show_search_summary = False  # Excerpts are fetched by script.
html_copy_source = False
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def write_formula(translator: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers typeset with no script."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    formula = convert(node.astext(), display=display)
    if "\\" in formula:  # The converter copies a command that it does not know.
        raise ValueError(f"This formula has an unknown command: {node.astext()}")
    translator.body.append(formula)
    raise nodes.SkipNode


def drop_internal_signature(app: Sphinx, what: str, name: str, *_: Any) -> tuple[str, None] | None:
    """Show no constructor for results, which users never make."""
    is_result = name.startswith(("mcwr.analytic", "mcwr.microsim", "mcwr.compare", "mcwr.reports"))
    is_base = name.endswith((".Reward", ".Distribution", ".Survey"))
    return ("", None) if what == "class" and (is_result or is_base) else None


def keep_sentence(app: Sphinx, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    """Put an empty comment first, or napoleon takes the words before a colon for a type."""
    if what in ("property", "attribute") and lines:
        lines[:0] = ["..", ""]


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-signature", drop_internal_signature)
    app.connect("autodoc-process-docstring", keep_sentence, priority=400)  # Before napoleon.
