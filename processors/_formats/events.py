"""The branches of one chunk → checked objects, missing momentum and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak.processors._formats.format import SURELY_MEV
from energypeak.processors._formats.layout import Layout
from energypeak.processors._formats.reader import Reader
from energypeak.processors._formats.weights import WeightTerm
from energypeak.processors._selection.objects import Lists, ObjectColumns


@dataclass(frozen=True)
class Events:
    jets: ObjectColumns
    jet_columns: Mapping[str, Array]  # tags and truth, by branch
    leptons: ObjectColumns
    met: tuple[Array, Array] | None  # pT and φ; None if the file has none
    other_seen: Array | float
    generator_weight: Array  # each event's share of the sample's sum of weights
    weight: Array
    weight_variations: Mapping[str, Array]
    finite: Array
    first_entry: int
    reconstructed: bool = False  # leptons are clustered as jets too
    isolated: bool = False  # every lepton has passed an isolation requirement
    cuts: Mapping[str, Array] = field(default_factory=dict)  # they come before the analysis's own
    groups: Array | None = None  # entries with the same number are parts of one event, and fluctuate together
    notes: Mapping[str, int] = field(default_factory=dict)  # the rest of a warning that starts "N event(s)"
    visible: Mapping[str, ObjectColumns] = field(default_factory=dict)  # photons, taus and a user's own kinds, by name


def _joined(collections: list[ObjectColumns], events: int) -> ObjectColumns:
    """Electrons and muons as one collection."""
    if len(collections) == 1:
        return collections[0]
    offsets = sum((objects.lists.offsets for objects in collections), np.zeros(events + 1, dtype=np.int64))
    if not offsets[-1]:
        return ObjectColumns.none(events)
    order = np.argsort(np.concatenate([objects.lists.owners() for objects in collections]), kind="stable")
    columns = zip(*((objects.pt, objects.eta, objects.phi, objects.mass) for objects in collections), strict=True)
    return ObjectColumns(Lists(offsets), *(np.concatenate(column).take(order) for column in columns))


def _unit_notes(objects: ObjectColumns, noun: str, *, in_mev: bool) -> dict[str, int]:
    """Counts the events whose objects are all a thousand times too hard, or too soft."""
    odd = objects.pt < 1 if in_mev else objects.pt > SURELY_MEV
    lists = objects.lists
    count = int(np.count_nonzero(lists.count(odd) == np.maximum(lists.counts, 1))) if odd.any() else 0
    if in_mev:
        text = f'have only {noun} below 1 GeV. If the file is in GeV, remove input.units = "MeV".'
    else:
        text = f'have only {noun} above 5 TeV. If the file\'s units are MeV, set input.units = "MeV".'
    return {text: count} if count else {}


def read_events(
    columns: Mapping[str, ak.Array], layout: Layout, file: str, first_entry: int, count: int | None = None
) -> Events:
    """`count` is needed only where a hook supplies so much that no column is read."""
    count = len(columns[layout.branches[0]]) if count is None else count
    reader = Reader(columns, file, count, layout.to_gev)
    jets = reader.objects(layout.jets) if layout.jets else ObjectColumns.none(count)
    weight = generator_weight = reader.factor(layout.weight) if layout.weight else np.ones(count)
    for factor in layout.scale_factors:
        weight = weight * reader.factor(factor)
    if layout.skim_rescale:
        generator_weight = generator_weight * reader.factor(layout.skim_rescale)
    cuts = {}
    if layout.model:
        wanted = reader.factor(layout.model_flag) > 0 if layout.model_flag else np.zeros(count, dtype=bool)
        cuts[f"model {layout.model}"], generator_weight = wanted, generator_weight * wanted
    other_seen = [reader.scalar(WeightTerm(branch, 0)) for branch in layout.other_seen]
    variations = {name: reader.variation(factor) for name, factor in layout.weight_variations}
    leptons = _joined([reader.chosen(definition) for definition in layout.leptons], count)
    visible = {name: reader.chosen(definition) for name, definition in layout.visible.items()}
    units_are_known = layout.format.units or layout.findings.units
    noun, measured = ("jets", jets) if layout.jets else ("particles", next(iter(visible.values()), leptons))
    return Events(
        jets=jets,
        # A NaN discriminant is how NanoAOD says "no tag", so these are not checked.
        jet_columns={branch: reader.flat(branch, jets.lists) for branch in layout.jet_labels},
        leptons=leptons,
        visible=visible,
        met=reader.met(layout.met, required=layout.cuts_on_met) if layout.met else None,
        other_seen=other_seen[0] + 1j * other_seen[1] if other_seen else 0.0,
        generator_weight=generator_weight,
        weight=weight,
        weight_variations=variations,
        finite=reader.finite,
        first_entry=first_entry,
        reconstructed=layout.reconstructed,
        isolated=all(definition.isolated for definition in layout.leptons),
        cuts=cuts,
        groups=ak.to_numpy(columns[layout.group]) if layout.group else None,
        notes=reader.notes | ({} if units_are_known else _unit_notes(measured, noun, in_mev=layout.to_gev != 1)),
    )
