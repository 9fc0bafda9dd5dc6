"""A histogram with the curves that were fitted to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from scipy.interpolate import PchipInterpolator

from energypeak._arrays import Array
from energypeak._results.curves import STRAY_JETS, STRAYS, Curve, Smooth
from energypeak._results.error_bars import error_bars
from energypeak._results.names import component_name
from energypeak.plots._style import COLOURS, GREY, RED, literal

_MARGIN = 0.08  # of the window, shown beyond its upper end
_BROWN = COLOURS[3]
_TEXT_WIDTH = 0.26  # of a mark's text, as a share of the axes


@dataclass(frozen=True)
class Mark:
    """A vertical line at a fitted position."""

    position: float
    text: str
    colour: str = RED


def draw_curve(
    curve: Curve,
    ax: Axes,
    pull_ax: Axes | None = None,
    *,
    settings: Mapping[str, Any],
    points: str,
    title: str = "",
    marks: Sequence[Mark] = (),
    predicted: bool = False,
) -> None:
    """`points` is the legend's name for the histogram. `predicted` components are histograms too, and not a fit."""
    if not curve.values:
        _draw_pulls_alone(curve, ax, pull_ax, title)
        return
    edges, widths = np.array(curve.edges), np.diff(curve.edges)
    values = np.array(curve.values) / widths
    arms = error_bars(np.array(curve.values), np.square(curve.errors)) / widths
    centres, span = (edges[1:] + edges[:-1]) / 2, (edges[0], edges[-1])
    inside, handles = np.ones(len(values), dtype=bool), {}
    if curve.components:
        inside[: curve.first_fitted] = inside[curve.first_fitted + len(curve.pulls) :] = False
        window = edges[curve.first_fitted :][: len(curve.pulls) + 1]
        span = (min(edges[np.argmax(values != 0)], window[0]), min(edges[-1], window[-1] + _MARGIN * np.ptp(window)))
        lines = _stepped(curve, window) if predicted else curve.smooth or _interpolated(curve, window)
        handles = _draw_model(lines, ax, settings, "Prediction" if predicted else "Fit")
        for axes in filter(None, (ax, pull_ax)):
            for low, high in ((edges[0], window[0]), (window[-1], edges[-1])):
                if high > low:
                    axes.axvspan(low, high, color="0.95", lw=0, zorder=0)
        if pull_ax:
            _draw_pulls(np.array(curve.pulls), window, pull_ax)
            pull_ax.set_xlim(span)
    style: dict[str, Any] = {"fmt": "o", "ms": 3.5, "lw": 1, "zorder": 3}
    seen = ax.errorbar(centres[inside], values[inside], arms[:, inside], color="black", label=literal(points), **style)
    if not inside.all():
        ax.errorbar(centres[~inside], values[~inside], arms[:, ~inside], color="0.6", **style)
    tops = values + arms[1]
    tops[inside] = np.maximum(tops[inside], np.sum(list(curve.components.values()), axis=0) / widths[inside])
    top = min(tops.max(), 1.5 * tops[inside].max() or np.inf) or 1  # a taller peak outside must not flatten the fit
    heights = np.minimum(tops, top)
    heights = np.max([heights, *(_draw_mark(mark, ax, centres, heights, span) for mark in marks)], axis=0)
    unit = " / GeV" if "[GeV]" in curve.label else " / unit"
    ax.set(xlim=span, ylabel=f"Entries{unit}")
    (pull_ax or ax).set_xlabel(literal(curve.label))
    legend_above(ax, centres, heights, {literal(points): seen} | handles, title)
    ax.set_ylim(bottom=min(0, values.min()))


def legend_above(ax: Axes, x: Array, heights: Array, handles: Mapping[str, Any], title: str) -> None:
    """In the emptier corner, with the axis raised to clear it. Matplotlib's search is slow, and makes no room."""
    rows, span = [*handles, *title.splitlines()], ax.get_xlim()
    letter = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size() * ax.figure.dpi / 72
    width, height = letter * (5 + 0.52 * max(map(len, rows))), letter * (1.5 + 1.45 * len(rows))
    reach, free = width / ax.bbox.width * (span[1] - span[0]), max(1 - height / ax.bbox.height, 0.25)
    left, right = (heights[abs(x - end) < reach].max(initial=0) for end in span)
    ax.set_ylim(0, max(1.08 * heights.max(), min(left, right) / free) or 1)
    corner: Any = "upper left" if left < right else "upper right"
    ax.legend(handles.values(), handles, title=literal(title) or None, loc=corner, alignment="left")


