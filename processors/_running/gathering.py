"""Any job over the chunks of datasets. Each file is surveyed, and then counts whole or not at all.

A first round of tasks opens every file, and reads it in the same opening. Only a file that is worth sharing between
workers is left to a second round, in batches of chunks.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from coffea.processor import accumulate

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset
from energypeak._config.sources import Source, Steps, refuse_repeated_sources
from energypeak._io.faults import retried
from energypeak._io.root_files import first_bytes
from energypeak._io.urls import is_url
from energypeak._results.cutflow import SkippedFile
from energypeak.processors._formats.format import TextFormat
from energypeak.processors._formats.survey import Survey
from energypeak.processors._running.checkpoints import Checkpoints, Finished
from energypeak.processors._running.chunks import Chunk, Job, Listing, chunks_of, steps_within
from energypeak.processors._running.executors import LocalWorkers, Workers
from energypeak.processors._running.tasks import Batch, ChunkDone, Opening, Report, Skipped, Surveyed, Task, Worker

_TASKS_A_WORKER = 4  # with fewer, some workers would idle at the end
_LONGEST_BATCH = 8  # chunks
_LONGEST_WHOLE_FILE = 20  # chunks, if there are files enough to keep every worker busy


@dataclass(frozen=True)
class RunOptions:
    """How a job is run. None of this changes its output, unless a file is bad."""

    workers: Workers
    chunk_size: int
    skip_bad_files: bool
    checkpoints: Path | None


@dataclass
class Gathered:
    """What is known about a dataset: its good files, the entries to read of each, and the job's output."""

    dataset: Dataset
    files: list[Survey] = field(default_factory=list)
    steps: dict[str, Steps] = field(default_factory=dict)
    skipped: list[SkippedFile] = field(default_factory=list)
    output: dict[str, Any] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)  # the paths of the files that are in the output
    warnings: list[str] = field(default_factory=list)
    # By file, the entries that are counted elsewhere, in rising order.
    repeats: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @property
    def telling_files(self) -> list[Survey]:
        """The files that have events, if any has. In some formats, only the events tell data from simulation."""
        return [file for file in self.files if file.events] or self.files

    def events_read(self, file: Survey) -> int:
        return sum(stop - start for start, stop in self.steps[file.path])

    def unread_chunks(self, size: int) -> Iterator[Chunk]:
        metadata = _metadata_of(self.dataset)
        for file in self.files:
            if file.path not in self.read:
                chunks = chunks_of(self.dataset.name, metadata, file, self.steps[file.path], size)
                yield from map(self._with_repeats, chunks) if self.repeats else chunks

    def _with_repeats(self, chunk: Chunk) -> Chunk:
        entries = self.repeats.get(chunk.file.path, ())
        inside = entries[bisect.bisect_left(entries, chunk.start) : bisect.bisect_left(entries, chunk.stop)]
        return replace(chunk, repeats=tuple(entry - chunk.start for entry in inside))

    def take_surveys(self, reports: Mapping[Listing, Surveyed]) -> None:
        """Add its files among these, in the order of the fileset."""
        originals: dict[object, str] = {}
        for source in self.dataset.sources:
            report = reports.get((self.dataset.name, source.path))
            if report is None:
                continue
            file = report.file
            # A text file is known by a checksum of its content, compressed or not, so its copies are certain.
            if isinstance(file.layout.format, TextFormat) and source.steps is None:
                original = originals.setdefault(file.fingerprint[:3], file.path)
                if original != file.path:
                    self.warnings.append(f"{file.path} and {original} are copies, so only the latter is read.")
                    continue
            self.files.append(file)
            self.steps[file.path] = steps_within(file, source.steps)
            if report.is_read:
                self.read.add(file.path)

    def skip(self, bad: Mapping[Listing, str]) -> bool:
        """Drop its files among these, and say whether there were any."""
        paths = [source.path for source in self.dataset.sources if (self.dataset.name, source.path) in bad]
        self.skipped += [SkippedFile(file=path, reason=bad[self.dataset.name, path]) for path in paths]
        self.files = [file for file in self.files if (self.dataset.name, file.path) not in bad]
        return bool(paths)


def _metadata_of(dataset: Dataset) -> dict[str, Any]:
    given = dataset.metadata
    known = given.model_dump(exclude_none=True, exclude=set(given.others))
    return known | given.others | {"dataset": dataset.name}


def gather(datasets: Sequence[Dataset], analysis: Analysis, options: RunOptions, job: Job) -> list[Gathered]:
    """Survey the files, and add up the job's output for each dataset."""
    gathering = Gathering(analysis, options, job)
    gathered = gathering.open(datasets)
    gathering.read_the_rest(gathered)
    return gathered


