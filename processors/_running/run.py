"""Running the processor over datasets: survey the files, fill from their chunks, normalise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset
from energypeak._config.metadata import completed, role_warnings
from energypeak._errors import InputError
from energypeak._results.cutflow import Cutflow
from energypeak._results.names import label
from energypeak._results.spectra import Spectra
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._processor import EnergyPeakProcessor
from energypeak.processors._running.chunks import Chunk
from energypeak.processors._running.gathering import Gathered, Gathering, RunOptions
from energypeak.processors._running.luminosity import luminosity_warnings, own_luminosities
from energypeak.processors._running.records import finish, role_of
from energypeak.processors._running.repeats import (
    REPEATS_ROW,
    copy_warnings,
    identities,
    repeat_warnings,
    repeated_entries,
    run_range,
)


@dataclass(frozen=True)
class _Filling:
    """The job of `fill`. For collision data it also returns what identifies each selected event."""

    processor: EnergyPeakProcessor
    settings: object

    def __call__(self, file: EventFile, chunk: Chunk) -> dict[str, Any]:
        layout = chunk.file.layout
        cuts = {}
        if chunk.repeats is not None:
            cuts[REPEATS_ROW] = ~np.isin(np.arange(chunk.stop - chunk.start), chunk.repeats)
        output = self.processor._process_chunk(file, layout, chunk.start, chunk.stop, chunk.metadata, cuts)
        output["sum_of_weights"] = {file.path: output["sum_of_weights"]}
        selected = output.pop("selected", None)
        if selected is not None:
            output["identities"] = identities(file, chunk, selected)
        return output


def run(datasets: Sequence[Dataset], inputs: list[str], analysis: Analysis, options: RunOptions) -> Spectra:
    """The spectra of these datasets. `inputs` are the names by which the user gave them, for the record."""
    job = _Filling(EnergyPeakProcessor(analysis), analysis._filling())
    gathering = Gathering(analysis, options, job)
    gathered = gathering.open(datasets)
    _refuse_mixtures(gathered)
    gathering.read_the_rest(gathered)
    runs = _count_collisions_once([item for item in gathered if role_of(item) == "data"], gathering)
    _point_out_copies(gathered)

    metadata = {dataset.name: dataset.metadata for dataset in datasets}
    luminosities = own_luminosities(metadata, runs, analysis.luminosity)
    histograms = {}
    records = {}
    warnings = []
    for item in gathered:
        name = item.dataset.name
        histograms[name], records[name], notes = finish(item, analysis, luminosities[name], runs.get(name))
        warnings += [f"{label(name, {})}: {note}" for note in notes]
    warnings += role_warnings(metadata, {name: record.role for name, record in records.items()})
    settings = analysis.model_dump(mode="json")
    cutflow = Cutflow(settings=settings, inputs=inputs, datasets=records, resumed_chunks=gathering.resumed_chunks)
    warnings += luminosity_warnings(cutflow, metadata)
    return Spectra(histograms, cutflow.model_copy(update={"warnings": warnings}))


def _count_collisions_once(data: Sequence[Gathered], gathering: Gathering) -> dict[str, tuple[int, int] | None]:
    """Fill again, without them, each dataset that repeats selected events. Returns each dataset's range of runs."""
    found = [(item, item.output.get("identities", [])) for item in data]
    while True:  # once more only if a file has failed meanwhile
        repeats = repeated_entries(found)
        changed = [item for item in data if item.repeats != repeats.get(item.dataset.name, {})]
        if not changed:
            break
        for item in changed:
            item.repeats = repeats.get(item.dataset.name, {})
        gathering.read_again(changed)
    for item, warning in repeat_warnings(found):
        item.warnings.append(warning)
    return {item.dataset.name: run_range(parts) for item, parts in found}


def _point_out_copies(gathered: Sequence[Gathered]) -> None:
    """Warn of files that look like copies, among datasets whose events are added together."""
    added: dict[object, list[Gathered]] = {}
    for item in gathered:
        given = item.dataset.metadata
        role = role_of(item)
        stands_alone = given.variation_of or (role == "signal" and not given.process)
        process = given.process if role == "signal" else None
        added.setdefault(item.dataset.name if stands_alone else (role, process), []).append(item)
    for group in added.values():
        for item, warning in copy_warnings(group):
            item.warnings.append(warning)


def _refuse_mixtures(gathered: Sequence[Gathered]) -> None:
    """The files of one dataset must be weighted and tagged alike."""
    for item in gathered:
        name = item.dataset.name
        files = item.telling_files
        for file in files:
            if (file.layout.is_data, not file.layout.weight) != (files[0].layout.is_data, not files[0].layout.weight):
                raise InputError(
                    f"{name}: only one of {files[0].path} and {file.path} is weighted simulation, "
                    "so they cannot be added. Put them in separate datasets."
                )
            if len({tagger.method for one in (files[0], file) for _, tagger in one.layout.taggers[:1]}) > 1:
                raise InputError(
                    f"{name}: {files[0].path} and {file.path} would be b-tagged in different ways. "
                    "Set tagging.method, or put them in separate datasets."
                )
    # Only now is it known which of the datasets without a role are collision data.
    completed(
        {item.dataset.name: item.dataset.metadata.model_copy(update={"role": role_of(item)}) for item in gathered}
    )
