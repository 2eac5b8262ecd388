"""Sphinx's settings. `make docs` runs it on build/docs, which `sources.py` fills from the repository."""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
os.environ["MPLBACKEND"] = "agg"
os.environ["SEPARATRIX_PROGRESS"] = "0"

from sources import ROOT

import separatrix

project = "separatrix"
release = version = separatrix.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "sources",
    "docstrings",
]

# Markdown as a code host reads it.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = False
myst_heading_anchors = 4

default_role = "literal"
add_module_names = False
toc_object_entries = False
autodoc_typehints = "none"  # docstrings.py puts each type beside its parameter, as it was written
maximum_signature_line_length = 110
napoleon_numpy_docstring = False
napoleon_custom_sections = ["Returns", "Yields"]  # as plain prose: a colon in it would be read as a type's

sphinx_gallery_conf = {
    "examples_dirs": str(ROOT / "examples/gallery"),
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "sources.gallery_place",
    "image_srcset": ["2x"],
    "thumbnail_size": (480, 380),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "capture_repr": (),
}

html_theme = "furo"
html_title = f"separatrix {release}"
html_theme_options = {
    "light_css_variables": {"color-brand-primary": "#0072B2", "color-brand-content": "#0072B2"},
    "dark_css_variables": {"color-brand-primary": "#56B4E9", "color-brand-content": "#56B4E9"},
    "top_of_page_buttons": [],
}
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_use_index = html_domain_indices = html_copy_source = False
html_scaled_image_link = False
mathjax_path = "mathjax.js"  # sources.py supplies it
copybutton_exclude = ".linenos, .gp, .go"
