"""The figures of a result's fits: the spectra, the edge, the pair masses and the check of the decay."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from energypeak._errors import InputError, suggestion
from energypeak._io.display import number, plus_minus
from energypeak._results.assumptions import luminosity_of, uses_response
from energypeak._results.curves import STRAY_JETS, STRAYS, Curve
from energypeak._results.names import fit_name, is_three_body, label, quantity_name
from energypeak._results.result import Result
from energypeak._thresholds import POOR_FIT_P_VALUE
from energypeak.plots._curves import Mark, as_steps, colours_of, draw_curve
from energypeak.plots._drawing import Drawing, Heading, Panel
from energypeak.plots._style import BLUE, axes_or_current

_PAIRINGS = {"dijet_mass": "paper", "edge_mass": "bounded"}
_MARKS = (
    "Dotted lines mark the fitted rest-frame energies, with their errors before systematics; "
    "cuts, a detector, masses and spin can move a curve's maximum away from them."
)
_BLIND = " Blinded: only the pulls are shown, bin by bin, since the curves would give the values away."


def heading_of(result: Result) -> Heading:
    return Heading(result.settings, luminosity_of(result), result.simulated)


def plot_fit(
    result: Result, name: str | None = None, *, ax: Axes | None = None, pull_ax: Axes | None = None
) -> list[Any]:
    """Draw a spectrum in entries per GeV, with its fit, the fit's components and the fitted peaks.

    Args:
        result: A result, fresh or loaded from its file.
        name: The name of one of the result's `fits`. By default it is the first.
        ax: The axes to draw on. By default they are pyplot's current ones.
        pull_ax: Further axes, for the pull of each bin.

    Returns:
        The matplotlib artists that were added.

    Raises:
        InputError: The result has no fit of this name.
    """
    name = name or next(iter(result.fits))
    if name not in result.fits:
        raise InputError(f"This result has no fit '{name}'. {suggestion(name, result.fits)}")
    return fit_drawing(result, name).draw("", axes_or_current(ax), pull_ax)


def save_fit_figure(result: Result, name: str, directory: Path, file_name: str) -> None:
    replace(fit_drawing(result, name), name=file_name).save(directory)


def curve_panel(result: Result, curve: Curve, **options: Any) -> Panel:
    points = {True: "Simulated events", False: "Data", None: "Selected events"}[result.simulated]
    return partial(draw_curve, curve, settings=result.settings, points=points, **options)


def _with_pulls(result: Result, name: str, caption: str, curve: Curve, **options: Any) -> Drawing:
    panels = {"": curve_panel(result, curve, **options)}
    if result.blind:
        return Drawing(name, caption.partition(". ")[0] + "." + _BLIND, heading_of(result), panels, (7.5, 4.0))
    return Drawing(name, caption, heading_of(result), panels, lower=True)


def fit_drawing(result: Result, name: str) -> Drawing:
    fit, marks = result.fits[name], list(_peak_marks(result, name))
    lines = ["FIT NOT VALID"] * (not result.valid) + ["Peaks before calibration"] * bool(marks and result.raw)
    lines += ["Peaks at parton level"] * bool(marks and uses_response(result))
    if result.valid and fit.p_value is not None and fit.p_value < POOR_FIT_P_VALUE:
        lines.append("POOR FIT")
    lines.append(f"χ²/ndf = {number(fit.chi2, '.1f')}/{fit.ndf}")
    sentences = [
        f"The spectrum, with {fit_name(name, result.settings)}.",
        "The band is the fit's statistical error." * bool(fit.curve.smooth and fit.curve.smooth.error),
        _MARKS * bool(marks),
        _about_strays(result, fit.curve),
        "Shaded energies lie outside the window. Below are the pulls.",
    ]
    caption = " ".join(filter(None, sentences))
    return _with_pulls(result, f"fit_{name}", caption, fit.curve, title="\n".join(lines), marks=marks)


def _about_strays(result: Result, curve: Curve) -> str:
    if curve.components.keys() & {STRAY_JETS, STRAYS}:
        return "Stray jets are the tagged jets of signal events that come from no single decay."
    return "Each decay's curve includes a share of the stray jets." * uses_response(result)


def _peak_marks(result: Result, fit: str) -> Iterator[Mark]:
    settings, peaks = result.settings, result.raw.peaks if result.raw else result.peaks
    for particle in settings["fits"][fit]["peaks"] if result.valid and not is_three_body(settings) else ():
        if not result.blind and (peak := peaks[particle]).value is not None:
            text = f"{quantity_name(f'peak_{particle}', settings)}\n{plus_minus(peak.value, peak.error)} GeV"
            text += " (stat)" * (peak.systematic is not None)
            yield Mark(peak.value, text, colours_of((), settings)[f"{particle} decay"])


def other_fit_drawings(result: Result) -> Iterator[Drawing]:
    """The slices of |η|, the control regions, the edge, the check of the decay and the pair masses."""
    for name, fit in result.fits.items():
        if fit.slices:
            caption = f"The slices of |η| in {fit_name(name, result.settings)}, with their pulls."
            panels = {title: curve_panel(result, as_steps(curve), title=title) for title, curve in fit.slices.items()}
            yield Drawing(f"slices_{name}", caption, heading_of(result), panels, (5.6, 4.8), lower=True)
        if fit.control:
            region = label(result.settings["background"]["control"] or "", result.settings)
            caption = f"The control region of {fit_name(name, result.settings)}. It gives the background's shape."
            yield _with_pulls(result, f"control_{name}", caption, fit.control, title=f"Control region: {region}")
    edge, marks = result.edge, []
    if edge and edge.value is not None:
        kind = "edge" if edge.source == "measured" else "given edge"
        marks = [Mark(edge.value, f"{kind}\n{plus_minus(edge.value, edge.error or None)} GeV", BLUE)]
    if edge and edge.curve:
        caption = "The fit of the edge. It is the largest mass that the two visible particles of one chain can have."
        yield _with_pulls(result, "edge", caption, edge.curve, marks=marks, title="Fit of the edge" * result.blind)
    if (check := result.hypothesis) and check.distributions:
        caption = "Distributions that the fit did not use, and what the assumed decay predicts at the fitted masses."
        titles = {next(iter(check.distributions)): f"All together: p = {number(check.p_value, '.2g')}"}
        panels = {
            name: curve_panel(result, curve, predicted=True, title=titles.get(name, ""))
            for name, curve in check.distributions.items()
        }
        yield Drawing("hypothesis", caption + _BLIND * result.blind, heading_of(result), panels, (5.4, 4.4))
    if result.pair_masses:
        yield Drawing(
            "dijet_mass",
            "Masses of pairs of visible particles: in the paper's pairing, and in the one that the edge bounds.",
            heading_of(result),
            {_PAIRINGS.get(key, key): curve_panel(result, c, marks=marks) for key, c in result.pair_masses.items()},
            (6.5, 5.0),
        )
