"""Data against stacked simulation, before any fit."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWN, CARETUP

from energypeak._arrays import Array
from energypeak._results.error_bars import error_bars
from energypeak._results.names import collisions, listed
from energypeak._results.spectra import Spectra
from energypeak._results.stacks import Stack, compared_keys, stack_of
from energypeak._results.yields import yields_section
from energypeak.plots._curves import legend_above
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._page import columns, figures, tables, write_page
from energypeak.plots._style import COLOURS, GREY, RED, literal, shortened

_BAND: dict[str, Any] = {"fill": False, "hatch": "/////", "lw": 0, "edgecolor": "0.35"}
_DASHES = ("--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


def comparison_drawings(spectra: Spectra) -> Iterator[Drawing]:
    cutflow = spectra.cutflow
    keys = compared_keys(spectra)
    for key in keys:
        stack = stack_of(spectra, key)
        heading = Heading(cutflow.settings, cutflow.luminosity_of(), simulated=stack.data is None)
        short = key.rpartition("/")[2]
        name = f"compare_{key.replace('/', '_') if short in keys else short}"  # a column may be called "energy"
        panels = {"": partial(_draw, stack)}
        yield Drawing(name, _caption(stack), heading, panels, lower=stack.data is not None and bool(stack.layers))


def write_comparison(spectra: Spectra, directory: Path) -> None:
    cutflow = spectra.cutflow
    warnings = cutflow._sections()[0]
    parts = [
        tables([yields_section(cutflow)]),
        tables([warnings], "warnings"),
        columns(figures(comparison_drawings(spectra), directory)),
    ]
    write_page(
        directory / "compare.html", "Data and simulation", collisions(cutflow.luminosity_of(), cutflow.settings), parts
    )


def _caption(stack: Stack) -> str:
    sentences = [f"{stack.label}, in the selected events", "The end bins hold what lies beyond them"]
    if stack.layers:
        sentences.append(f"The band is the simulation's statistical {'and systematic ' * stack.varied}error")
    if stack.scale:
        sentences.append("The simulation is scaled to the data: check the cross-sections and the luminosity")
    if stack.left_out:
        sentences.append(f"Left out, for want of a cross-section: {listed(stack.left_out)}")
    return ". ".join(sentences) + "."


def _draw(stack: Stack, ax: Axes, ratio_ax: Axes | None = None) -> None:
    edges, widths = stack.edges, np.diff(stack.edges)
    is_even = np.allclose(widths, widths[0])
    per = np.ones(len(widths)) if is_even else widths
    centres, total = edges[:-1] + widths / 2, np.zeros(len(widths))
    handles: list[Any] = []
    tops = [total]
    colours = reversed([*COLOURS[: len(stack.layers)]])  # the top layer has the first colour
    for (name, values), colour in zip(stack.layers.items(), colours, strict=True):
        below, total = total, total + values
        handles.insert(
            0, ax.stairs(total / per, edges, baseline=below / per, fill=True, color=colour, lw=0, label=_name(name))
        )
    for (name, values), dashes in zip(stack.alternatives.items(), _DASHES, strict=False):
        handles.append(ax.stairs(values / per, edges, color=RED, ls=dashes, lw=1.5, label=f"With {_name(name)}"))
        tops.append(values / per)
    if stack.layers:
        band = "Stat. ⊕ syst." if stack.varied else "Stat. error"
        handles.append(
            ax.stairs((total + stack.error) / per, edges, baseline=(total - stack.error) / per, label=band, **_BAND)
        )
        tops.append((total + stack.error) / per)
    if stack.data is not None:
        seen = stack.data[0]
        arms = error_bars(*stack.data)
        handles.insert(
            0, ax.errorbar(centres, seen / per, arms / per, fmt="o", ms=4, lw=1, color="black", label="Data")
        )
        tops.append((seen + arms[1]) / per)
        if ratio_ax:
            _draw_ratio(edges, seen, arms, total, stack.error, ratio_ax)
    unit = " GeV" if "[GeV]" in stack.label else ""
    size = f"{widths[0]:.4g}{unit}" if is_even else unit.strip() or "unit"
    ax.set(xlim=(edges[0], edges[-1]), ylabel=f"Entries / {size}".removesuffix(" / 1"))
    (ratio_ax or ax).set_xlabel(literal(shortened(stack.label, 60)))
    if np.allclose(widths, 1):
        ax.locator_params(axis="x", integer=True)
    entries = {str(handle.get_label()): handle for handle in handles}
    title = f"Scaled to data: × {stack.scale:.3g}" if stack.scale else ""
    legend_above(ax, centres, np.max(tops, axis=0), entries, title)


def _name(name: str) -> str:
    return literal(shortened(name, 28))


def _draw_ratio(edges: Array, seen: Array, arms: Array, total: Array, error: Array, ax: Axes) -> None:
    known, centres = total > 0, (edges[1:] + edges[:-1]) / 2
    share = np.divide(error, total, out=np.zeros(len(total)), where=known)
    ax.stairs(1 + share, edges, baseline=1 - share, **_BAND)
    ax.axhline(1, color=GREY, lw=1)
    ratio = seen[known] / total[known]
    ax.errorbar(centres[known], ratio, arms[:, known] / total[known], fmt="o", ms=4, lw=1, color="black")
    usual = np.quantile(abs(ratio - 1), 0.85) if known.any() else 0
    reach = next((step for step in (0.1, 0.25, 0.5) if usual < step), 1.0)
    low, high = max(1 - 1.6 * reach, 0), 1 + 1.6 * reach
    for beyond, end, marker in (
        (ratio > high, high, CARETUP),
        (ratio < low, low, CARETDOWN),
    ):  # arrows for points off the scale
        ax.plot(centres[known][beyond], np.full(beyond.sum(), end), marker=marker, ls="", color="black")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(low, high), yticks=(1 - reach, 1, 1 + reach))
    ax.set_ylabel("Data / sim.", loc="center")
