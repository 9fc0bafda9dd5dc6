"""What a reference sample shows of the detector: the jets' energies, the tags and the stray jets."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, ScalarFormatter

from energypeak._arrays import Array
from energypeak._results.calibration import Calibration
from energypeak._results.error_bars import error_bars
from energypeak._results.names import label
from energypeak._results.response import COARSE, ETA_EDGES, LOG_EDGES, LOG_PTS, LOG_RATIOS, STEP, Reference, SelfCheck
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._style import BLUE, COLOURS, ORANGE, PURPLE, literal, shortened

_FEWEST = 50  # partons in a point


def response_drawings(calibration: Calibration) -> Iterator[Drawing]:
    """With several references, each figure has their panels one after the other."""
    if not (response := calibration.response):
        return
    settings = calibration.settings
    heading = Heading(settings, simulated=True)
    decays = [literal(f"{label(name, settings)} decay") for name in settings["chain"]["particles"][:-1]]
    panels: dict[str, dict[str, partial[None]]] = {"response": {}, "tag_efficiency": {}, "stray_jets": {}}
    for name, reference in response.references.items():
        prefix, title = (
            (f"{name}_", literal(shortened(label(name, settings)))) if len(response.references) > 1 else ("", "")
        )
        panels["response"] |= {
            f"{prefix}ratio": partial(_draw_ratios, reference, decays, title),
            f"{prefix}scale": partial(_draw_quartiles, reference, decays, title),
        }
        panels["tag_efficiency"] |= {
            f"{prefix}pt": partial(_draw_tags_by_pt, reference, decays, title),
            f"{prefix}eta": partial(_draw_tags_by_eta, reference, decays, title),
        }
        panels["stray_jets"][f"{prefix}spectrum"] = partial(_draw_strays, reference, response.checks[name], title)
    captions = {
        "response": "The energy of what is seen, over that of the true particle.",
        "tag_efficiency": "How often a particle is seen and identified, and passes the thresholds.",
        "stray_jets": "The reference's spectrum, with what belongs to no one decay, and the model of it.",
    }
    for name, caption in captions.items():
        yield Drawing(name, caption, heading, panels[name], (6.2, 5.2))


def _log_axis(ax: Axes, title: str) -> None:
    ax.set(xscale="log", xlabel=title)
    low, high = ax.get_xlim()
    ax.set_xticks([tick for tick in (20, 50, 100, 200, 500, 1000, 2000) if low <= tick <= high])
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_formatter(NullFormatter())


def _draw_ratios(reference: Reference, decays: list[str], title: str, ax: Axes) -> None:
    edges = np.exp(np.append(LOG_RATIOS, LOG_RATIOS[-1] + STEP) - STEP / 2)
    for decay, jets, colour in zip(decays, reference.tallies.jets.values.sum(axis=(0, 2, 3)), COLOURS, strict=False):
        ax.stairs(jets / jets.sum() / np.diff(edges), edges, color=colour, lw=1.8, label=decay)
    ax.set(xlabel="Seen energy / true energy", ylabel="Probability density", xlim=(0.2, 1.5))
    ax.legend(loc="upper left", title=title)


def _draw_quartiles(reference: Reference, decays: list[str], title: str, ax: Axes) -> None:
    for decay, jets, colour in zip(decays, reference.tallies.jets.values.sum(axis=(0, 3)), COLOURS, strict=False):
        filled = jets.sum(axis=1) >= _FEWEST
        quartiles = [
            np.interp([0.25, 0.5, 0.75], row.cumsum() / row.sum(), LOG_RATIOS + STEP / 2) for row in jets[filled]
        ]
        (low, median, high), pt = np.exp(quartiles).reshape(-1, 3).T, np.exp(LOG_PTS[filled])
        ax.fill_between(pt, low, high, color=colour, alpha=0.25, lw=0)
        ax.plot(pt, median, color=colour, label=decay)
    ax.axhline(1, color="black", ls=":", lw=1)
    ax.set(ylabel="Energy ratio: median, quartiles", ylim=(0.6, 1.5))
    _log_axis(ax, "True $p_T$ [GeV]")
    ax.legend(loc="upper right", title=title)


def _draw_tags(reference: Reference, decays: list[str], places: Array, summed_axis: int, ax: Axes) -> None:
    tallies = reference.tallies
    jets, partons = tallies.jets.values.sum(axis=(0, summed_axis, 4)), tallies.partons.values.sum(axis=(0, summed_axis))
    for decay, tagged, made, colour in zip(decays, jets, partons, COLOURS, strict=False):
        filled = made >= _FEWEST
        share = np.clip(tagged[filled] / made[filled], 0, 1)
        value, error = reference.tag_weight * np.array([share, np.sqrt(share * (1 - share) / made[filled])])
        ax.errorbar(places[filled], value, error, fmt="o", ms=4, color=colour, label=decay)
    ax.set(ylabel="Share that is seen and identified", ylim=(0, 1.25))
    ax.set_yticks(np.linspace(0, 1, 6))


def _draw_tags_by_pt(reference: Reference, decays: list[str], title: str, ax: Axes) -> None:
    _draw_tags(reference, decays, np.exp(LOG_PTS), 3, ax)
    _log_axis(ax, "True $p_T$ [GeV]")
    ax.legend(loc="upper left", title=title)


def _draw_tags_by_eta(reference: Reference, decays: list[str], title: str, ax: Axes) -> None:
    edges = np.array([0, *ETA_EDGES, ETA_EDGES[-1] + 0.6])
    _draw_tags(reference, decays, (edges[1:] + edges[:-1]) / 2, 2, ax)
    ax.set(xlabel="True |η|", xlim=edges[[0, -1]])
    ax.legend(loc="upper right", title=title)


def _draw_strays(reference: Reference, check: SelfCheck, title: str, ax: Axes) -> None:
    edges, seen = np.array(check.edges), np.maximum(check.seen, 0)
    centres = np.sqrt(edges[1:] * edges[:-1])
    ax.errorbar(centres, seen, error_bars(seen, seen), fmt="o", ms=3, color="black", label="All")
    ax.stairs(check.expected, edges, color=BLUE, lw=1.8, label=f"Expected (χ²/ndf {check.chi2:.0f}/{check.ndf})")
    tallies = reference.tallies
    for name, table, colour in (
        ("Strays", tallies.strays, ORANGE),
        ("Of merged particles", tallies.crowded, PURPLE),
    ):
        counts = table.values.sum(axis=0).reshape(-1, COARSE).sum(axis=1)
        ax.stairs(counts, np.exp(LOG_EDGES[::COARSE]), color=colour, lw=1.8, label=name)
    ax.set(yscale="log", ylabel="Entries per bin", xlim=edges[[0, -1]], ylim=(1, 40 * seen.max()))
    ax.yaxis.set_major_formatter(ScalarFormatter())
    _log_axis(ax, "Seen energy [GeV]")
    ax.legend(loc="upper left", ncols=2, title=title, columnspacing=1)
