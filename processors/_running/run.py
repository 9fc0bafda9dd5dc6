"""Running the processor over datasets: survey the files, process the chunks, normalise."""

import math
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset
from energypeak._config.metadata import role_warnings
from energypeak._config.sources import Source, refuse_repeated_sources
from energypeak._errors import InputError
from energypeak._io.root_files import BadFile
from energypeak._results.cutflow import Cutflow, CutRow, DatasetRecord, ReadFile, SkippedFile
from energypeak._results.spectra import Histogram, Spectra
from energypeak.processors._formats.normalisation import normalise
from energypeak.processors._formats.survey import Survey, survey_file
from energypeak.processors._processor import EnergyPeakProcessor
from energypeak.processors._running.chunks import Checkpointer, ChunkWorker, batches_of, chunks_of
from energypeak.processors._running.executors import parallel_tasks
from energypeak.processors._selection.cuts import FINITE_ROW


@dataclass(frozen=True)
class RunOptions:
    chunk_size: int
    skip_bad_files: bool
    checkpoints: Path | None
    resume: bool


@dataclass(frozen=True)
class _Surveyor:
    analysis: Analysis
    skip_bad_files: bool

    def __call__(self, item: tuple[Source, str | None]) -> dict[str, Any]:
        try:
            return {"files": {item[0].path: survey_file(item[0], self.analysis, item[1])}}
        except BadFile as error:
            if not self.skip_bad_files:
                raise
            return {"bad": {(item[0].path, error.reason)}}


def run(
    datasets: Sequence[Dataset], inputs: list[str], analysis: Analysis, executor: Any, options: RunOptions
) -> Spectra:
    refuse_repeated_sources([(item.name, Source(source.path)) for item in datasets for source in item.sources])
    items = [(source, dataset.metadata.role) for dataset in datasets for source in dataset.sources]
    surveyor = _Surveyor(analysis, options.skip_bad_files)
    surveyed, _ = executor.copy(desc="Opening", unit="file")(items, surveyor, {"files": {}, "bad": set()})
    bad: dict[str, str] = dict(surveyed["bad"])

    def good_files(dataset: Dataset) -> list[Survey]:
        return [surveyed["files"][source.path] for source in dataset.sources if source.path not in bad]

    for dataset in datasets:
        _refuse_mixtures(dataset, good_files(dataset))
    if options.checkpoints and not options.resume:
        shutil.rmtree(options.checkpoints, ignore_errors=True)
    checkpointer = Checkpointer(str(options.checkpoints.absolute())) if options.checkpoints else None
    worker = ChunkWorker(EnergyPeakProcessor(analysis), checkpointer, options.skip_bad_files)
    outputs: dict[str, Any] = {}
    pending, resumed = list(datasets), []
    while chunks := [
        c for item in pending for f in good_files(item) for c in chunks_of(item.name, f, options.chunk_size)
    ]:
        batches = batches_of(chunks, parallel_tasks(executor))
        total, _ = executor.copy(desc="Filling", unit="batch")(batches, worker, {"datasets": {}, "bad": set()})
        resumed.append(total.get("resumed", 0))
        failed = dict(sorted(total["bad"]))
        bad |= failed
        # A file that failed part-way has left events in its dataset, which is therefore added up again.
        pending = [item for item in pending if any(source.path in failed for source in item.sources)]
        outputs |= {name: out for name, out in total["datasets"].items() if all(name != p.name for p in pending)}

    histograms, records, warnings = {}, {}, []
    for dataset in datasets:
        skipped = [SkippedFile(file=s.path, reason=bad[s.path]) for s in dataset.sources if s.path in bad]
        histograms[dataset.name], records[dataset.name], notes = _finish(
            dataset, good_files(dataset), skipped, outputs.get(dataset.name, {}), analysis
        )
        warnings += [f"{dataset.name}: {note}" for note in notes]
    warnings += role_warnings(
        {item.name: item.metadata for item in datasets}, {name: records[name].role for name in records}
    )
    cutflow = Cutflow(
        settings=analysis.model_dump(mode="json"),
        inputs=inputs,
        warnings=warnings,
        datasets=records,
        resumed_chunks=resumed[0] if resumed else 0,
    )
    return Spectra(histograms, cutflow)


