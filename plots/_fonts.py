"""The fonts of our figures. They are all TrueType, since journals refuse PDFs with Type 3 fonts.

Most of mplhep's fonts have PostScript outlines. Matplotlib can embed those only as Type 3, or mislabelled as TrueType,
which makes a faulty PDF. So such a font gives way to a TrueType one of the same look.
"""

from typing import Any

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, fontManager

_TRUETYPE = 42  # PostScript's number for such fonts
_LIKE_HELVETICA = ("Arial", "Liberation Sans", "Fira Sans")  # mplhep ships the last
_LIKE_TIMES = ("Times New Roman", "Liberation Serif", "STIXGeneral")  # matplotlib ships the last
_FOR_RARE_LETTERS = "DejaVu Sans"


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


def _truetype_family() -> str:
    installed = {font.fname: font.name for font in fontManager.ttflist if font.fname.lower().endswith(".ttf")}
    own = installed.get(str(findfont(FontProperties())))
    is_serif = matplotlib.rcParams["font.family"][0] == "serif"
    candidates = (own, *(_LIKE_TIMES if is_serif else _LIKE_HELVETICA))
    return next((name for name in candidates if name and name in installed.values()), _FOR_RARE_LETTERS)
