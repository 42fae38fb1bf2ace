"""Sphinx's settings. ``build.py`` gathers the pages."""

from twr_blocks import __version__
from twr_blocks.options import TOPICS

project, release = "twr_blocks", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tutorial is stored with its outputs, and the tests run it

autodoc_member_order, autodoc_typehints = "bysource", "none"
sections = ("Input", "Output", "Attributes", *TOPICS)
napoleon_custom_sections = [(name, "params_style") for name in sections]
napoleon_use_param = False  # so that arguments which share a sentence share an entry
napoleon_attr_annotations = False

html_theme, html_title, html_show_copyright = "furo", f"twr_blocks {release}", False
html_static_path, html_css_files = ["static"], ["layout.css"]
