"""A forecast's maps: the expected error of each mass, over the masses and luminosities that were varied."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from energypeak._io.display import decimals_for
from energypeak._results.forecast import Forecast, ForecastPoint
from energypeak._results.names import quantity_name
from energypeak._results.notices import Settings
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._style import literal

_LUMINOSITY = ""  # as a key beside the particles, none of which can have this name
_RELATIVE_ERRORS = LogNorm(0.001, 0.5)  # the same colours in every map
_MOST_LABELLED = 12  # cells along a side; more are too small for their numbers
_MOST_PANELS = 12  # in one figure


def forecast_drawings(forecast: Forecast) -> Iterator[Drawing]:
    """The first two things that vary span a map. There is a panel for each value of any others."""
    keys = [*forecast.points[0].masses, _LUMINOSITY]
    varied = [key for key in keys if len({_place(point)[key] for point in forecast.points}) > 1]
    axes = sorted(list(dict.fromkeys([*varied, _LUMINOSITY, keys[0]]))[:2], key=keys.index)
    groups: dict[str, list[ForecastPoint]] = {}
    for point in forecast.points:
        held = [_statement(key, _place(point)[key], forecast.settings) for key in keys if key not in axes]
        groups.setdefault(", ".join(held), []).append(point)

    titles = list(groups)
    for name in forecast._shown:
        caption = f"The expected error of the {quantity_name(name, forecast.settings)}."
        for page, start in enumerate(range(0, len(titles), _MOST_PANELS), 1):
            panels = {
                title: partial(_draw_map, groups[title], name, axes, title, forecast.settings)
                for title in titles[start : start + _MOST_PANELS]
            }
            file_name = f"forecast_{name}" + (f"_{page}" if page > 1 else "")
            yield Drawing(file_name, caption, Heading(forecast.settings), panels)


def _place(point: ForecastPoint) -> Mapping[str, float]:
    return {**point.masses, _LUMINOSITY: point.luminosity}


def _statement(key: str, value: float, settings: Settings) -> str:
    return f"{value:g} fb$^{{-1}}$" if key == _LUMINOSITY else literal(f"{quantity_name(key, settings)} {value:g} GeV")


def _axis_title(key: str, settings: Settings) -> str:
    return "Luminosity [fb$^{-1}$]" if key == _LUMINOSITY else literal(f"{quantity_name(key, settings)} [GeV]")


def _draw_map(points: list[ForecastPoint], name: str, axes: list[str], held: str, settings: Settings, ax: Axes) -> None:
    """A cell for each point, coloured by its relative error. The cells are of one size, whatever the grid's steps."""
    columns, rows = (sorted({_place(point)[key] for point in points}) for key in axes)
    is_labelled = max(len(columns), len(rows)) <= _MOST_LABELLED
    relative = np.full((len(rows), len(columns)), np.nan)
    for point in points:
        column = columns.index(_place(point)[axes[0]])
        row = rows.index(_place(point)[axes[1]])
        quantity = point.quantities.get(name)
        if quantity and quantity.value and quantity.error:
            relative[row, column] = quantity.error / quantity.value
            text = f"{quantity.error:.{decimals_for(quantity.error)}f}" if is_labelled else ""
        else:
            text = "L" if quantity else "×"
        ax.text(column, row, text, ha="center", va="center", size="small")

    image = ax.imshow(relative, origin="lower", aspect="auto", cmap="YlOrBr", norm=_RELATIVE_ERRORS, alpha=0.75)
    for axis, values, key in zip((ax.xaxis, ax.yaxis), (columns, rows), axes, strict=True):
        step = -(-len(values) // _MOST_LABELLED)
        axis.set_ticks(range(0, len(values), step), [f"{value:g}" for value in values[::step]])
        axis.set_label_text(_axis_title(key, settings))

    # The top quarter of the panel is left free, for the words and the colours' scale.
    ax.set_ylim(-0.5, len(rows) * 4 / 3 - 0.5)
    what = literal(f"Expected error of the {quantity_name(name, settings)} [GeV]")
    ax.text(
        0.03, 0.975, f"{what}\n{held}\nL: only a limit\n×: no measurement", va="top", size=11, transform=ax.transAxes
    )
    scale = ax.figure.colorbar(image, cax=ax.inset_axes((0.6, 0.85, 0.35, 0.025)), orientation="horizontal")
    scale.set_ticks([0.001, 0.01, 0.1], labels=["0.1%", "1%", "10%"], size=11)
    scale.minorticks_off()
