"""What control plots show of the selected events: the variables that are cut on, and the hook's columns."""

from collections.abc import Iterator, Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Control
from energypeak._results.controls import edges_for_any_column
from energypeak._results.spectra import LABELS, control_key
from energypeak.processors._selection.cuts import Seen
from energypeak.processors._selection.hook_outputs import Column
from energypeak.processors._selection.observables import Entries
from energypeak.processors._selection.tallies import Bins

_COUNTS = (-0.5, 15.5)
_USUAL = {
    "bjets": Control(bins=16, range=_COUNTS, label="Number of b jets"),
    "light_jets": Control(bins=16, range=_COUNTS, label="Number of other jets"),
    "leptons": Control(bins=16, range=_COUNTS, label="Number of leptons"),
    "delta_r": Control(bins=30, range=(0, 6), label="Least ΔR between b jets"),
    "delta_phi": Control(bins=32, range=(0, 3.2), label="Least Δφ between MET and a b jet"),
    "bjet_pt": Control(bins=2000, range=(0, 2000), label="b-jet transverse momentum [GeV]"),
    "bjet_eta": Control(bins=50, range=(-5, 5), label="b-jet η"),
    "met": Control(bins=2000, range=(0, 2000), label=LABELS["met"]),
}


def control_entries(
    seen: Seen, events: Array, columns: Mapping[str, Column], analysis: Analysis
) -> Iterator[tuple[Bins, list[Entries]]]:
    """A column takes the place of a variable of the same name."""
    for name in analysis._control_variables():
        if name not in columns:
            yield _bins(name, analysis.controls.get(name), _USUAL[name]), list(_variable(name, seen, events))
    position = np.full(len(seen.bjets.counts) if columns else 0, -1)
    for name, column in columns.items():
        position[events] = np.arange(len(events))
        owners = position.take(column.events)
        selected = owners >= 0
        yield _bins(name, analysis.controls.get(name), None), [(name, column.values[selected], owners[selected])]


def _variable(name: str, seen: Seen, events: Array) -> Iterator[Entries]:
    if name in ("bjet_pt", "bjet_eta"):
        for positions, bjets in seen.bjets.regular(events):
            yield name, (seen.jets.pt if name == "bjet_pt" else seen.jets.eta).take(bjets), positions
        return
    values = {
        "bjets": lambda events: seen.bjets.counts.take(events),
        "light_jets": lambda events: seen.light_jets.counts.take(events),
        "leptons": lambda events: seen.isolated_leptons.counts.take(events),
        "delta_r": seen.least_delta_r,
        "delta_phi": seen.least_delta_phi,
        "met": seen.missing_pt,
    }[name](events)
    defined = np.flatnonzero(np.isfinite(values))
    yield name, values.take(defined), defined


def _bins(name: str, chosen: Control | None, usual: Control | None) -> Bins:
    label = (chosen and chosen.label) or (usual and usual.label) or name
    if control := chosen or usual:
        return Bins.even(control_key(name), label, control.bins, *control.range)
    return Bins.uneven(control_key(name), label, edges_for_any_column())
