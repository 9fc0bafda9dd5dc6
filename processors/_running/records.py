"""The last step for each dataset, which turns its summed output into scaled histograms, a record and warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.foreign_keys import stated_events
from energypeak._config.metadata import Role, without_effect
from energypeak._results.cutflow import DEFAULT_LUMINOSITY, CutRow, DatasetRecord, ReadFile
from energypeak._results.spectra import Histogram
from energypeak.processors._formats.normalisation import Normalisation, normalise
from energypeak.processors._formats.survey import Survey
from energypeak.processors._running.gathering import Gathered
from energypeak.processors._selection.cuts import FINITE_ROW
from energypeak.processors._selection.outputs import finished, scaled_histograms


def role_of(item: Gathered) -> Role:
    """The role that the fileset gives a dataset, or else the one that its files suggest."""
    files = item.telling_files
    return item.dataset.metadata.role or ("data" if files and files[0].layout.is_data else "signal")


def finish(
    item: Gathered, analysis: Analysis, own_luminosity: float | None, runs: tuple[int, int] | None
) -> tuple[dict[str, Histogram], DatasetRecord, list[str]]:
    """The dataset's histograms, its record and its warnings. `runs` are the first and the last of collision data."""
    metadata = item.dataset.metadata
    output = item.output
    role = role_of(item)
    norm = _normalisation(item)
    luminosity = own_luminosity or analysis.luminosity
    to_fb = 1 / luminosity if role == "data" and luminosity else norm.fb_per_weight
    # Without a luminosity, simulation with a cross-section is scaled to 1/fb so that datasets still add.
    scale = norm.fb_per_weight * (luminosity or DEFAULT_LUMINOSITY) if norm.fb_per_weight else 1.0
    cutflow = output.get("cutflow", {})
    non_finite = _non_finite_events(cutflow)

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

    record = DatasetRecord(
        role=role,
        masses=metadata.masses,
        process=metadata.process,
        variation_of=metadata.variation_of,
        luminosity=own_luminosity if role == "data" or norm.xsec_fb else None,
        runs=runs,
        normalised=role == "data" or norm.xsec_fb is not None,
        xsec_fb=norm.xsec_fb,
        xsec_source=norm.xsec_source,
        sum_of_weights=norm.sum_of_weights,
        sum_of_weights_source=norm.sum_source,
        non_finite_events=non_finite,
        cuts=rows(cutflow) or [CutRow(name="all events", events=0, weighted=0, weighted_error=0, xsec_fb=None)],
        regions={name: rows(region) for name, region in output.get("regions", {}).items()},
        files=[_read_file(item, file) for file in item.files],
        skipped=item.skipped,
    )
    causes = [file.lacks for file in item.files if file.events]
    if record.why_empty() and causes and all(causes):  # no cut is to blame
        record = record.model_copy(update={"lacks": causes[0]})
    return scaled_histograms(output, scale), record, _warnings(item, record, norm, analysis)


def _non_finite_events(cutflow: Mapping[str, Array]) -> int:
    if not cutflow:
        return 0
    events_left = [events for events, _, _ in cutflow.values()]
    row = list(cutflow).index(FINITE_ROW)
    return round(float(events_left[row - 1] - events_left[row]))


def _warnings(item: Gathered, record: DatasetRecord, norm: Normalisation, analysis: Analysis) -> list[str]:
    notes = [f"{len(item.skipped)} bad file(s) skipped."] if item.skipped else []
    if record.non_finite_events:
        notes.append(f"{record.non_finite_events} event(s) with NaN or infinite values were left out.")
    reason = record.why_empty()
    if reason:
        notes.append(f"no event is selected: {record.lacks or reason + '.'}")
    notes += [*norm.warnings, *item.warnings, *_file_warnings(item.files), *finished(item.output)]
    if record.cuts[0].events:
        metadata = item.dataset.metadata
        if any("sum_of_weights" in note for note in norm.warnings):  # one warning about a key is enough
            metadata = metadata.model_copy(update={"sum_of_weights": None})
        has_hook = analysis.input.prepare is not None
        notes += without_effect(metadata, record.role, scaled=bool(norm.xsec_fb), has_hook=has_hook)
    return notes


def _normalisation(item: Gathered) -> Normalisation:
    """That of the dataset's files, reduced to the share of their events that its steps take in."""
    sums = item.output.get("sum_of_weights", {})
    is_data = role_of(item) == "data"
    norm = normalise(item.dataset, item.files, sums, is_data=is_data, skipped=len(item.skipped))
    read = sum(map(item.events_read, item.files))
    held = sum(file.events for file in item.files)
    partly = f"its steps take in {read} of the {held} events in its files"
    if read < held and is_data:
        norm.warnings.append(f"{partly}: the luminosity no longer holds.")
    elif 0 < read < held and not math.isclose(norm.sum_of_weights, sum(sums.values())):
        norm.sum_of_weights *= read / held
        norm.warnings.append(f"{partly}, so that share of the sum of weights from {norm.sum_source} is used.")
    for key, stated in stated_events(item.dataset.metadata.others):
        if stated > held > 0 and norm.xsec_fb and norm.sum_source == "the events":
            norm.warnings.append(
                f"its {key} is {stated:.0f}, but its files hold {held} events, and the sum of weights is theirs. "
                "That is right for some of a sample's files; for a skim, give sum_of_weights."
            )
    return norm


def _read_file(item: Gathered, file: Survey) -> ReadFile:
    return ReadFile(
        file=file.path,
        format=file.format,
        tree=file.tree,
        events=item.events_read(file),
        branches=file.layout.choices() | dict(sorted(item.output.get("branches", {}).get(file.path, ()))),
    )


def _file_warnings(files: Sequence[Survey]) -> Iterator[str]:
    for note in dict.fromkeys(note for file in files for note in file.warnings):
        first, *others = (file.path for file in files if note in file.warnings)
        yield f"{first}{f' (like {len(others)} more)' if others else ''} {note}"
    mets = {file.layout.choices()["met"] for file in files}
    if len(mets) > 1:
        yield f"its files use different MET branches ({'; '.join(sorted(mets))}). input.met can choose one."
