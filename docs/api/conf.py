"""The API reference, from the docstrings: `sphinx-build -W docs/api build/api`."""

project = "Regenkit"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the aliases would be spelled out at great length; the docstrings name the types
napoleon_use_ivar = True
