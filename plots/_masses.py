"""Profile-likelihood curves, regions in the planes of two masses, and the errors by source."""

import itertools

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from energypeak._arrays import Array
from energypeak._results.cascade import Regions
from energypeak._results.result import Result, SystematicErrors
from energypeak.plots._style import BLUE, GREY, RED, literal

_REGION_COLOURS = {"95%": "#c5ddf4", "68%": BLUE}
_MOST_SOURCES = 15


def _upper_view(masses: Array, best: float) -> float:
    """An unbounded region is cut off at a few times the best value."""
    return float(min(masses.max(), 4 * max(best, np.median(masses) / 2, masses.min())))


def _ambiguity_note(figure: Figure, result: Result) -> None:
    if result.cascade and result.cascade.ambiguous:
        figure.suptitle("The lighter of two assignments of the peaks that fit equally well")


def draw_profiles(figure: Figure, result: Result) -> None:
    profiles = result.cascade.profiles if result.cascade else {}
    for ax, (name, profile) in zip(figure.subplots(1, len(profiles), sharey=True), profiles.items(), strict=True):
        mass, chi2 = np.array(profile.mass), np.array(profile.delta_chi2)
        ax.plot(mass, chi2, color=BLUE, lw=2)
        for level in (1, 4):
            ax.axhline(level, color=GREY, ls=":", lw=1.2)
        if result.true_masses:
            ax.axvline(result.true_masses[name], ymax=0.85, color=RED, ls="--", label="True mass")
            ax.legend(loc="upper center")
        ax.set(xlabel=literal(f"{name} mass [GeV]"), ylim=(0, 9.5), title=result.masses[name]._text())
        ax.set_xlim(right=min(ax.get_xlim()[1], 1.05 * _upper_view(mass, mass[chi2.argmin()])))
        ax.set_xlim(left=max(ax.get_xlim()[0], mass.min() - 0.05 * (ax.get_xlim()[1] - mass.min()), 0))
        ax.locator_params(axis="x", nbins=5)
    figure.axes[0].set_ylabel("Δχ² (profile likelihood)")
    _ambiguity_note(figure, result)


def draw_regions(figure: Figure, result: Result, regions: Regions) -> None:
    names = list(result.masses)
    profiles = result.cascade.profiles if result.cascade else {}
    best = [profiles[name].mass[int(np.argmin(profiles[name].delta_chi2))] for name in names]
    widest = np.array(regions.points["95%"])
    for ax, (y, x) in zip(figure.subplots(1, 3), itertools.combinations(range(3), 2), strict=True):
        for label, colour in _REGION_COLOURS.items():
            triangles = np.array(regions.points[label])[:, [x, y]][np.array(regions.triangles)]
            ax.add_collection(PolyCollection(list(triangles), facecolor=colour, edgecolor=colour, lw=0.8))
        markers = ax.plot(best[x], best[y], "o", color="black", ms=5, label="Best fit")
        if truth := result.true_masses:
            markers += ax.plot(truth[names[x]], truth[names[y]], "*", color=RED, ms=12, label="True masses")
        ax.autoscale_view()
        for index, get, put in ((x, ax.get_xlim, ax.set_xlim), (y, ax.get_ylim, ax.set_ylim)):
            if (top := _upper_view(widest[:, index], best[index])) < widest[:, index].max():
                put(max(0.8 * widest[:, index].min(), get()[0], 0), top)
        ax.set(xlabel=literal(f"{names[x]} mass [GeV]"), ylabel=literal(f"{names[y]} mass [GeV]"))
        ax.locator_params(nbins=5)
        ax.legend(
            handles=[*(Patch(color=c, label=n) for n, c in reversed(_REGION_COLOURS.items())), *markers],
            loc="upper left",
        )
    _ambiguity_note(figure, result)


def systematics_panels(result: Result, errors: SystematicErrors) -> list[str]:
    """The masses that have values, or else the peaks."""
    known = [name for name, total in errors.totals.items() if total.statistical is not None]
    return [name for name in known if name in result.masses] or known


def draw_systematics(figure: Figure, errors: SystematicErrors, quantities: list[str]) -> None:
    ranked = sorted(errors.sources, key=lambda source: -(errors.sources[source][quantities[0]].error or 0))
    shown = ranked[:_MOST_SOURCES]
    for ax, name in zip(figure.subplots(1, len(quantities), sharey=True, squeeze=False)[0], quantities, strict=True):
        bars = {source: errors.sources[source][name].error for source in shown}
        if rest := ranked[_MOST_SOURCES:]:
            bars[f"{len(rest)} others"] = float(
                np.linalg.norm([errors.sources[source][name].error or 0 for source in rest])
            )
        colours = [BLUE] * len(bars) + [RED, GREY]
        bars |= {"total systematic": errors.totals[name].systematic, "statistical": errors.totals[name].statistical}
        drawn = ax.barh(range(len(bars)), [size or 0 for size in bars.values()], color=colours)
        ax.bar_label(
            drawn, ["unknown" if size is None else f"{size:.3g}" for size in bars.values()], padding=3, fontsize=11
        )
        ax.set_yticks(range(len(bars)), [literal(source) for source in bars])
        ax.set(xlabel=literal(f"Error on {name} [GeV]"), ylim=(len(bars) - 0.4, -0.6))
        ax.margins(x=0.25)
        ax.tick_params(axis="y", which="both", length=0)
