"""A spectrum with its fit."""

from pathlib import Path
from typing import Any

import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from energypeak._errors import InputError, suggestion
from energypeak._io.display import number
from energypeak._results.curves import Curve
from energypeak._results.result import Result
from energypeak.plots._style import COLOURS, GREY, RED, axes_or_current, literal, saved_figure


def draw_curve(
    curve: Curve, ax: Axes, pull_ax: Axes | None = None, *, label: str = "Entries", title: str = ""
) -> list[Any]:
    edges, widths = np.array(curve.edges), np.diff(curve.edges)
    values, errors = np.array(curve.values) / widths, np.array(curve.errors) / widths
    inside = np.ones(len(values), dtype=bool)
    artists: list[Any] = []
    if curve.components:
        inside[: curve.first_fitted] = inside[curve.first_fitted + len(curve.pulls) :] = False
        window = edges[curve.first_fitted :][: len(curve.pulls) + 1]
        parts = {name: np.array(contents) / widths[inside] for name, contents in curve.components.items()}
        artists += mplhep.histplot(
            sum(parts.values()), window, ax=ax, color=RED, lw=2, zorder=2.05, edges=False, yerr=False, label="Fit"
        )
        for index, (name, part) in enumerate(parts.items() if len(parts) > 1 else ()):
            colour = GREY if name == "background" else COLOURS[index % len(COLOURS)]
            artists += mplhep.histplot(
                part, window, ax=ax, color=colour, lw=1.8, edges=False, yerr=False, label=literal(name)
            )
        for low, high in ((edges[0], window[0]), (window[-1], edges[-1])):
            artists += [
                axes.axvspan(low, high, color="0.94", zorder=0) for axes in (ax, pull_ax) if axes and high > low
            ]
        if pull_ax:
            artists += mplhep.histplot(
                np.array(curve.pulls), window, ax=pull_ax, histtype="fill", color=GREY, yerr=False
            )
            reach = max(3.5, 1.15 * float(np.abs(curve.pulls).max()))
            pull_ax.axhline(0, color="black", lw=0.8)
            pull_ax.set(ylim=(-reach, reach), xlim=(edges[0], edges[-1]))
            pull_ax.set_ylabel("Pull", loc="center")
    centres = (edges[1:] + edges[:-1]) / 2
    for chosen, colour, name in ((inside, "black", literal(label)), (~inside, "0.6", "Outside the window")):
        if chosen.any():
            artists.append(
                ax.errorbar(
                    centres[chosen], values[chosen], errors[chosen], fmt="o", ms=3.5, lw=1, color=colour, label=name
                )
            )
    tops = values + errors  # a taller peak outside the window must not flatten the fit
    ax.set(
        xlim=(edges[0], edges[-1]),
        ylim=(min(0, values.min()), min(1.3 * tops.max(), 2 * tops[inside].max() or np.inf) or 1),
        ylabel="Entries / GeV",
    )
    (pull_ax or ax).set_xlabel(curve.label)
    ax.legend(title=literal(title) or None, loc="upper right", alignment="left")
    return artists


def plot_fit(
    result: Result, name: str | None = None, *, ax: Axes | None = None, pull_ax: Axes | None = None
) -> list[Any]:
    """The spectrum, the window and each component of one of a result's fits; by default, the first."""
    name = name or next(iter(result.fits))
    if name not in result.fits:
        raise InputError(f"This result has no fit '{name}'. {suggestion(name, result.fits)}")
    fit, peaks = result.fits[name], result.raw.peaks if result.raw else result.peaks
    lines = [
        f"{particle} peak: {peaks[particle].model_copy(update={'systematic': None})._text()} GeV"
        for particle in result.settings["fits"][name]["peaks"]
    ]
    lines = [*(lines if result.valid else ["FIT NOT VALID"]), f"χ²/ndf = {number(fit.chi2, '.1f')}/{fit.ndf}"]
    return draw_curve(
        fit.curve, axes_or_current(ax), pull_ax, label=shortened(" + ".join(result.fitted)), title="\n".join(lines)
    )


def shortened(text: str) -> str:
    return text if len(text) <= 40 else f"{text[:39]}…"


def with_pull_panel(figure: Figure) -> tuple[Axes, Axes]:
    main, pulls = figure.subplots(2, 1, sharex=True, height_ratios=(4, 1))
    return main, pulls


def save_fit_figure(result: Result, name: str, directory: Path, file_name: str) -> None:
    with saved_figure(directory, file_name) as figure:
        ax, pull_ax = with_pull_panel(figure)
        plot_fit(result, name, ax=ax, pull_ax=pull_ax)
