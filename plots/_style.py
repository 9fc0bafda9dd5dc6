"""The look of the figures, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import mplhep
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from energypeak._io.storage import atomic, safe_name

# Petroff's palette (arXiv:2107.02270), which readers with colour-blindness can tell apart.
BLUE, ORANGE, RED, PURPLE, GREY = "#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#94a4a2"
COLOURS = (BLUE, ORANGE, PURPLE, "#a96b59", "#92dadd")

_OURS = {
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "font.size": 14,
    "axes.labelsize": 15,
    "axes.titlesize": 14,
    "axes.linewidth": 1.2,
    "xtick.labelsize": 13,
    "ytick.labelsize": 13,
    "xtick.major.size": 7,
    "ytick.major.size": 7,
    "xtick.minor.size": 3.5,
    "ytick.minor.size": 3.5,
    "legend.fontsize": 12,
    "legend.title_fontsize": 12,
    "legend.borderpad": 0.6,
    "axes.formatter.use_mathtext": False,
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,
}


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: no mathematics, and never hidden from a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axes_or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only when asked, since it chooses a backend

    return plt.gca()


@contextmanager
def saved_figure(directory: Path, name: str, size: tuple[float, float] = (7.5, 6.0)) -> Iterator[Figure]:
    """Yield a figure, and write it as PNG and PDF once it is drawn."""
    style: Any = [mplhep.style.ROOT, _OURS]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        for suffix in ("png", "pdf"):
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=120)
            figure.set_layout_engine("none")  # the second format keeps the first's layout
            with atomic(figure_path(directory, name, suffix)) as scratch:
                scratch.write_bytes(content.getvalue())


def figure_path(directory: Path, name: str, suffix: str = "png") -> Path:
    return directory / f"{safe_name(name)}.{suffix}"