class Gathering:
    """One job's run over datasets, for a caller that has to act between its rounds."""

    def __init__(self, analysis: Analysis, options: RunOptions, job: Job) -> None:
        self._options = options
        self._worker = Worker(analysis, job, options.skip_bad_files)
        self._checkpoints = Checkpoints(options.checkpoints) if options.checkpoints else None
        self._finished = self._finished_so_far()
        self.resumed_chunks = 0  # those that an earlier run had finished

    def open(self, datasets: Sequence[Dataset]) -> list[Gathered]:
        """Survey every file, and read those that need no sharing out."""
        listed = [(dataset.name, source) for dataset in datasets for source in dataset.sources]
        refuse_repeated_sources([(name, replace(source, content=None)) for name, source in listed])
        self._refuse_missing_files(source for _, source in listed)
        most_chunks = self._longest_whole_file(len(listed))
        by_dataset = [self._openings(dataset, most_chunks) for dataset in datasets]
        # The datasets take turns, so that a setting which does not suit the last one is found out early.
        tasks = [task for turn in itertools.zip_longest(*by_dataset) for task in turn if task]
        total = self._run(tasks, "file")
        self.resumed_chunks += total.get("resumed", 0)
        surveys = {report.listing: report for report in total.get("surveys", [])}
        gathered = [Gathered(dataset) for dataset in datasets]
        for item in gathered:
            item.skip(dict(total.get("bad", ())))
            item.take_surveys(surveys)
            item.output = total.get("datasets", {}).get(item.dataset.name, {})
        return gathered

    def read_the_rest(self, gathered: Sequence[Gathered]) -> None:
        """Complete each dataset's output with the files that `open` left."""
        resumed, spoilt = self._read_batches(gathered)
        self.resumed_chunks += resumed
        self.read_again(spoilt)

    def read_again(self, gathered: Sequence[Gathered]) -> None:
        """Make each dataset's output afresh. Chunks that are unchanged come from this run's checkpoints."""
        while gathered:
            self._finished = self._finished_so_far()
            for item in gathered:
                item.output = {}
                item.read = set()
            _, gathered = self._read_batches(gathered)

    def _read_batches(self, gathered: Sequence[Gathered]) -> tuple[int, list[Gathered]]:
        """Returns how many chunks had checkpoints, and the datasets in which a bad file may have left events."""
        chunks = [chunk for item in gathered for chunk in item.unread_chunks(self._options.chunk_size)]
        total = self._run(self._batches(chunks), "batch")
        for item in gathered:
            item.output = accumulate([total.get("datasets", {}).get(item.dataset.name)], item.output)
            item.read = {file.path for file in item.files}
        bad = dict(sorted(total.get("bad", ())))
        return total.get("resumed", 0), [item for item in gathered if item.skip(bad)]

    def _run(self, tasks: Sequence[Task], unit: str) -> dict[str, Any]:
        return self._options.workers.add_up(self._worker, partial(_collect, self._checkpoints), tasks, unit)

    def _finished_so_far(self) -> Finished:
        return self._checkpoints.finished() if self._checkpoints else Finished([])

    def _refuse_missing_files(self, sources: Iterable[Source]) -> None:
        """A mistyped path should stop the run now, and not once the files before it have been read."""
        if isinstance(self._options.workers, LocalWorkers) and not self._options.skip_bad_files:
            for source in sources:
                if not is_url(source.path):
                    retried(partial(first_bytes, source.path))

    def _longest_whole_file(self, files: int) -> float:
        workers = self._options.workers.parallel_tasks
        if workers == 1:  # a lone worker has nobody to share with
            return math.inf
        return _LONGEST_WHOLE_FILE if files >= _TASKS_A_WORKER * workers else 1

    def _openings(self, dataset: Dataset, most_chunks: float) -> Iterator[Opening]:
        metadata = _metadata_of(dataset)
        for source in dataset.sources:
            yield Opening(
                dataset=dataset.name,
                metadata=metadata,
                source=source,
                role=dataset.metadata.presumed_role,
                chunk_size=self._options.chunk_size,
                most_chunks=most_chunks,
                finished=self._finished.of((dataset.name, source.path)),
            )

    def _batches(self, chunks: Sequence[Chunk]) -> list[Batch]:
        workers = self._options.workers.parallel_tasks
        share = len(chunks) if workers == 1 else len(chunks) // (_TASKS_A_WORKER * workers)
        size = min(max(share, 1), _LONGEST_BATCH)
        batches = []
        for listing, group in itertools.groupby(chunks, lambda chunk: chunk.listing):
            of_file = list(group)
            finished = self._finished.of(listing)
            batches += [Batch(of_file[first : first + size], finished) for first in range(0, len(of_file), size)]
        return batches


def _collect(checkpoints: Checkpoints | None, reports: Iterable[Report]) -> dict[str, Any]:
    """One task's reports as a dict that coffea can add up. Each chunk's checkpoint is saved or loaded on the way."""
    total: dict[str, Any] = {"surveys": [], "datasets": {}, "resumed": 0}
    for report in reports:
        if isinstance(report, Skipped):
            total = {"bad": {(report.listing, report.reason)}}
        elif isinstance(report, Surveyed):
            total["surveys"].append(report)
        else:
            output = _kept_output(checkpoints, report)
            earlier = total["datasets"].get(report.dataset)
            total["datasets"][report.dataset] = output if earlier is None else accumulate([output], earlier)
            total["resumed"] += report.output is None
    return total


def _kept_output(checkpoints: Checkpoints | None, report: ChunkDone) -> dict[str, Any] | None:
    if checkpoints is None:
        return report.output
    if report.output is None:
        return checkpoints.load(report.name)
    checkpoints.save(report.name, report.output)
    return report.output
