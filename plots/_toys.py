"""The distributions of pseudo-experiments."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from energypeak._arrays import Array
from energypeak._io.display import number, plus_minus
from energypeak._results.names import quantity_name
from energypeak._results.toy_study import ToyQuantity, ToyStudy
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._style import BLUE, GREY, RED, literal


def toy_drawings(study: ToyStudy) -> Iterator[Drawing]:
    heading, counted = (
        Heading(study.settings, study.luminosity),
        f"{study.converged} of {study.requested} fits converged",
    )
    names = {key: quantity_name(key, study.settings) for key in study.quantities}
    for kind, draw, axis in (("values", _draw_values, "{} [GeV]"), ("pulls", _draw_pulls, "Pull of the {}")):
        if kind == "pulls" or not study.blind:
            panels = {
                key: partial(_draw_quantity, draw, item, getattr(item, kind), axis.format(names[key]), study.requested)
                for key, item in study.quantities.items()
            }
            yield Drawing(
                f"toys_{kind}", f"The {kind} of the pseudo-experiments; {counted}.", heading, panels, (4.8, 4.2)
            )
    peaks = [(names[key], item) for key, item in study.quantities.items() if key.startswith("peak_")][:2]
    if len(peaks) == 2 and not study.blind:
        panels = {"": partial(_draw_peaks, peaks[1], peaks[0], counted)}
        yield Drawing("toys_peaks", "The two peaks of each pseudo-experiment.", heading, panels)


def save_toy_figures(study: ToyStudy, directory: Path, prefix: str = "toys", *, pulls: bool = True) -> None:
    for drawing in toy_drawings(study):
        if pulls or drawing.name != "toys_pulls":
            replace(drawing, name=prefix + drawing.name.removeprefix("toys")).save(directory)


def _draw_quantity(
    draw: Callable[[Axes, ToyQuantity, Array], None],
    item: ToyQuantity,
    entries: list[float | None],
    axis: str,
    requested: int,
    ax: Axes,
) -> None:
    ax.set_xlabel(literal(axis))
    if len(given := np.array([entry for entry in entries if entry is not None])) < 2:
        ax.text(0.5, 0.5, "No values: only limits\nor failed fits", ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    draw(ax, item, given)
    ax.legend(loc="upper left", title=f"{item.determined} of {requested} fits gave a value", alignment="left")


def _histogram(ax: Axes, values: Array, span: tuple[float, float]) -> Array:
    """Outliers go into the end bins."""
    counts, edges = np.histogram(values.clip(*span), int(np.clip(np.sqrt(len(values)) * 1.5, 10, 40)), span)
    ax.stairs(counts, edges, fill=True, color=BLUE, alpha=0.75)
    ax.set(ylabel="Pseudo-experiments", ylim=(0, 1.6 * counts.max()))
    ax.locator_params(nbins=5)
    return edges


def _draw_values(ax: Axes, item: ToyQuantity, values: Array) -> None:
    low, high = np.quantile(values, [0.01, 0.99])
    _histogram(ax, values, (low - 0.2 * (high - low) - 1e-3, high + 0.2 * (high - low) + 1e-3))
    if item.truth is not None:
        ax.axvline(item.truth, ymax=0.66, color=RED, ls="--", label="Truth")
    ax.plot([], [], " ", label=f"Mean ± spread: {plus_minus(item.mean, item.spread)}")


def _draw_pulls(ax: Axes, item: ToyQuantity, pulls: Array) -> None:
    edges = _histogram(ax, pulls, (-5, 5))
    x = np.linspace(-5, 5, 200)
    ax.plot(
        x,
        len(pulls) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
        color=RED,
        label="Unit Gaussian",
    )
    ax.plot([], [], " ", label=f"Mean {number(item.pull_mean, '.2f')}, width {number(item.pull_width, '.2f')}")


def _draw_peaks(first: tuple[str, ToyQuantity], second: tuple[str, ToyQuantity], title: str, ax: Axes) -> None:
    (x_name, x), (y_name, y) = first, second
    values = np.array([x.values, y.values], dtype=float)
    ax.plot(*values, "o", ms=3.5, color=BLUE, alpha=0.6, label="Pseudo-experiments")
    for across, up, marker, colour, label in (
        (x.truth, y.truth, "*", RED, "Truth"),
        (x.parent_fit, y.parent_fit, "X", GREY, "Fit to the parent"),
    ):
        if across is not None and up is not None:
            ax.plot(across, up, marker, ms=13, color=colour, mec="black", label=label)
    ax.set(xlabel=literal(f"{x_name} [GeV]"), ylabel=literal(f"{y_name} [GeV]"))
    ax.legend(title=title, alignment="left")