def _interpolated(curve: Curve, window: Array) -> Smooth:
    """For a curve that is stored only by bin."""
    if len(window) == 2:  # one bin gives nothing to interpolate between
        return _stepped(curve, window)
    centres, energies = (window[1:] + window[:-1]) / 2, np.linspace(window[0], window[-1], 400)
    components = {
        name: PchipInterpolator(centres, np.array(contents) / np.diff(window))(energies).clip(0).tolist()
        for name, contents in curve.components.items()
    }
    return Smooth(energies=energies.tolist(), components=components)


def as_steps(curve: Curve) -> Curve:
    """The curve of a model that is known only bin by bin, as templates are."""
    window = np.array(curve.edges[curve.first_fitted :][: len(curve.pulls) + 1])
    return curve.model_copy(update={"smooth": _stepped(curve, window)}) if curve.components else curve


def _stepped(curve: Curve, window: Array) -> Smooth:
    components = {
        name: (np.array(part) / np.diff(window)).repeat(2).tolist() for name, part in curve.components.items()
    }
    return Smooth(energies=window.repeat(2)[1:-1].tolist(), components=components)


def colours_of(components: Sequence[str], settings: Mapping[str, Any]) -> dict[str, str]:
    """By place in the chain, so that a decay has one colour in every figure."""
    order = list(
        dict.fromkeys([*(f"{particle} decay" for particle in settings["chain"]["particles"][:-1]), *components])
    )
    return {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(order)} | {
        "background": GREY,
        "Background": GREY,
        STRAY_JETS: _BROWN,
        STRAYS: _BROWN,
    }


def _draw_model(smooth: Smooth, ax: Axes, settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Returns the legend's entries."""
    total = np.sum(list(smooth.components.values()), axis=0)
    (line,) = ax.plot(smooth.energies, total, color=RED, lw=1.8, zorder=2.5, label=name)
    handles: dict[str, Any] = {name: line}
    if smooth.error:
        error = np.array(smooth.error)
        band = ax.fill_between(smooth.energies, total - error, total + error, color=RED, alpha=0.25, lw=0, zorder=2.4)
        handles = {f"{name} ± 1σ": (band, line)}
    colours = colours_of(list(smooth.components), settings)
    for key in smooth.components if len(smooth.components) > 1 else ():
        label, colour = literal(component_name(key, settings)), colours[key]
        (handles[label],) = ax.plot(smooth.energies, smooth.components[key], color=colour, lw=1.8, ls="--", label=label)
    return handles


def _draw_mark(mark: Mark, ax: Axes, centres: Array, tops: Array, span: tuple[float, float]) -> Array:
    """The line ends above the points that its text passes over. Returns how high the text reaches in each bin."""
    if not span[0] <= mark.position <= span[1]:
        return tops
    side = 1 if span[1] - mark.position > _TEXT_WIDTH * (span[1] - span[0]) else -1
    offset = side * (centres - mark.position) / (span[1] - span[0])
    covered = (offset > -0.06) & (offset < _TEXT_WIDTH)
    height = tops[covered].max(initial=0) + 0.05 * tops.max()
    ax.plot([mark.position] * 2, [0, height], color=mark.colour, ls=":", lw=1.6, marker="v", markevery=[1])
    place: dict[str, Any] = {"xytext": (-4 * side, 7), "ha": "left" if side > 0 else "right"}
    ax.annotate(literal(mark.text), (mark.position, height), textcoords="offset points", size="small", **place)
    return np.where(covered, height + 0.17 * tops.max(), 0)


def _draw_pulls(pulls: Array, edges: Array, ax: Axes) -> None:
    reach = max(3.5, 1.15 * float(np.abs(pulls).max()))
    ax.stairs(pulls, edges, fill=True, color=GREY, lw=0)
    ax.axhline(0, color="black", lw=0.8)
    ax.set(ylim=(-reach, reach), yticks=np.array([-1, 0, 1]) * round(0.6 * reach))
    ax.set_ylabel("Pull", loc="center")


def _draw_pulls_alone(curve: Curve, ax: Axes, pull_ax: Axes | None, title: str) -> None:
    """All that a blinded result keeps of a fit."""
    _draw_pulls(np.array(curve.pulls), np.array(curve.edges), ax)
    ax.set(xlim=(curve.edges[0], curve.edges[-1]), ylim=np.array(ax.get_ylim()) * (1, 1.6), xlabel=curve.label)
    ax.locator_params(axis="x", integer=True)
    ax.legend([], [], title=literal(f"BLINDED\n{title}".strip()), loc="upper right", alignment="left")
    if pull_ax:
        pull_ax.set_axis_off()
