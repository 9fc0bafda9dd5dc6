"""The unit of work that goes to a worker, and its checkpoint."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coffea.processor import SimpleCheckpointer, accumulate

from energypeak._arrays import keep_freed_memory
from energypeak._io.root_files import BadFile, open_root
from energypeak._io.storage import digest
from energypeak._version import VERSION
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.survey import Survey
from energypeak.processors._processor import EnergyPeakProcessor

_BATCHES_A_WORKER, _LONGEST_BATCH = 4, 8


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


def batches_of(chunks: Sequence[Chunk], workers: int) -> list[list[Chunk]]:
    """Runs of chunks that share one opening of their file, which for NanoAOD costs more than reading a chunk."""
    size = min(max(len(chunks) // (_BATCHES_A_WORKER * workers), 1), _LONGEST_BATCH)
    by_file = (list(run) for _, run in itertools.groupby(chunks, lambda chunk: chunk.file.path))
    return [run[at : at + size] for run in by_file for at in range(0, len(run), size)]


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

    def __call__(self, batch: Sequence[Chunk]) -> dict[str, Any]:
        keep_freed_memory()
        outputs, resumed = [], 0
        try:
            with ExitStack() as stack:
                file = None
                for chunk in batch:
                    output = self.checkpointer.load(chunk, self.processor) if self.checkpointer else None
                    resumed += output is not None
                    if output is None:
                        file = file or stack.enter_context(_opened(chunk.file))
                        output = self._process(chunk, file)
                    outputs.append(output)
        except BadFile as error:
            if not self.skip_bad_files:
                raise
            return {"bad": {(batch[0].file.path, error.reason)}}
        return {"datasets": {batch[0].dataset: accumulate(outputs)}, "resumed": resumed}

    def _process(self, chunk: Chunk, file: EventFile) -> dict[str, Any]:
        layout = chunk.file.layout
        output = self.processor._process(
            file.read(layout.branches, chunk.start, chunk.stop), layout, file.path, chunk.start
        )
        output["sum_of_weights"] = {file.path: output["sum_of_weights"]}
        if self.checkpointer:
            self.checkpointer.save(output, chunk, self.processor)
        return output


@contextmanager
def _opened(survey: Survey) -> Iterator[EventFile]:
    with open_root(survey.stored_at, survey.path) as file:
        yield EventFile(survey.path, survey.stored_at, file, survey.tree)
