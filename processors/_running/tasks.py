"""The tasks that go to the workers, and the reports that come back from them.

A worker writes nothing to the run's folder and relies on no other worker's disk, so it may be on any machine.
"""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from energypeak._arrays import keep_freed_memory
from energypeak._config.analysis import Analysis
from energypeak._config.sources import Source
from energypeak._io.faults import BadFile, ServerDown, retried
from energypeak.processors._formats.event_files import EventFile, open_events
from energypeak.processors._formats.format import TextFormat
from energypeak.processors._formats.survey import Survey, reopen, survey_of
from energypeak.processors._running.checkpoints import checkpoint_name
from energypeak.processors._running.chunks import Chunk, Job, Listing, chunks_of, steps_within

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, repr=False)
class Opening:
    """The first task for each file: survey it, and read it while it is open unless it is worth sharing out."""

    dataset: str
    metadata: Mapping[str, Any]
    source: Source
    role: str | None
    chunk_size: int
    most_chunks: float  # a file with more is left to batches
    finished: frozenset[str]  # the names of this file's checkpoints

    @property
    def listing(self) -> Listing:
        return self.dataset, self.source.path

    def __repr__(self) -> str:
        return self.source.path


@dataclass(frozen=True, repr=False)
class Batch:
    """A task for some chunks of one surveyed file, which share one opening of it."""

    chunks: Sequence[Chunk]
    finished: frozenset[str]  # the names of this file's checkpoints

    @property
    def listing(self) -> Listing:
        return self.chunks[0].listing

    def __repr__(self) -> str:
        return f"{self.chunks[0].file.path}, events {self.chunks[0].start} to {self.chunks[-1].stop}"


@dataclass(frozen=True)
class Surveyed:
    """A report on a file, and on whether the same task goes on to read all of its chunks."""

    listing: Listing
    file: Survey
    is_read: bool


@dataclass(frozen=True)
class ChunkDone:
    """A report of the job's output for one chunk. The output is None if the checkpoint of that name holds it."""

    dataset: str
    name: str
    output: dict[str, Any] | None


@dataclass(frozen=True)
class Skipped:
    """A report that a file is bad. It is a task's last, and voids those before it."""

    listing: Listing
    reason: str


Task: TypeAlias = Opening | Batch
Report: TypeAlias = Surveyed | ChunkDone | Skipped


class _OpenFile(ExitStack):
    """A file that is opened when it is first needed, and again after a passing fault."""

    def __init__(self, opener: Callable[[], Any]) -> None:
        super().__init__()
        self._opener = opener
        self._file: EventFile | None = None

    def apply(self, action: Callable[[EventFile], Outcome]) -> Outcome:
        return retried(partial(self._attempt, action))

    def _attempt(self, action: Callable[[EventFile], Outcome]) -> Outcome:
        if self._file is None:
            self._file = self.enter_context(self._opener())
        try:
            return action(self._file)
        except BadFile:
            self._file = None
            self.close()
            raise


@dataclass(frozen=True)
class Worker:
    """The function that does a task. It reports on each chunk as soon as that is done."""

    analysis: Analysis
    job: Job
    skip_bad_files: bool

    def __call__(self, task: Task) -> Iterator[Report]:
        keep_freed_memory()
        try:
            with _only_new_garbage_collected():
                yield from self._open(task) if isinstance(task, Opening) else self._continue(task)
        except BadFile as error:
            if isinstance(error, ServerDown) or not self.skip_bad_files:
                raise
            yield Skipped(task.listing, error.reason)

    def _open(self, task: Opening) -> Iterator[Report]:
        with _OpenFile(partial(open_events, task.source, self.analysis.input)) as file:
            analysis = self.analysis._for_dataset(task.metadata)
            survey = file.apply(lambda opened: survey_of(opened, analysis, task.role))
            _refuse_stale_steps(task.source, survey)
            steps = steps_within(survey, task.source.steps)
            chunks = chunks_of(task.dataset, task.metadata, survey, steps, task.chunk_size)
            # A text file may be a copy of another, which shows only once all have been surveyed.
            is_read = len(chunks) <= task.most_chunks and not isinstance(survey.layout.format, TextFormat)
            yield Surveyed(task.listing, survey, is_read)
            if is_read:
                yield from self._read(file, chunks, task.finished)

    def _continue(self, task: Batch) -> Iterator[Report]:
        with _OpenFile(partial(self._reopen, task.chunks[0].file)) as file:
            yield from self._read(file, task.chunks, task.finished)

    def _reopen(self, survey: Survey) -> Any:
        is_cached = survey.stored_at != survey.path
        if is_cached and not Path(survey.stored_at).is_file():  # the cache is on another worker's machine
            return open_events(Source(survey.path, survey.tree), self.analysis.input)
        return reopen(survey)

    def _read(self, file: _OpenFile, chunks: Sequence[Chunk], finished: frozenset[str]) -> Iterator[ChunkDone]:
        for chunk in chunks:
            name = checkpoint_name(chunk, self.job)
            output = None if name in finished else file.apply(partial(self._process, chunk))
            yield ChunkDone(chunk.dataset, name, output)

    def _process(self, chunk: Chunk, file: EventFile) -> dict[str, Any]:
        return self.job(file, chunk)


@contextmanager
def _only_new_garbage_collected() -> Iterator[None]:
    """Keep Python's collector away from older objects, such as those of every imported library, inside the block.

    A wide file makes so many objects that the collector would otherwise search them all, again and again.
    """
    if gc.get_freeze_count():  # the user's program, or another thread, has seen to it
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.collect()  # the next task would set this one's garbage aside with the rest
        gc.unfreeze()


def _refuse_stale_steps(source: Source, file: Survey) -> None:
    if source.listed_events not in (None, file.events):
        raise BadFile(
            source.path,
            f"has {file.events} events, and its steps were made for {source.listed_events}. "
            "Preprocess the fileset again, or remove the steps.",
        )
