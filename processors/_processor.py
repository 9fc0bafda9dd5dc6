"""The coffea processor."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import ProcessorABC

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.arguments import Kind, check_types
from energypeak._io.storage import PathLike
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.layout import HOOK_PARTS, Layout, resolve_layout
from energypeak.processors._selection.chunk import ChunkEvents
from energypeak.processors._selection.filling import Filling
from energypeak.processors._selection.outputs import chunk_output, scaled_histograms
from energypeak.processors._selection.sources import ChunkSource, FileSource, RunnerSource

_NANOEVENTS = Kind(
    "coffea NanoEvents, in eager or virtual mode",
    lambda value: isinstance(value, ak.Array) and value.ndim == 1 and bool(value.fields),
)


class EnergyPeakProcessor(ProcessorABC):  # type: ignore[misc]
    """Merges, tags and selects, and fills the histograms of an analysis.

    It takes events in coffea's `BaseSchema` (any file) or `NanoAODSchema`. A subclass may mask or correct their
    collections before it calls `process`. That returns for each dataset

    - `histograms`: `hist.Hist` objects by name, filled with the events' own weights;
    - `cutflow`: for each cut, an array of the events left, their Σw and their Σw²;
    - `regions`: such a cutflow for each control region;
    - `sum_of_weights`: the generator weights of all events read;
    - `warnings`: a set of texts.

    `energypeak.fill` runs it and also scales to cross-section and luminosity.
    """

    def __init__(self, analysis: PathLike | Analysis) -> None:
        self._analysis = Analysis.load(analysis)

    def process(self, events: ak.Array) -> dict[str, Any]:
        check_types(events=(events, _NANOEVENTS))
        source = RunnerSource(events)
        role, supplied = source.metadata.get("role"), HOOK_PARTS if self._analysis.input.prepare else ()
        layout = resolve_layout(
            source.branches, self._analysis._for_dataset(source.metadata), role, source.path, supplied
        )
        output, _ = self._filled(source, layout, {})
        output["histograms"] = scaled_histograms(output, 1.0)
        output["warnings"] = {*output.get("warnings", ()), *(f"{source.path} {text}" for text in layout.warnings)}
        return {source.metadata.get("dataset", "events"): output}

    def postprocess(self, accumulator: dict[str, Any]) -> dict[str, Any]:
        return accumulator

    def _process_chunk(
        self,
        file: EventFile,
        layout: Layout,
        start: int,
        stop: int,
        metadata: Mapping[str, Any],
        cuts: Mapping[str, Array] | None = None,
    ) -> dict[str, Any]:
        """`cuts` are further rows of the cutflow. For data, `selected` lists the events that pass in any region."""
        output, selected = self._filled(FileSource(file, start, stop, metadata), layout, cuts or {})
        return output | ({"selected": selected} if layout.is_data else {})

    def _filled(self, source: ChunkSource, layout: Layout, cuts: Mapping[str, Array]) -> tuple[dict[str, Any], Array]:
        if self._analysis.input.prepare and not source.events:  # few hooks are written with empty files in mind
            return {"histograms": {}, "cutflow": {}, "regions": {}, "sum_of_weights": 0.0}, np.zeros(0, dtype=np.intp)
        chunk = ChunkEvents(source, layout, self._analysis, cuts)
        filling = Filling(chunk, self._analysis)
        return chunk_output(chunk, filling, self._analysis, source.path), np.flatnonzero(filling.selected)
