"""The cuts on events, and the cutflow that records them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.selection import Cuts, Multiplicity
from energypeak._errors import InputError
from energypeak.processors._formats.events import Events
from energypeak.processors._formats.groups import tally
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import count_in_cells, sum_in_cells

FINITE_ROW = "finite values"

# A cut is its row's name in the cutflow, and whether each event of the chunk passes it.
Cut = tuple[str, Array]


def cuts_in_order(events: Events, seen: Seen, cuts: Cuts) -> Iterator[Cut]:
    """The user's own cuts, and then those of the paper (arXiv:1309.4776) in its order."""
    yield from events.cuts.items()
    yield FINITE_ROW, events.finite

    if cuts.bjets:
        yield from _losses_before_merging(seen, cuts.bjets)
        yield _number("b jets", seen.number_of("bjet"), cuts.bjets)
    if cuts.delta_r:
        yield f"ΔR(b, b) > {cuts.delta_r:g}", seen.delta_r_between_bjets >= cuts.delta_r
    if cuts.light_jets:
        yield _number("light jets", seen.number_of("jet"), cuts.light_jets)
    if cuts.leptons:
        yield _number("leptons", seen.number_of("lepton"), cuts.leptons)
    for name, kind in seen.other_kinds.items():
        if kind.count:
            yield _number(f"{name} count", seen.number_of(name), kind.count)

    if cuts.met is not None:
        yield f"MET > {cuts.met:g} GeV", seen.met.pt > cuts.met
    if cuts.met_max is not None:
        yield f"MET ≤ {cuts.met_max:g} GeV", seen.met.pt <= cuts.met_max
    if cuts.delta_phi is not None:
        yield f"Δφ(MET, b) > {cuts.delta_phi:g}", seen.delta_phi_from_met > cuts.delta_phi
    if cuts.delta_phi_max is not None:
        yield f"Δφ(MET, b) ≤ {cuts.delta_phi_max:g}", seen.delta_phi_from_met <= cuts.delta_phi_max


def _losses_before_merging(seen: Seen, allowed: Multiplicity) -> Iterator[Cut]:
    """This row only separates the b jets that are lost to the thresholds from those that are lost to merging."""
    if seen.bjets_before_merging is not None and allowed.min:
        most_bjets = np.maximum(seen.bjets_before_merging, seen.number_of("bjet"))
        yield "b-jet pT and η", most_bjets >= allowed.min


def _number(name: str, counts: Array, allowed: Multiplicity) -> Cut:
    if allowed.max is None:
        return f"{name} ≥ {allowed.min}", counts >= allowed.min
    if allowed.max == allowed.min:
        return f"{name} = {allowed.min}", counts == allowed.min
    return f"{name} {allowed.min} to {allowed.max}", (counts >= allowed.min) & (counts <= allowed.max)


@dataclass(frozen=True)
class Selected:
    """The events of a chunk that pass every cut, and how far each of the others came."""

    events: Array
    weights: Array  # of those events, including the chance that all their b jets are tagged
    efficiency: float  # of one tag
    rows: list[str]  # "all events", and then each cut
    last_row: Array  # for every event of the chunk, the last of the rows that it is counted in


def select(events: Events, seen: Seen, cuts: Cuts, efficiency: float) -> Selected:
    """Apply every cut. `efficiency` is what each b jet multiplies its event's weight by."""
    rows = ["all events"]
    is_left = np.ones(len(events.weight), dtype=bool)
    last_row = np.zeros(len(events.weight), dtype=np.int32)
    for name, passes in cuts_in_order(events, seen, cuts):
        rows.append(name)
        is_left &= passes
        last_row += is_left

    selected = np.flatnonzero(is_left)
    weights = events.weight.take(selected)
    if efficiency < 1:
        weights = weights * seen.chance_of_all_tags(selected, efficiency)
    return Selected(selected, weights, efficiency, rows, last_row)


def cutflow(events: Events, selected: Selected) -> dict[str, Array]:
    """For each row, the number of events that are left, their Σw and their Σw²."""
    rows = list(zip(selected.rows, _totals_of_rows(events, selected), strict=True))
    if selected.efficiency < 1:
        groups = None if events.groups is None else events.groups.take(selected.events)
        rows.append((f"b tags (efficiency {selected.efficiency:g})", tally(selected.weights, groups)))

    by_name: dict[str, Array] = {}
    for name, totals in rows:
        if name in by_name:
            raise InputError(f"input.prepare: the cutflow has a row '{name}' already. Rename the hook's cut.")
        by_name[name] = totals
    return by_name


def _totals_of_rows(events: Events, selected: Selected) -> Array:
    """(row, 3). An event is counted in its last row and in all those before it."""
    row_count = len(selected.rows)
    if events.groups is not None:  # a group counts as one event, made of whichever of its parts are left
        left_in_row = (selected.last_row >= row for row in range(row_count))
        return np.array([tally(events.weight[is_left], events.groups[is_left]) for is_left in left_in_row])

    every_event = np.arange(len(events.weight))
    counts = count_in_cells(selected.last_row, row_count)
    sums = sum_in_cells(selected.last_row, every_event, events.weight, row_count)
    ending_in_row = np.column_stack([counts, sums])
    return np.cumsum(ending_in_row[::-1], axis=0)[::-1]
