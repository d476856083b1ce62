"""Sphinx's settings. From the top of a checkout:

    sphinx-build -W -c docs/sphinx . build/manual

The source is the whole checkout, so that links to the README, the notebooks and the example
models work both in the built manual and on the Markdown pages. Nothing uses the network.
"""

import sys
from pathlib import Path

import jaxnearnormal

sys.path.insert(0, str(Path(__file__).parent))

project = "jaxnearnormal"
release = jaxnearnormal.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "commands",
    "docstrings",
    "mathml",
]
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # which would turn --flag into a dash
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks are committed with their output, and the tests run them

default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say more than JAX's long unions do
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 120
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = f"jaxnearnormal {release}"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_extra_path = ["index.html"]
html_copy_source = False
html_show_copyright = False
