"""One chunk's histograms and cutflows, in every region and under every variation."""

from collections.abc import Iterator

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Cuts, Tagging
from energypeak._errors import InputError
from energypeak._results.spectra import LABELS, Histogram, escaped, histogram_key
from energypeak.processors._event_statistics import pair_histograms, subsample_histograms
from energypeak.processors._formats.groups import tally
from energypeak.processors._selection.chunk import ChunkEvents, Prepared
from energypeak.processors._selection.controls import control_entries
from energypeak.processors._selection.cuts import Seen, Step, select
from energypeak.processors._selection.observables import Entries, entries, histogram_names
from energypeak.processors._selection.tallies import Bins, Tally


class Filling:
    """The signal region is the one named None, as is the nominal among the variations."""

    def __init__(self, chunk: ChunkEvents, analysis: Analysis) -> None:
        self._analysis = analysis
        nominal, systematics = chunk.nominal, analysis.systematics
        self.histograms: dict[str, Histogram] = {}
        self.cutflows: dict[str | None, dict[str, Array]] = {}
        self.selected = np.zeros(len(nominal.events.weight), dtype=bool)  # anywhere
        self._groups, self._first_entry = nominal.events.groups, nominal.events.first_entry
        shifted = chunk.shifts or systematics.jet_scale or systematics.jet_resolution
        self._is_varied = bool(shifted or nominal.varied_weights or nominal.events.weight_variations)
        self._fill_regions(nominal, None)
        for variation, varied in chunk.variations():
            self._fill_regions(varied, variation)

    def _fill_regions(self, prepared: Prepared, variation: str | None) -> None:
        analysis = self._analysis
        by_tagging: dict[Tagging, dict[str | None, Cuts]] = {analysis.tagging: {None: analysis.cuts}}
        for name, settings in analysis.regions.items():
            by_tagging.setdefault(settings.tagging, {})[name] = settings.cuts
        for tagging, regions in by_tagging.items():
            tags, efficiency = prepared.tags(tagging)
            fewest = min(cuts.bjets.min if cuts.bjets else 0 for cuts in regions.values())
            seen = Seen(prepared.events, tags, analysis.objects, fewest)
            for region, cuts in regions.items():
                *_, last = steps = list(select(prepared.events, seen, cuts, efficiency))
                self.selected[last.events] = True
                weightings: Iterator[tuple[str | None, Array]] = iter([(variation, last.weights)])
                if variation is None:
                    self.cutflows[region] = _cutflow(steps, self._groups)
                    weightings = _weightings(prepared, seen, last, efficiency)
                found = self._entries(prepared, seen, last.events, nominal=not (region or variation))
                tallies = self._tallies(found) + ([] if region else self._controls(prepared, seen, last.events))
                for label, weights in weightings:
                    self._fill(tallies, found, last.events, weights, region, label)

    def _entries(self, prepared: Prepared, seen: Seen, events: Array, *, nominal: bool) -> list[Entries]:
        branch = prepared.layout.origin
        origin = prepared.events.jet_columns[branch] if branch and nominal else None
        return list(entries(seen, events, self._analysis.chain, origin if np.any(origin) else None, sums=nominal))

    def _tallies(self, found: list[Entries]) -> list[Tally]:
        names = dict.fromkeys([*histogram_names(self._analysis.chain), *(name for name, _, _ in found)])
        return [Tally(self._stored_bins(name), [part for part in found if part[0] == name]) for name in names]

    def _controls(self, prepared: Prepared, seen: Seen, events: Array) -> list[Tally]:
        met = Tally(self._stored_bins("met"), [("met", seen.missing_pt(events), np.arange(len(events)))])
        return [met, *(Tally(*control) for control in control_entries(seen, events, prepared.columns, self._analysis))]

    def _stored_bins(self, name: str) -> Bins:
        binning = self._analysis.binning
        return Bins.even(name, LABELS[name], binning.bins, 0, binning.bins * binning.width)

    def _fill(
        self,
        tallies: list[Tally],
        found: list[Entries],
        events: Array,
        weights: Array,
        region: str | None,
        variation: str | None,
    ) -> None:
        groups = None if self._groups is None else self._groups.take(events)
        filled = {each.bins.key: each.histogram(weights, groups) for each in tallies}
        if variation is None and groups is None:  # the pairs of a group's parts would not cancel
            filled |= pair_histograms(found, weights, self._analysis.binning)
        if region is None and self._is_varied:
            numbers = events + self._first_entry if groups is None else groups
            filled |= subsample_histograms(found, weights, numbers, self._analysis.binning)
        folder = variation and escaped(variation)
        keyed = {histogram_key(name, region=region, variation=folder): filled[name] for name in filled}
        if keyed.keys() & self.histograms.keys():
            raise InputError(f"systematics: two variations are called '{variation}'. Rename a shift or a weight.")
        self.histograms |= keyed


def _cutflow(steps: list[Step], groups: Array | None) -> dict[str, Array]:
    """For each row, the events left, their Σw and their Σw²."""
    rows = {}
    for step in steps:
        if step.name in rows:
            raise InputError(f"input.prepare: the cutflow has a row '{step.name}' already. Rename the hook's cut.")
        rows[step.name] = tally(step.weights, None if groups is None else groups.take(step.events))
    return rows


def _weightings(
    prepared: Prepared, seen: Seen, selected: Step, efficiency: float
) -> Iterator[tuple[str | None, Array]]:
    """The selected events' nominal weights, then each variation of them."""
    yield None, selected.weights
    for name, factor in prepared.events.weight_variations.items():
        yield name, selected.weights * factor.take(selected.events)
    for name, weights in prepared.varied_weights.items():
        yield name, weights.take(selected.events) * seen.chance_of_all_tags(selected.events, efficiency)
