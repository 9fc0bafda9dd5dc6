"""What two peaks and an edge say about the masses, and how much an error in a peak matters."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from energypeak._config.chain import Chain
from energypeak._errors import InputError
from energypeak._physics.kinematics import parent_mass
from energypeak._physics.solving import solve
from energypeak._results.names import label
from energypeak._results.result import Result
from energypeak.plots._style import BLUE, ORANGE, PURPLE, RED, axes_or_current, literal

_DEFAULT_NAMES = ("gluino", "sbottom", "neutralino")
_UNPHYSICAL = "0.87"


def _observables(measurement: Result | Sequence[float]) -> tuple[tuple[float, ...], tuple[str, ...]]:
    values: Sequence[float | None]
    if isinstance(measurement, Result):
        if any(measurement.settings["chain"].get("visible_masses") or ()):
            raise InputError("This figure is the paper's, for massless visible particles. Draw 'regions' instead.")
        names = tuple(label(name, measurement.settings) for name in measurement.settings["chain"]["particles"])
        values = [
            *(peak.value for peak in measurement.peaks.values()),
            measurement.edge.value if measurement.edge else None,
        ]
    else:
        names, values = _DEFAULT_NAMES, measurement
    given = tuple(value for value in values if value is not None and value > 0)
    if len(given) != 3 or len(values) != 3:
        raise InputError("This figure needs two peaks and an edge. Give (first peak, second peak, edge) in GeV.")
    return given, names


def plot_constraints(
    measurement: Result | Sequence[float], light_mass: float, *, band: float = 0.1, ax: Axes | None = None
) -> list[Any]:
    """Draw the line to which each peak and the edge confine the two heavier masses of a cascade.

    The three lines meet in one point if `light_mass` is right.

    Args:
        measurement: The result for a two-step cascade, or its first peak, second peak and edge in GeV.
        light_mass: The mass to assume for the lightest particle, in GeV.
        band: The relative error that is drawn around each line.
        ax: The axes to draw on. By default they are pyplot's current ones.

    Returns:
        The matplotlib artists that were added.

    Raises:
        InputError: The measurement lacks a peak or the edge, or its visible particles have masses.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().subplots()
        >>> artists = plot_constraints((375, 127.5, 618.5), light_mass=350, ax=ax)
        >>> ax.get_title()
        'neutralino mass 350 GeV; bands ±10%'
    """
    (first, second, edge), names = _observables(measurement)
    ax, factors = axes_or_current(ax), np.array([1 - band, 1, 1 + band])
    crossing = parent_mass(second, light_mass)
    height = parent_mass(first, crossing)
    middle = np.linspace(max(0.6 * crossing, 1.0001 * light_mass), 1.4 * crossing, 400)
    from_first = parent_mass(first * factors[:, None], middle)
    from_edge = np.sqrt(middle**2 + (edge * factors[:, None]) ** 2 / (1 - (light_mass / middle) ** 2))
    artists: list[Any] = []
    for (low, centre, high), colour, name in ((from_first, BLUE, f"{names[0]} peak"), (from_edge, ORANGE, "edge")):
        artists += [
            ax.fill_between(middle, low, high, color=colour, alpha=0.3, lw=0),
            *ax.plot(middle, centre, color=colour, label=literal(name)),
        ]
    low, _, high = parent_mass(second * factors, light_mass)
    artists += [
        ax.axvspan(low, high, color=PURPLE, alpha=0.2, lw=0),
        ax.axvline(crossing, color=PURPLE, label=literal(f"{names[1]} peak")),
    ]
    ax.set(xlim=(0.6 * crossing, 1.4 * crossing), ylim=(0.7 * height, 1.4 * height))
    ax.set(xlabel=literal(f"{names[1]} mass [GeV]"), ylabel=literal(f"{names[0]} mass [GeV]"))
    ax.set_title(literal(f"{names[2]} mass {light_mass:g} GeV; bands ±{band:.0%}"))
    ax.legend(loc="lower right", frameon=True, framealpha=0.85, edgecolor="none")
    return artists


def plot_sensitivity(
    measurement: Result | Sequence[float],
    mass: Literal["heaviest", "lightest"] = "heaviest",
    *,
    band: float = 0.1,
    ax: Axes | None = None,
) -> list[Any]:
    """Draw the contours of one mass of a cascade over the plane of its two peaks, with the edge held fixed.

    The region that has no physical solution is grey.

    Args:
        measurement: The result for a two-step cascade, or its first peak, second peak and edge in GeV.
        mass: `"heaviest"` for the exact solution for that mass, or `"lightest"` for the paper's signed estimate.
        band: The relative error of each peak, which is drawn as a box.
        ax: The axes to draw on. By default they are pyplot's current ones.

    Returns:
        The matplotlib artists that were added.

    Raises:
        InputError: The measurement lacks a peak or the edge, or its visible particles have masses. Or `mass` is
            neither of its two choices.
    """
    if mass not in ("heaviest", "lightest"):
        raise InputError(f'mass is {mass!r}. Give "heaviest" or "lightest".')
    (first, second, edge), names = _observables(measurement)
    ax, span = axes_or_current(ax), np.linspace(max(1 - 2 * band, 0.05), 1 + 2 * band, 240)
    x, y = np.meshgrid(first * span, second * span)
    rows = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, edge)])
    chain = Chain(particles=_DEFAULT_NAMES, solve="edge")
    exact, signed = (solve(way, rows, np.zeros((x.size, 3, 3)), chain) for way in ("edge", "signed"))
    physical = exact.physical.reshape(x.shape)
    values = (
        np.where(exact.physical, exact.values[:, 0], np.nan) if mass == "heaviest" else signed.values[:, 0]
    ).reshape(x.shape)
    artists: list[Any] = [ax.contourf(x, y, physical, [-0.5, 0.5], colors=[_UNPHYSICAL])]
    if np.isfinite(values).sum() > 10:
        levels = np.unique([float(f"{level:.2g}") for level in np.nanquantile(values, np.linspace(0.08, 0.9, 6))])
        artists.append(ax.contour(x, y, values, levels, colors=BLUE, linewidths=1.5))
        ax.clabel(artists[-1], fmt="%.0f", fontsize=11)
    corners = 1 + band * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
    marks = ax.plot(first, second, "P", color=RED, ms=10, label="Given peaks")
    marks += ax.plot(first * corners[0], second * corners[1], "--", color="black", lw=1, label=f"±{band:.0%}")
    title = f"{names[0]} mass" if mass == "heaviest" else f"Signed {names[2]} mass"
    ax.set(xlabel=literal(f"{names[0]} peak [GeV]"), ylabel=literal(f"{names[1]} peak [GeV]"))
    ax.set_title(literal(f"{title} [GeV], edge at {edge:.0f} GeV"))
    unphysical = Patch(color=_UNPHYSICAL, label="Unphysical")
    ax.legend(handles=[*marks, unphysical], loc="lower left", frameon=True, framealpha=0.9, edgecolor="none")
    return [*artists, *marks]
