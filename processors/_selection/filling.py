"""One chunk's histograms and cutflows, in every region and under every variation."""

from collections.abc import Iterator

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Cuts, Tagging
from energypeak._errors import InputError
from energypeak._results.spectra import escaped, histogram_key
from energypeak.processors._selection.chunk import ChunkEvents, Prepared
from energypeak.processors._selection.cuts import Selected, cutflow, select
from energypeak.processors._selection.histograms import RegionHistograms
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import Sums, Weighting

# Among the regions and among the variations, these two have no name.
SIGNAL_REGION = None
NOMINAL = None


class Filling:
    """Everything that is filled from one chunk.

    A region is the same selection with other settings, and a variation the same with other objects or weights.
    """

    def __init__(self, chunk: ChunkEvents, analysis: Analysis) -> None:
        self._analysis = analysis
        self._nominal = chunk.nominal.events
        self._has_variations = chunk.has_variations
        needs = analysis._needs()
        self._can_sum_met = needs.jets or needs.met  # otherwise the jets are not read
        self.histograms: dict[str, Sums] = {}
        self.cutflows: dict[str | None, dict[str, Array]] = {}  # by region
        self.selected = np.zeros(len(self._nominal.weight), dtype=bool)  # in any region, under any variation

        self._fill_regions(chunk.nominal, NOMINAL)
        for variation, varied in chunk.variations():
            self._fill_regions(varied, variation)

    def _fill_regions(self, prepared: Prepared, variation: str | None) -> None:
        for tagging, regions in _regions_by_tagging(self._analysis).items():
            tags = prepared.tags(tagging)
            seen = Seen(prepared.events, tags.values, self._analysis)
            for region, cuts in regions.items():
                selected = select(prepared.events, seen, cuts, tags.efficiency)
                self._fill_region(prepared, seen, selected, region, variation)

    def _fill_region(
        self, prepared: Prepared, seen: Seen, selected: Selected, region: str | None, variation: str | None
    ) -> None:
        self.selected[selected.events] = True
        histograms = RegionHistograms(seen, selected.events, self._analysis)
        if region is SIGNAL_REGION and variation is NOMINAL:
            histograms.add_checks_of_the_decay()
            if prepared.origin is not None:
                histograms.add_truth(prepared.origin)
        if region is SIGNAL_REGION:
            if prepared.events.met is not None or self._can_sum_met:
                histograms.add_met()
            histograms.add_controls(prepared.columns)

        self._store(histograms, selected.events, selected.weights, region, variation)
        if variation is NOMINAL:
            self.cutflows[region] = cutflow(prepared.events, selected)
            for name, weights in _varied_weights(prepared, seen, selected):
                self._store(histograms, selected.events, weights, region, name)

    def _store(
        self, histograms: RegionHistograms, events: Array, weights: Array, region: str | None, variation: str | None
    ) -> None:
        """Sum a region's histograms under one weight for each of the selected `events`."""
        groups = None if self._nominal.groups is None else self._nominal.groups.take(events)
        weighting = Weighting(weights, groups)
        filled = histograms.summed(weighting)
        if variation is NOMINAL and groups is None:  # the pairs of a group's parts would not cancel
            filled |= histograms.pairs(weighting)
        if region is SIGNAL_REGION and self._has_variations:
            entry_numbers = events + self._nominal.first_entry if groups is None else groups
            filled |= histograms.subsamples(weights, entry_numbers)

        for name, sums in filled.items():
            key = histogram_key(name, region=region, variation=variation and escaped(variation))
            if key in self.histograms:
                raise InputError(f"systematics: two variations are called '{variation}'. Rename a shift or a weight.")
            self.histograms[key] = sums


def _regions_by_tagging(analysis: Analysis) -> dict[Tagging, dict[str | None, Cuts]]:
    """Regions that tag alike see the same objects, so those are found once."""
    regions: dict[Tagging, dict[str | None, Cuts]] = {analysis.tagging: {SIGNAL_REGION: analysis.cuts}}
    for name, region in analysis.regions.items():
        regions.setdefault(region.tagging, {})[name] = region.cuts
    return regions


def _varied_weights(prepared: Prepared, seen: Seen, selected: Selected) -> Iterator[tuple[str, Array]]:
    """Each variation of the selected events' weights: the file's factors, and then the hook's whole weights."""
    for name, factors in prepared.events.weight_variations.items():
        yield name, selected.weights * factors.take(selected.events)
    for name, weights in prepared.varied_weights.items():
        chance_of_tags = seen.chance_of_all_tags(selected.events, selected.efficiency)
        yield name, weights.take(selected.events) * chance_of_tags
