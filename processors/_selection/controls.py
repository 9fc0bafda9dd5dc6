"""Control histograms show the selected events in the variables that are cut on, and in the hook's columns."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import Visible
from energypeak._config.selection import Control
from energypeak._results.controls import edges_for_any_column
from energypeak._results.spectra import LABELS, control_key, escaped
from energypeak.processors._selection.bins import Bins, EvenBins, UnevenBins
from energypeak.processors._selection.hook_outputs import Column
from energypeak.processors._selection.particles import SelectedParticles
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import Entries, Tally

# A variable is its usual bins, and a function that gives its entries.
Variable = tuple[Control, Callable[[], Entries]]


def control_tallies(
    seen: Seen,
    events: Array,
    particles: Callable[[Visible], SelectedParticles],
    columns: Mapping[str, Column],
    analysis: Analysis,
) -> Iterator[tuple[str, Tally]]:
    """By key, for the selected `events`. A hook's column takes the place of a variable of the same name."""
    variables = _variables(seen, events, particles)
    for name in analysis._control_variables():
        if name not in columns:
            usual_bins, entries = variables[name]
            bins = _bins(name, analysis.controls.get(name), usual_bins)
            yield control_key(name), Tally.of(bins, entries())
    for name, column in columns.items():
        bins = _bins(name, analysis.controls.get(name), None)
        yield control_key(name), Tally.of(bins, _selected_part(column, events, len(seen.jets.lists.counts)))


def _variables(seen: Seen, events: Array, particles: Callable[[Visible], SelectedParticles]) -> dict[str, Variable]:
    """Every variable that the selection can give, by name."""

    def number_of(kind: Visible, label: str) -> Variable:
        bins = Control(bins=16, range=(-0.5, 15.5), label=label)
        return bins, lambda: Entries(seen.number_of(kind).take(events), np.arange(len(events)))

    def pt_of(kind: Visible, called: str) -> Variable:
        bins = Control(bins=2000, range=(0, 2000), label=f"{called} transverse momentum [GeV]")
        return bins, lambda: particles(kind).entries(particles(kind).pt)

    def eta_of(kind: Visible, called: str) -> Variable:
        bins = Control(bins=50, range=(-5, 5), label=f"{called} η")
        return bins, lambda: particles(kind).entries(particles(kind).eta)

    delta_r_bins = Control(bins=30, range=(0, 6), label="Least ΔR between b jets")
    delta_phi_bins = Control(bins=32, range=(0, 3.2), label="Least Δφ between MET and a b jet")
    met_bins = Control(bins=2000, range=(0, 2000), label=LABELS["met"])
    variables = {
        "bjets": number_of("bjet", "Number of b jets"),
        "bjet_pt": pt_of("bjet", "b-jet"),
        "bjet_eta": eta_of("bjet", "b-jet"),
        "light_jets": number_of("jet", "Number of other jets"),
        "leptons": number_of("lepton", "Number of leptons"),
        "delta_r": (delta_r_bins, lambda: _where_defined(seen.delta_r_between_bjets.take(events))),
        "delta_phi": (delta_phi_bins, lambda: _where_defined(seen.delta_phi_from_met.take(events))),
        "met": (met_bins, lambda: _where_defined(seen.missing_pt(events))),
    }
    for kind in seen.other_kinds:
        called = kind[0].upper() + kind[1:]
        variables[f"{kind}_count"] = number_of(kind, f"{called} count")
        variables[f"{kind}_pt"] = pt_of(kind, called)
        variables[f"{kind}_eta"] = eta_of(kind, called)
    return variables


def _where_defined(values: Array) -> Entries:
    """From one value for each selected event, which is infinite where the event has none."""
    positions = np.flatnonzero(np.isfinite(values))
    return Entries(values.take(positions), positions)


def _selected_part(column: Column, selected_events: Array, event_count: int) -> Entries:
    position_of_event = np.full(event_count, -1)
    position_of_event[selected_events] = np.arange(len(selected_events))
    positions = position_of_event.take(column.events)
    is_selected = positions >= 0
    return Entries(column.values[is_selected], positions[is_selected])


def _bins(name: str, chosen: Control | None, usual: Control | None) -> Bins:
    """The user's choice, or else the usual bins, or else fine ones that suit any column."""
    label = (chosen and chosen.label) or (usual and usual.label) or name
    control = chosen or usual
    if control is None:
        return UnevenBins(escaped(name), label, edges_for_any_column())
    return EvenBins(escaped(name), label, control.bins, *control.range)
