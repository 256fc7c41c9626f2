"""Sphinx's settings for the manual. `scripts/site` builds it."""

import os
import re
from typing import Any

import resolvent

project = "Resolvent"
release = resolvent.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_external_toc",
    "sphinxcontrib.programoutput",
]

myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# scikit-learn generates these two, with links into its own manual.
autodoc_default_options = {"members": True, "exclude-members": "set_fit_request, set_score_request"}
napoleon_use_ivar = True
napoleon_use_rtype = False
maximum_signature_line_length = 400

html_theme = "furo"
html_title = f"Resolvent {release}"
html_show_copyright = False
html_copy_source = False

# The commands wrap their help to this width, which fits the page.
os.environ["COLUMNS"] = "86"

_SOURCE_LINK = re.compile(r"^Source: \[.*\]\((\S+\.py)\)$", re.MULTILINE)


def _show_sources(_app: Any, _name: str, source: list[str]) -> None:
    """In the repository an example is a link. The site shows its code too."""
    source[0] = _SOURCE_LINK.sub(r"\g<0>\n\n```{literalinclude} \1\n:lines: 3-\n```", source[0])


def setup(app: Any) -> None:
    app.connect("source-read", _show_sources)
