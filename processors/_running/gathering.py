"""Any job over the chunks of datasets: each file is surveyed, and then counts whole or not at all."""

import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset
from energypeak._config.sources import Source, Steps, refuse_repeated_sources
from energypeak._io.faults import BadFile, ServerDown, retried
from energypeak._results.cutflow import SkippedFile
from energypeak.processors._formats.format import TextFormat
from energypeak.processors._formats.survey import Survey, survey_file
from energypeak.processors._running.chunks import Checkpointer, Chunk, ChunkWorker, Job, batches_of, chunks_of
from energypeak.processors._running.executors import Workers

Listing: TypeAlias = tuple[str, str]  # a dataset, and the path of a file in it


@dataclass(frozen=True)
class RunOptions:
    workers: Workers
    chunk_size: int
    skip_bad_files: bool
    checkpoints: Path | None


@dataclass(frozen=True, repr=False)
class _Listed:
    dataset: str
    source: Source
    role: str | None

    def __repr__(self) -> str:
        return self.source.path


@dataclass(frozen=True)
class _Surveyor:
    analysis: Analysis
    skip_bad_files: bool

    def __call__(self, item: _Listed) -> dict[str, Any]:
        source = item.source
        try:
            file = retried(lambda: survey_file(source, self.analysis, item.role))
            if source.listed_events not in (None, file.events):
                raise BadFile(
                    source.path,
                    f"has {file.events} events, and its steps were made for {source.listed_events}. "
                    "Preprocess the fileset again, or remove the steps.",
                )
        except BadFile as error:
            if isinstance(error, ServerDown) or not self.skip_bad_files:
                raise
            return {"bad": {((item.dataset, source.path), error.reason)}}
        return {"files": {(item.dataset, source.path): file}}


@dataclass
class Gathered:
    """What is known about a dataset: its good files, the entries to read of each, and the job's output."""

    dataset: Dataset
    files: list[Survey] = field(default_factory=list)
    steps: dict[str, Steps] = field(default_factory=dict)
    skipped: list[SkippedFile] = field(default_factory=list)
    output: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # By file, the entries that are counted elsewhere, in rising order.
    repeats: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def events_read(self, file: Survey) -> int:
        return sum(stop - start for start, stop in self.steps[file.path])

    def chunks(self, size: int) -> Iterator[Chunk]:
        given = self.dataset.metadata
        metadata = given.model_dump(exclude_none=True, exclude=set(given.others)) | given.others
        metadata["dataset"] = self.dataset.name
        for file in self.files:
            entries = self.repeats.get(file.path, ())
            for chunk in chunks_of(self.dataset.name, metadata, file, self.steps[file.path], size):
                inside = entries[bisect.bisect_left(entries, chunk.start) : bisect.bisect_left(entries, chunk.stop)]
                yield replace(chunk, repeats=tuple(at - chunk.start for at in inside)) if self.repeats else chunk

    def skip(self, bad: Mapping[Listing, str]) -> bool:
        """Drop its files among these, and say whether there were any."""
        paths = [source.path for source in self.dataset.sources if (self.dataset.name, source.path) in bad]
        self.skipped += [SkippedFile(file=path, reason=bad[self.dataset.name, path]) for path in paths]
        self.files = [file for file in self.files if (self.dataset.name, file.path) not in bad]
        return bool(paths)


def gather(datasets: Sequence[Dataset], analysis: Analysis, options: RunOptions, job: Job) -> list[Gathered]:
    """Survey the files, and add up the job's output for each dataset."""
    gathered = surveyed(datasets, analysis, options)
    process(gathered, options, job)
    return gathered


def surveyed(datasets: Sequence[Dataset], analysis: Analysis, options: RunOptions) -> list[Gathered]:
    items = [_Listed(item.name, source, item.metadata.presumed_role) for item in datasets for source in item.sources]
    refuse_repeated_sources([(item.dataset, replace(item.source, content=None)) for item in items])
    surveyor = _Surveyor(analysis, options.skip_bad_files)
    found = options.workers.add_up(surveyor, items, {"files": {}, "bad": set()}, "Opening", "file")
    gathered = [Gathered(dataset) for dataset in datasets]
    for item in gathered:
        item.skip(dict(found["bad"]))
        texts: dict[object, str] = {}
        for source in item.dataset.sources:
            if not (file := found["files"].get((item.dataset.name, source.path))):
                continue
            # A text file is known by a checksum of its content, compressed or not, so its copies are certain.
            known = isinstance(file.layout.format, TextFormat) and source.steps is None
            if known and (original := texts.setdefault(file.fingerprint[:3], file.path)) != file.path:
                item.warnings.append(f"{file.path} and {original} are copies, so only the latter is read.")
                continue
            steps = ((0, file.events),) if source.steps is None else source.steps
            item.files.append(file)
            item.steps[file.path] = tuple(
                (start, min(stop, file.events)) for start, stop in steps if start < file.events
            )
    return gathered


def process(gathered: Sequence[Gathered], options: RunOptions, job: Job) -> int:
    """Set each dataset's `output`. Returns the number of chunks that an earlier run had finished."""
    checkpointer = Checkpointer(str(options.checkpoints.absolute())) if options.checkpoints else None
    worker, resumed = ChunkWorker(job, checkpointer, options.skip_bad_files), []
    while gathered:
        chunks = [chunk for item in gathered for chunk in item.chunks(options.chunk_size)]
        batches = batches_of(chunks, options.workers.parallel_tasks)
        total = options.workers.add_up(worker, batches, {"datasets": {}, "bad": set()}, "Filling", "batch")
        resumed.append(total.get("resumed", 0))
        for item in gathered:
            item.output = total["datasets"].get(item.dataset.name, {})
        # A file that failed part-way has left events in its dataset, which is therefore added up again.
        gathered = [item for item in gathered if item.skip(dict(sorted(total["bad"])))]
    return int(resumed[0]) if resumed else 0
