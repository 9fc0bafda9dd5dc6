"""A figure as named panels, so that the same code fills our files and a user's own axes."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from energypeak._results.names import collisions
from energypeak.plots._style import literal, styled, write_figure

# Takes the axes; in a figure with a lower panel, also that panel's axes, or None.
Panel: TypeAlias = Callable[..., object]

_COLUMNS = 3
_TOP, _BOTTOM, _SIDES, _RIGHT, _AXIS_TITLE, _GAP = 0.45, 0.75, 1.2, 0.3, 0.5, 0.1  # inches
_LOWER_SHARE = 0.22


@dataclass(frozen=True)
class Heading:
    """The line above a figure."""

    settings: Mapping[str, Any]
    luminosity: float | None = None
    simulated: bool | None = None

    def draw(self, left: Axes, right: Axes) -> None:
        figures = self.settings.get("figures") or {}
        status = " ".join(filter(None, ["Simulation" if self.simulated else None, figures.get("status")]))
        above: dict[str, Any] = {"textcoords": "offset points", "xytext": (0, 6), "va": "baseline"}
        place: dict[str, Any] = above | {"xy": (0, 1), "xycoords": "axes fraction"}
        if experiment := figures.get("experiment"):
            name = left.annotate(literal(experiment), **place, weight="bold", size="large")
            place = above | {"xy": (1, 1), "xycoords": (name, "axes fraction"), "xytext": (5, 6)}
        if status:
            left.annotate(literal(status), **place, style="italic")
        if text := collisions(self.luminosity, self.settings, "fb$^{-1}$"):
            right.annotate(text, (1, 1), xycoords="axes fraction", ha="right", **above)


@dataclass(frozen=True)
class Drawing:
    name: str  # of its files
    caption: str
    heading: Heading
    panels: Mapping[str, Panel]
    size: tuple[float, float] = (7.5, 6.0)  # of one panel, in inches
    lower: bool = False  # whether pulls or a ratio go below
    shared_rows: bool = False  # whether only the first panel labels its vertical axis

    def draw(self, panel: str, ax: Axes, lower_ax: Axes | None = None) -> list[Artist]:
        """One panel on the user's axes, in the user's style. Returns what it added."""
        with _added([ax, lower_ax] if lower_ax else [ax]) as artists:
            self._fill(panel, ax, lower_ax)
            self.heading.draw(ax, ax)
        return artists

    def save(self, directory: Path) -> list[Path]:
        columns = math.ceil(len(self.panels) / math.ceil(len(self.panels) / _COLUMNS))
        with styled(self.heading.settings):
            height = (self.size[1] - _BOTTOM - _TOP) * (1 - _LOWER_SHARE * self.lower)
            figure, cells = Figure((self.size[0] - _SIDES, height)), []  # panels are drawn at their final size
            for at, panel in enumerate(self.panels):
                ax = figure.add_axes((0, 0, 1, 1))
                cells.append((ax, figure.add_axes((0, 0, 1, 1), sharex=ax) if self.lower else None))
                self._fill(panel, *cells[-1])
                if self.shared_rows and at % columns:
                    ax.set_yticks([])
            self.heading.draw(cells[0][0], cells[columns - 1][0])
            _arrange(figure, cells, columns, self.size)
            return write_figure(figure, directory, self.name)

    def _fill(self, panel: str, ax: Axes, lower_ax: Axes | None) -> None:
        self.panels[panel](ax, *([lower_ax] if self.lower else []))


@contextmanager
def _added(axes: list[Axes]) -> Iterator[list[Artist]]:
    before, added = {child for ax in axes for child in ax.get_children()}, list[Artist]()
    yield added
    added += [child for ax in axes for child in ax.get_children() if child not in before]


def _label_width(ax: Axes) -> float:
    """Of the vertical axis's widest tick label, in inches."""
    low, high = sorted(ax.get_ylim())
    ticks = ax.yaxis.get_majorticklocs()
    texts = ax.yaxis.get_major_formatter().format_ticks(list(ticks))
    font = FontProperties(size=matplotlib.rcParams["ytick.labelsize"])
    shown = [text for text, tick in zip(texts, ticks, strict=True) if low <= tick <= high and text]
    measure = text_to_path.get_text_width_height_descent
    return max((measure(text, font, text.startswith("$"))[0] for text in shown), default=0) / 72  # a power, or plain


def _arrange(figure: Figure, cells: list[tuple[Axes, Axes | None]], columns: int, size: tuple[float, float]) -> None:
    """Margins from the labels' own widths. Matplotlib's layout engines would draw every figure twice more."""
    widths = [max(_label_width(ax) for ax in cell if ax) for cell in cells]
    labels = [max(widths[column::columns]) for column in range(columns)]
    margins = [width + (_AXIS_TITLE if cells[at][0].get_ylabel() else 2 * _GAP) for at, width in enumerate(labels)]
    across, rows = size[0] - _SIDES, math.ceil(len(cells) / columns)
    whole = sum(margins) + columns * (across + _RIGHT), rows * size[1]
    figure.set_size_inches(whole)
    for at, (ax, lower_ax) in enumerate(cells):
        row, column = divmod(at, columns)
        left = sum(margins[: column + 1]) + column * (across + _RIGHT)
        bottom, height = (rows - 1 - row) * size[1] + _BOTTOM, size[1] - _BOTTOM - _TOP
        spans = {ax: (bottom, height)}
        if lower_ax:
            below = _LOWER_SHARE * height
            spans = {ax: (bottom + below + _GAP, height - below - _GAP), lower_ax: (bottom, below)}
            ax.tick_params(labelbottom=False)
        for axes, (start, extent) in spans.items():
            axes.set_position((left / whole[0], start / whole[1], across / whole[0], extent / whole[1]))
            axes.yaxis.set_label_coords(-(labels[column] + 0.14) / across, axes.yaxis.label.get_position()[1])
            axes.xaxis.set_label_coords(axes.xaxis.label.get_position()[0], -0.36 / extent)
            axes.set_title("", y=1)  # or matplotlib measures the ticks once more, to place it
