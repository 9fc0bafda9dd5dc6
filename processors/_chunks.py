"""The unit of work that goes to a worker, and its checkpoint."""

import bisect
import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coffea.processor import SimpleCheckpointer

from energypeak._root_io import BadFile, open_root
from energypeak._storage import digest
from energypeak._version import VERSION
from energypeak.processors._event_files import EventFile
from energypeak.processors._processor import EnergyPeakProcessor
from energypeak.processors._survey import Survey


@dataclass(frozen=True)
class Chunk:
    dataset: str
    file: Survey
    start: int
    stop: int


def chunks_of(dataset: str, file: Survey, size: int) -> list[Chunk]:
    """At most `size` events each, ending with a basket where one is near. An empty file gives one chunk."""
    edges = [0]
    while len(edges) == 1 or edges[-1] < file.events:
        stop = min(edges[-1] + size, file.events)
        basket = bisect.bisect_right(file.basket_edges, stop) - 1
        aligned = stop < file.events and basket >= 0 and file.basket_edges[basket] > edges[-1] + size // 3
        edges.append(file.basket_edges[basket] if aligned else stop)
    light = replace(file, basket_edges=())
    return [Chunk(dataset, light, start, stop) for start, stop in itertools.pairwise(edges)]


class Checkpointer(SimpleCheckpointer):  # type: ignore[misc]
    """Names each checkpoint after everything that went into it, so that a stale one is never found."""

    def filepath(self, metadata: Chunk, processor_instance: EnergyPeakProcessor) -> str:
        settings = processor_instance._analysis.model_dump_json(exclude={"fits", "edge", "background"})
        return str(Path(self.checkpoint_dir, f"{digest(VERSION, settings, metadata)}.coffea"))


@dataclass(frozen=True)
class ChunkWorker:
    """Returns {"datasets": {name: output}, "bad": {(file, reason)}}, which coffea adds up."""

    processor: EnergyPeakProcessor
    checkpointer: Checkpointer | None
    skip_bad_files: bool

    def __call__(self, chunk: Chunk) -> dict[str, Any]:
        output = self.checkpointer.load(chunk, self.processor) if self.checkpointer else None
        if output is not None:
            return {"datasets": {chunk.dataset: output}, "resumed": 1}
        try:
            output = self._process(chunk)
        except BadFile as error:
            if not self.skip_bad_files:
                raise
            return {"bad": {(chunk.file.path, error.reason)}}
        if self.checkpointer:
            self.checkpointer.save(output, chunk, self.processor)
        return {"datasets": {chunk.dataset: output}}

    def _process(self, chunk: Chunk) -> dict[str, Any]:
        survey = chunk.file
        with open_root(survey.stored_at, survey.path) as file:
            events = EventFile(survey.path, survey.stored_at, file, survey.tree)
            columns = events.read(survey.layout.branches, chunk.start, chunk.stop)
        output = self.processor._process(columns, survey.layout, survey.path, chunk.start)
        return output | {"sum_of_weights": {survey.path: output["sum_of_weights"]}}
