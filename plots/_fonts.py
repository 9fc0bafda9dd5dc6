"""The fonts of our figures. They are all TrueType, since journals refuse PDFs with Type 3 fonts.

Most of mplhep's fonts have PostScript outlines. Matplotlib can embed those only as Type 3, or mislabelled as TrueType,
which makes a faulty PDF. So such a font gives way to a TrueType one of the same look.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from fontTools.subset import Options
from matplotlib.font_manager import FontProperties, findfont, fontManager

_TRUETYPE = 42  # PostScript's number for such fonts
_LIKE_HELVETICA = ("Arial", "Liberation Sans", "Fira Sans")  # mplhep ships the last
_LIKE_TIMES = ("Times New Roman", "Liberation Serif", "STIXGeneral")  # matplotlib ships the last
_FOR_RARE_LETTERS = "DejaVu Sans"
_LAYOUT_TABLES = ("GSUB", "GPOS", "GDEF")


def truetype_settings() -> dict[Any, Any]:
    """Matplotlib's settings that set the current style's text and mathematics in a TrueType font."""
    family = _truetype_family()
    return {
        "pdf.fonttype": _TRUETYPE,
        "font.family": [family, _FOR_RARE_LETTERS],
        "mathtext.fontset": "custom",
        "mathtext.it": f"{family}:italic",
        "mathtext.bf": f"{family}:bold",
        "mathtext.bfit": f"{family}:italic:bold",
        **{f"mathtext.{kind}": family for kind in ("rm", "sf", "tt", "cal")},
    }


@contextmanager
def without_layout_tables() -> Iterator[None]:
    """Within this block, a PDF embeds fonts without their rules for placing letters.

    It has placed every letter already, and cutting those rules down to its own letters takes four times as long as
    drawing it. Matplotlib has no setting for this, so fontTools's default is changed, where it can be found.
    """
    dropped = getattr(Options, "_drop_tables_default", [])
    added = [table for table in _LAYOUT_TABLES if table not in dropped]
    dropped += added
    try:
        yield
    finally:
        for table in added:
            dropped.remove(table)


def _truetype_family() -> str:
    installed = {font.fname: font.name for font in fontManager.ttflist if font.fname.lower().endswith(".ttf")}
    own = installed.get(str(findfont(FontProperties())))
    is_serif = matplotlib.rcParams["font.family"][0] == "serif"
    candidates = (own, *(_LIKE_TIMES if is_serif else _LIKE_HELVETICA))
    return next((name for name in candidates if name and name in installed.values()), _FOR_RARE_LETTERS)
