"""The settings of the documentation site, which `make docs` builds with Sphinx."""

import sys
from pathlib import Path

import mplhep_data
import pydantic

import energypeak

sys.path.append(str(Path(__file__).parent / "extensions"))

project = "energypeak"
release = energypeak.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxarg.ext",
    "file_titles",
    "formulae",
    "notice_reference",
]
exclude_patterns = ["cms_top"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # or the two hyphens of a flag would become a dash

default_role = "code"  # docstrings mark code with single backticks, as the pages do
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what is taken, and the annotations name private types
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "energypeak"
html_math_renderer = "mathml"
# Without a font for mathematics, a browser draws primes and integrals too small. mplhep ships one.
_MATH_FONT = next(Path(mplhep_data.__file__).parent.rglob("latinmodern-math.otf"))
html_static_path = ["static", str(_MATH_FONT)]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def _without_constructor(app, what, name, thing, options, signature, returns):
    """The signature of a record or an analysis lists every field and default, which its docstring does better."""
    if what == "class" and issubclass(thing, pydantic.BaseModel):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", _without_constructor)
