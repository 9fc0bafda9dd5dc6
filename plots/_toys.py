"""The distributions of pseudo-experiments."""

import math
from pathlib import Path

import mplhep
import numpy as np
from matplotlib.axes import Axes

from energypeak._arrays import Array
from energypeak._io.display import number, plus_minus
from energypeak._results.toy_study import ToyQuantity, ToyStudy
from energypeak.plots._style import BLUE, GREY, RED, literal, saved_figure

_COLUMNS = 3


def _given(values: list[float | None]) -> Array:
    return np.array([value for value in values if value is not None])


def _histogram(ax: Axes, values: Array, span: tuple[float, float]) -> Array:
    """Outliers go into the end bins."""
    counts, edges = np.histogram(values.clip(*span), int(np.clip(np.sqrt(len(values)) * 1.5, 10, 40)), span)
    mplhep.histplot(counts, edges, ax=ax, histtype="fill", color=BLUE, alpha=0.75, yerr=False)
    ax.set(ylabel="Pseudo-experiments", ylim=(0, 1.5 * counts.max()))
    ax.locator_params(axis="x", nbins=5)
    return edges


def _draw_values(ax: Axes, item: ToyQuantity, values: Array) -> None:
    low, high = np.quantile(values, [0.01, 0.99])
    _histogram(ax, values, (low - 0.2 * (high - low) - 1e-3, high + 0.2 * (high - low) + 1e-3))
    if item.truth is not None:
        ax.axvline(item.truth, ymax=0.72, color=RED, ls="--", label="Truth")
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


def save_toy_figures(study: ToyStudy, directory: Path, prefix: str = "toys", *, pulls: bool = True) -> None:
    heading = f"{study.converged} of {study.requested} fits converged"
    columns, rows = min(len(study.quantities), _COLUMNS), math.ceil(len(study.quantities) / _COLUMNS)
    for kind, draw, unit in [("values", _draw_values, "[GeV]"), ("pulls", _draw_pulls, "pull")][: 1 + pulls]:
        with saved_figure(directory, f"{prefix}_{kind}", (4.8 * columns, 4.0 * rows + 0.4)) as figure:
            figure.suptitle(heading)
            for index, (name, item) in enumerate(study.quantities.items(), 1):
                ax = figure.add_subplot(rows, columns, index)
                ax.set_xlabel(literal(f"{name} {unit}"))
                if len(values := _given(getattr(item, kind))) < 2:
                    ax.text(
                        0.5,
                        0.5,
                        "No values: only limits\nor failed fits",
                        ha="center",
                        va="center",
                        transform=ax.transAxes,
                    )
                    ax.set(xticks=[], yticks=[])
                    continue
                draw(ax, item, values)
                ax.legend(loc="upper left")
    peaks = [(name, item) for name, item in study.quantities.items() if name.startswith("peak_")][:2]
    if len(peaks) == 2:
        (y_name, y), (x_name, x) = peaks
        with saved_figure(directory, f"{prefix}_peaks") as figure:
            ax = figure.subplots()
            ax.plot(
                np.array(x.values, dtype=float),
                np.array(y.values, dtype=float),
                "o",
                ms=3.5,
                color=BLUE,
                alpha=0.6,
                label="Pseudo-experiments",
            )
            for across, up, marker, colour, label in (
                (x.truth, y.truth, "*", RED, "Truth"),
                (x.parent_fit, y.parent_fit, "X", GREY, "Fit to the parent"),
            ):
                if across is not None and up is not None:
                    ax.plot(across, up, marker, ms=13, color=colour, mec="black", label=label)
            ax.set(xlabel=literal(f"{x_name} [GeV]"), ylabel=literal(f"{y_name} [GeV]"), title=heading)
            ax.legend()
