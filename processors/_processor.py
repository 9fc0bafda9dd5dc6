"""The coffea processor."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import hist
import numpy as np
from coffea.processor import ProcessorABC

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Cuts, Tagging
from energypeak._io.storage import PathLike
from energypeak._results.spectra import LABELS, Histogram, histogram_key
from energypeak.processors._formats.events import Events, read_events
from energypeak.processors._formats.layout import Layout, resolve_layout
from energypeak.processors._selection.cuts import Seen, select
from energypeak.processors._selection.observables import entries, histogram_names
from energypeak.processors._selection.tagging import efficiency_weight, tag_jets
from energypeak.processors._selection.variations import varied_events


class EnergyPeakProcessor(ProcessorABC):  # type: ignore[misc]
    """Merges, tags and selects, and fills the histograms of an analysis.

    It takes events in coffea's `BaseSchema` (any file) or `NanoAODSchema`, and returns for each dataset

    - `histograms`: `hist.Hist` objects by name, filled with the events' own weights;
    - `cutflow`: for each cut, an array of the events left, their Σw and their Σw²;
    - `regions`: such a cutflow for each control region;
    - `sum_of_weights`: the generator weights of all events read.

    `energypeak.fill` runs it and also scales to cross-section and luminosity.
    """

    def __init__(self, analysis: PathLike | Analysis) -> None:
        self._analysis = Analysis.load(analysis)

    def process(self, events: ak.Array) -> dict[str, Any]:
        metadata = events.metadata
        file, paths = metadata.get("filename", "events"), _branch_paths(events)
        layout = resolve_layout(paths, self._analysis, metadata.get("role"), file)
        columns = {branch: ak.materialize(events[paths[branch]]) for branch in layout.branches}
        return {metadata.get("dataset", "events"): self._process(columns, layout, file, metadata.get("entrystart", 0))}

    def postprocess(self, accumulator: dict[str, Any]) -> dict[str, Any]:
        return accumulator

    def _process(self, columns: Mapping[str, ak.Array], layout: Layout, file: str, start: int) -> dict[str, Any]:
        events = read_events(columns, layout, file, start)
        histograms: dict[str, Histogram] = {}
        cutflows = self._fill_regions(histograms, events, layout, None)
        for variation, varied in varied_events(events, self._analysis.systematics):
            self._fill_regions(histograms, varied, layout, variation)
        return {
            "histograms": histograms,
            "cutflow": cutflows.pop(None),
            "regions": cutflows,
            "sum_of_weights": float(events.generator_weight.sum()),
        }

    def _fill_regions(
        self, histograms: dict[str, Histogram], events: Events, layout: Layout, variation: str | None
    ) -> dict[str | None, dict[str, Array]]:
        analysis = self._analysis
        regions: dict[str | None, tuple[Cuts, Tagging]] = {None: (analysis.cuts, analysis.tagging)}
        regions |= {name: (region.cuts, region.tagging) for name, region in analysis.regions.items()}
        reweightings: dict[str | None, Array | None] = {variation: None}
        if variation is None:
            reweightings |= events.weight_variations.items()
        cutflows: dict[str | None, dict[str, Array]] = {}
        for tagging, tagger in layout.taggers:
            sharing = {name: cuts for name, (cuts, used) in regions.items() if used == tagging}
            fewest = min(cuts.bjets.min if cuts.bjets else 0 for cuts in sharing.values())
            seen = Seen(events, tag_jets(events, tagging, tagger), analysis.objects, fewest)
            for region, cuts in sharing.items():
                steps = list(select(events, seen, cuts, efficiency_weight(tagging, tagger)))
                cutflows[region] = {
                    step.name: np.array([len(step.events), step.weights.sum(), np.square(step.weights).sum()])
                    for step in steps
                }
                origin = events.jet_columns[layout.origin] if layout.origin and not (region or variation) else None
                selected = steps[-1]
                found = list(entries(seen, selected.events, analysis.chain, origin if np.any(origin) else None))
                for label, factor in reweightings.items():
                    weights = selected.weights if factor is None else selected.weights * factor[selected.events]
                    filled = self._histograms(found, weights)
                    histograms |= {histogram_key(name, region=region, variation=label): filled[name] for name in filled}
        return cutflows

    def _histograms(self, found: list[tuple[str, Array, Array]], weights: Array) -> dict[str, Histogram]:
        binning = self._analysis.binning
        names = dict.fromkeys([*histogram_names(self._analysis.chain), *(name for name, _, _ in found)])
        histograms = {
            name: hist.Hist(
                hist.axis.Regular(binning.bins, 0, binning.bins * binning.width, name=name, label=LABELS[name]),
                storage=hist.storage.Weight(),
            )
            for name in names
        }
        for name, values, positions in found:
            histograms[name].fill(values.ravel(), weight=np.broadcast_to(weights.take(positions), values.shape).ravel())
        return histograms


def _branch_paths(events: ak.Array) -> dict[str, tuple[str, ...]]:
    """Where a schema has put each branch."""
    paths: dict[str, tuple[str, ...]] = {}
    form = events.layout.form
    for field in form.fields:
        paths[field.rpartition("/")[2]] = (field,)
        paths |= {f"{field}_{leaf}": (field, leaf) for leaf in form.content(field).fields}
    return paths
