"""Build the manual and the API reference as one site: `sphinx-build -W docs build/site`."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

from regentheory import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "Regenkit"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "command_options"]

html_theme = "furo"
html_title = "Regenkit"
html_show_copyright = False
myst_heading_anchors = 3

default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
# The type aliases would be spelled out at great length, and the docstrings already name the types.
autodoc_typehints = "none"
napoleon_use_ivar = True


def _offer_as_downloads(app: Sphinx, name: str, source: list[str]) -> None:
    """Turn links to Markdown files outside this folder, such as generated tables, into downloads."""
    source[0] = re.sub(r"\]\((\.\./\.\./[^)]+\.md)\)", r"](path:\1)", source[0])


def setup(app: Sphinx) -> None:
    """Register the hook above."""
    app.connect("source-read", _offer_as_downloads)
