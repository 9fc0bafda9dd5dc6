"""The unit of work that goes to a worker, and its checkpoint."""

import bisect
import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from coffea.processor import SimpleCheckpointer, accumulate

from energypeak._arrays import keep_freed_memory
from energypeak._config.sources import Steps
from energypeak._io.faults import BadFile, ServerDown, retried
from energypeak._io.storage import digest
from energypeak._version import VERSION
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.survey import Survey, reopen

_BATCHES_A_WORKER, _LONGEST_BATCH = 4, 8


@dataclass(frozen=True)
class Chunk:
    dataset: str
    metadata: Mapping[str, Any]
    file: Survey
    start: int
    stop: int
    repeats: tuple[int, ...] | None = None  # positions of events counted elsewhere, if the dataset has any


class Job(Protocol):
    """What is done to each chunk. It travels to the workers, and returns a dict that coffea can add up."""

    @property
    def settings(self) -> object:
        """Whatever decides the output, besides the chunk. Its `repr` names the checkpoints."""

    def __call__(self, file: EventFile, chunk: Chunk) -> dict[str, Any]: ...


def spans_of(file: Survey, steps: Steps, size: int) -> Iterator[tuple[int, int]]:
    """At most `size` events each, ending with a basket where one is near. An empty file gives one chunk."""
    for first, last in steps or [(0, 0)]:
        edges = [first]
        while len(edges) == 1 or edges[-1] < last:
            stop = min(edges[-1] + size, last)
            basket = bisect.bisect_right(file.basket_edges, stop) - 1
            aligned = stop < last and basket >= 0 and file.basket_edges[basket] > edges[-1] + size // 3
            if aligned:
                stop = file.basket_edges[basket]
            elif file.layout.group:  # entries that form one event end together only where a basket does
                stop = min((edge for edge in file.basket_edges if stop <= edge < last), default=last)
            edges.append(stop)
        yield from itertools.pairwise(edges)


def chunks_of(dataset: str, metadata: Mapping[str, Any], file: Survey, steps: Steps, size: int) -> list[Chunk]:
    light = replace(file, basket_edges=())
    return [Chunk(dataset, metadata, light, start, stop) for start, stop in spans_of(file, steps, size)]


@dataclass(frozen=True, repr=False)
class Batch:
    """Chunks that share one opening of their file, which for NanoAOD costs more than reading a chunk."""

    chunks: Sequence[Chunk]

    def __repr__(self) -> str:
        return f"{self.chunks[0].file.path}, events {self.chunks[0].start} to {self.chunks[-1].stop}"


def batches_of(chunks: Sequence[Chunk], workers: int) -> list[Batch]:
    # A lone worker has nobody to share with.
    share = len(chunks) if workers == 1 else len(chunks) // (_BATCHES_A_WORKER * workers)
    size = min(max(share, 1), _LONGEST_BATCH)
    by_file = (list(run) for _, run in itertools.groupby(chunks, lambda chunk: (chunk.dataset, chunk.file.path)))
    return [Batch(run[at : at + size]) for run in by_file for at in range(0, len(run), size)]


class Checkpointer(SimpleCheckpointer):  # type: ignore[misc]
    """Names each checkpoint after everything that went into it, so that a stale one is never found."""

    def filepath(self, metadata: Chunk, processor_instance: Job) -> str:
        name = digest(VERSION, type(processor_instance).__name__, processor_instance.settings, metadata)
        return str(Path(self.checkpoint_dir, f"{name}.coffea"))


@dataclass(frozen=True)
class ChunkWorker:
    """Returns {"datasets": {name: output}, "bad": {((dataset, file), reason)}}, which coffea adds up."""

    job: Job
    checkpointer: Checkpointer | None
    skip_bad_files: bool

    def __call__(self, batch: Batch) -> dict[str, Any]:
        keep_freed_memory()
        first, done = batch.chunks[0], list[tuple[dict[str, Any], bool]]()
        try:
            retried(lambda: self._continue(batch, done))
        except BadFile as error:
            if isinstance(error, ServerDown) or not self.skip_bad_files:
                raise
            return {"bad": {((first.dataset, first.file.path), error.reason)}}
        outputs, resumed = zip(*done, strict=True)
        return {"datasets": {first.dataset: accumulate(outputs)}, "resumed": sum(resumed)}

    def _continue(self, batch: Batch, done: list[tuple[dict[str, Any], bool]]) -> None:
        """Add to `done` the output of each chunk that it lacks, and whether that came from a checkpoint."""
        with ExitStack() as stack:
            file = None
            for chunk in batch.chunks[len(done) :]:
                if self.checkpointer and (output := self.checkpointer.load(chunk, self.job)) is not None:
                    done.append((output, True))
                else:
                    file = file or stack.enter_context(reopen(chunk.file))
                    done.append((self._process(chunk, file), False))

    def _process(self, chunk: Chunk, file: EventFile) -> dict[str, Any]:
        output = self.job(file, chunk)
        if self.checkpointer:
            self.checkpointer.save(output, chunk, self.job)
        return output
