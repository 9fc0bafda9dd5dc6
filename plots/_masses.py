"""Profile-likelihood curves, and the contours of each pair of masses."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._results.cascade import Profile, Regions
from energypeak._results.mass_covariance import propagated_masses
from energypeak._results.names import quantity_name
from energypeak._results.result import Result, Solution
from energypeak.plots._drawing import Drawing
from energypeak.plots._fit import heading_of
from energypeak.plots._style import BLUE, GREY, RED, literal

_LEVELS = {"95%": (0.95, "#c5ddf4"), "68%": (0.6827, "#79b1e5")}
_OUTLINE = "#1b5c99"
_PANEL = (4.8, 4.6)
_AMBIGUOUS = "The lighter of two assignments of the peaks that fit equally well"


def mass_drawings(result: Result) -> Iterator[Drawing]:
    cascade, heading = result.cascade, heading_of(result)
    note = f" {_AMBIGUOUS}." if cascade and cascade.ambiguous else ""
    if cascade and cascade.regions:
        best = {name: profile.mass[int(np.argmin(profile.delta_chi2))] for name, profile in cascade.profiles.items()}
        outlines, origin = partial(_shadows, cascade.regions), "the profile likelihood"
    elif solution := propagated_masses(result):
        best = {name: mass.value or 0.0 for name, mass in solution.masses.items()}
        outlines, origin = (
            partial(_ellipses, solution),
            "propagated errors, which are only a guide where they are large",
        )
    else:
        return
    panels = {
        f"{up},{across}": partial(_draw_contours, result, best, (across, up), outlines(x, y))
        for (y, up), (x, across) in itertools.combinations(enumerate(best), 2)
    }
    caption = f"68% and 95% contours of each pair of masses, from {origin}. Systematic errors are not included.{note}"
    yield Drawing("regions", caption, heading, panels, _PANEL if len(panels) > 1 else (6.5, 5.5))
    if cascade and cascade.profiles:
        yield Drawing(
            "profiles",
            f"The profile likelihood of each mass. The dotted lines give the 68% and 95% intervals.{note}",
            heading,
            {name: partial(_draw_profile, result, name, profile) for name, profile in cascade.profiles.items()},
            _PANEL,
        )


def _ellipses(solution: Solution, x: int, y: int) -> dict[str, Path]:
    centre, error = np.array([(mass.value, mass.error) for mass in solution.masses.values()])[[x, y]].T
    phase = np.arccos(np.clip(solution.correlation[x][y] or 0.0, -1, 1))
    unit = np.cos(np.linspace(0, 2 * np.pi, 200)[:, None] + (0, phase))
    return {
        name: Path(centre + np.sqrt(chdtri(2, 1 - level)) * error * unit, closed=True)
        for name, (level, _) in _LEVELS.items()
    }


def _shadows(regions: Regions, x: int, y: int) -> dict[str, Path]:
    """Each surface's triangles, all turned the same way, so that one filled path is their union."""
    shadows = {}
    for name in _LEVELS:
        corners = np.array(regions.points[name])[:, [x, y]][np.array(regions.triangles)]
        clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        corners[clockwise] = corners[clockwise, ::-1]
        shadows[name] = Path.make_compound_path_from_polys(corners)
    return shadows


def _upper_view(masses: Array, best: float) -> float:
    """An unbounded region is cut off at a few times the best value."""
    return float(min(masses.max(), 4 * max(best, np.median(masses) / 2, masses.min())))


def _axis_title(result: Result, particle: str) -> str:
    return literal(f"{quantity_name(particle, result.settings)} [GeV]")


def _legend_title(result: Result) -> str | None:
    return "Lighter assignment" if result.cascade and result.cascade.ambiguous else None


def _draw_contours(
    result: Result, best: Mapping[str, float], pair: tuple[str, str], outlines: Mapping[str, Path], ax: Axes
) -> None:
    handles: list[object] = []
    for name, (_, colour) in _LEVELS.items():
        # A stroke under the fill leaves only the union's outline to be seen.
        ax.add_artist(PathPatch(outlines[name], fc="none", ec=_OUTLINE, lw=2.2, joinstyle="round"))
        ax.add_artist(PathPatch(outlines[name], fc=colour, lw=0))
        handles.insert(0, Patch(fc=colour, ec=_OUTLINE, label=name))
    handles += ax.plot(*(best[name] for name in pair), "o", color="black", ms=5, label="Best fit")
    if truth := result.true_masses:
        handles += ax.plot(*(truth[name] for name in pair), "*", color=RED, ms=12, label="True masses")
    corners = np.asarray(outlines["95%"].vertices)[outlines["95%"].codes != Path.CLOSEPOLY]
    for name, masses, limit in zip(pair, corners.T, ("xlim", "ylim"), strict=True):
        ends = [masses.min(), _upper_view(masses, best[name]), *([truth[name]] if truth else [])]
        ax.update({limit: (max(min(ends) - 0.1 * np.ptp(ends), 0), max(ends) + 0.1 * np.ptp(ends))})
    ax.set(xlabel=_axis_title(result, pair[0]), ylabel=_axis_title(result, pair[1]))
    ax.locator_params(nbins=6)
    ax.legend(handles=handles, loc="upper left", title=_legend_title(result), alignment="left")


def _draw_profile(result: Result, name: str, profile: Profile, ax: Axes) -> None:
    mass, chi2 = np.array(profile.mass), np.array(profile.delta_chi2).clip(0)
    ax.plot(mass, chi2, color=BLUE, lw=2)
    for share, level in (("68%", 1.0), ("95%", float(chdtri(1, 0.05)))):
        ax.axhline(level, color=GREY, ls=":", lw=1.2)
        ax.text(0.04, level, share, transform=ax.get_yaxis_transform(), va="bottom", size="small", color="0.35")
    truth = result.true_masses
    handles = [ax.axvline(truth[name], ymax=0.72, color=RED, ls="--", label="True mass")] if truth else []
    answer = result.masses[name].model_copy(update={"systematic": None})._text()
    title = "\n".join(filter(None, [_legend_title(result), answer]))
    ax.legend(handles=handles, loc="upper center", title=title, frameon=True, framealpha=0.9, edgecolor="none")
    ax.set(xlabel=_axis_title(result, name), ylabel="Δχ²", ylim=(0, 9.5))
    ax.set_xlim(right=min(ax.get_xlim()[1], 1.05 * _upper_view(mass, mass[chi2.argmin()])))
    ax.set_xlim(left=max(ax.get_xlim()[0], mass.min() - 0.05 * (ax.get_xlim()[1] - mass.min()), 0))
    ax.locator_params(nbins=5)
