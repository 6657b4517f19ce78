"""Sphinx's settings. Build the site with `sphinx-build -W docs build/site`."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "kaldi-ext"
author = "the kaldi-ext contributors"
project_copyright = author
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "mathml", "reference"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # so that links to headings are those of a plain Markdown viewer
smartquotes = False  # they would turn the -- of a flag into a dash

default_role = "code"  # docstrings quote names as Markdown does
autodoc_typehints = "none"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
