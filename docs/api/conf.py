"""Sphinx's settings for the API reference, which ``ci/docs`` builds."""

project = "gpuedge"
extensions = ["sphinx.ext.autodoc", "numpydoc"]
default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types, with shapes
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