def _refuse_mixtures(dataset: Dataset, files: Sequence[Survey]) -> None:
    for file in files:
        if (file.layout.is_data, not file.layout.weight) != (files[0].layout.is_data, not files[0].layout.weight):
            raise InputError(
                f"{dataset.name}: only one of {files[0].path} and {file.path} is weighted simulation, "
                "so they cannot be added. Put them in separate datasets."
            )
        if file.layout.taggers[0][1].method != files[0].layout.taggers[0][1].method:
            raise InputError(
                f"{dataset.name}: {files[0].path} and {file.path} would be b-tagged in different ways. "
                "Set tagging.method, or put them in separate datasets."
            )


def _file_warnings(files: Sequence[Survey]) -> list[str]:
    notes = []
    for note in dict.fromkeys(note for file in files for note in file.warnings):
        first, *others = (file.path for file in files if note in file.warnings)
        notes.append(f"{first}{f' (like {len(others)} more)' if others else ''} {note}")
    if len(mets := {file.layout.choices()["met"] for file in files}) > 1:
        notes.append(f"its files use different MET branches ({'; '.join(sorted(mets))}). input.met can choose one.")
    identities = Counter(file.fingerprint[:3] for file in files if file.events)
    if copies := [file.path for file in files if identities[file.fingerprint[:3]] > 1]:
        notes.append(f"{copies[0]} and {copies[1]} look like copies, so events may count twice. Check the list.")
    return notes


def _finish(
    dataset: Dataset, files: Sequence[Survey], skipped: list[SkippedFile], output: Mapping[str, Any], analysis: Analysis
) -> tuple[dict[str, Histogram], DatasetRecord, list[str]]:
    is_data = files[0].layout.is_data if files else dataset.metadata.role == "data"
    norm = normalise(dataset, files, output.get("sum_of_weights", {}), is_data=is_data, skipped=len(skipped))
    luminosity = dataset.metadata.luminosity or analysis.luminosity
    to_fb = 1 / luminosity if is_data and luminosity else norm.fb_per_weight
    # Without a luminosity, simulation with a cross-section is scaled to 1/fb so that datasets still add.
    scale = norm.fb_per_weight * (luminosity or 1.0) if norm.fb_per_weight else 1.0

    def rows(cutflow: Mapping[str, Array]) -> list[CutRow]:
        return [
            CutRow(
                name=name,
                events=round(events),
                weighted=weights * scale,
                weighted_error=math.sqrt(squares) * scale,
                xsec_fb=weights * to_fb if to_fb else None,
            )
            for name, (events, weights, squares) in cutflow.items()
            if name != FINITE_ROW or non_finite
        ]

    cutflow = output.get("cutflow", {})
    non_finite = round(cutflow["all events"][0] - cutflow[FINITE_ROW][0]) if cutflow else 0
    record = DatasetRecord(
        role=dataset.metadata.role or ("data" if is_data else "signal"),
        masses=dataset.metadata.masses,
        process=dataset.metadata.process,
        variation_of=dataset.metadata.variation_of,
        luminosity=dataset.metadata.luminosity,
        normalised=is_data or norm.xsec_fb is not None,
        xsec_fb=norm.xsec_fb,
        xsec_source=norm.xsec_source,
        sum_of_weights=norm.sum_of_weights,
        sum_of_weights_source=norm.sum_source,
        non_finite_events=non_finite,
        cuts=rows(cutflow) or [CutRow(name="all events", events=0, weighted=0, weighted_error=0, xsec_fb=None)],
        regions={name: rows(region) for name, region in output.get("regions", {}).items()},
        files=[
            ReadFile(
                file=file.path, format=file.format, tree=file.tree, events=file.events, branches=file.layout.choices()
            )
            for file in files
        ],
        skipped=skipped,
    )
    notes = [f"{len(skipped)} bad file(s) skipped."] if skipped else []
    notes += norm.warnings + _file_warnings(files)
    if non_finite:
        notes.append(f"{non_finite} event(s) with NaN or infinite values were left out.")
    if reason := record.why_empty():
        notes.append(f"no event is selected: {reason}.")
    return {key: histogram * scale for key, histogram in output.get("histograms", {}).items()}, record, notes
