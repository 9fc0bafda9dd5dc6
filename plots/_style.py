"""The look of the figures, and how they are saved."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import mplhep
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from energypeak._io.storage import atomic, safe_name
from energypeak.plots._fonts import truetype_settings, without_layout_tables

# Petroff's palette (arXiv:2107.02270), which readers with colour-blindness can tell apart.
BLUE, ORANGE, RED, PURPLE, GREY = "#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#94a4a2"
COLOURS = (BLUE, ORANGE, PURPLE, "#a96b59", "#92dadd", "#e76300", "#b9ac70", "#717581")

# mplhep's styles are sized for a 10-inch canvas. These hold in every style.
_SIZES = {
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
    "xtick.major.pad": 6,
    "ytick.major.pad": 5,
    "legend.fontsize": 12,
    "legend.title_fontsize": 12,
    "legend.borderpad": 0.6,
    "legend.labelspacing": 0.4,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 9),
    "figure.autolayout": False,
    "savefig.bbox": "standard",
    "savefig.transparent": False,
    "text.usetex": False,  # users' names are not LaTeX
}
# Matplotlib spends most of a figure's time on its minor ticks, so only a style that is asked for has them.
_FEW_TICKS = {"xtick.minor.visible": False, "ytick.minor.visible": False}


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: no mathematics, and never hidden from a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def axes_or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only when asked, since it chooses a backend

    return plt.gca()


@contextmanager
def styled(settings: Mapping[str, Any]) -> Iterator[None]:
    """The mplhep style that the settings name, or ROOT's."""
    name = (settings.get("figures") or {}).get("style")
    style: Any = [getattr(mplhep.style, name), _SIZES] if name else [mplhep.style.ROOT, _SIZES, _FEW_TICKS]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        matplotlib.rcParams.update(truetype_settings())
        yield


def write_figure(figure: Figure, directory: Path, name: str) -> list[Path]:
    """As PNG and PDF."""
    paths = [directory / f"{safe_name(name)}.{suffix}" for suffix in ("png", "pdf")]
    for path in paths:
        content = io.BytesIO()
        with without_layout_tables():
            figure.savefig(content, format=path.suffix[1:], dpi=120)
        figure.set_layout_engine(None)  # the second format keeps the first's layout
        with atomic(path) as scratch:
            scratch.write_bytes(content.getvalue())
    return paths


@contextmanager
def saved_figure(directory: Path, name: str, size: tuple[float, float] = (7.5, 6.0)) -> Iterator[Figure]:
    """Yield a figure of any layout, and write it once it is drawn."""
    with styled({}):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        write_figure(figure, directory, name)
