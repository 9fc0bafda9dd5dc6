"""Whatever was given as spectra → `Spectra` that suit the analysis."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, cast

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import INPUTS, NONE, PATH, Kind, check_types, instance_of
from energypeak._config.fileset import Dataset, Inputs, input_names, is_fileset, load_datasets
from energypeak._config.metadata import Metadata
from energypeak._config.validation import differences
from energypeak._errors import InputError
from energypeak._io.coffea_output import is_coffea_file, load_output
from energypeak._io.faults import BadFile
from energypeak._io.root_files import contents, histograms_among, open_root
from energypeak._io.storage import PathLike
from energypeak._io.urls import is_url
from energypeak._results.calibration import Calibration
from energypeak._results.spectra import RECORD_KEY, Histogram, Spectra
from energypeak._workflow.listed_energies import energy_list_in, spectra_of_list
from energypeak._workflow.user_histograms import from_files, from_objects, holds_histogram_objects

SpectraLike: TypeAlias = "Spectra | Histogram | Inputs"

_SPECTRA = (
    instance_of(Spectra, "what fill returns")
    | Kind("a histogram, or a coffea output that holds some", holds_histogram_objects)
    | INPUTS
)


def as_spectra(given: SpectraLike, analysis: Analysis) -> Spectra:
    check_types(spectra=(given, _SPECTRA))
    if isinstance(given, Spectra):
        spectra = given
    elif holds_histogram_objects(given):
        spectra = from_objects(given, analysis)
    elif listed := energy_list_in(given):
        spectra = spectra_of_list(listed, analysis)
    else:
        spectra = _from_paths(cast(Inputs, given), analysis)
    if spectra.cutflow.filled and (
        changed := _changed_filling(analysis, Analysis.model_validate(spectra.cutflow.settings))
    ):
        source = input_names(given)[0] if isinstance(given, str | os.PathLike) else "These spectra"
        raise InputError(
            f"{source}: filled with other settings ({changed}). Fill again, or use the settings that filled them."
        )
    return spectra


def _from_paths(given: Inputs, analysis: Analysis) -> Spectra:
    datasets, names = load_datasets(given), input_names(given)
    if isinstance(given, Mapping) or is_fileset(names[0]):
        return from_files(datasets, names, analysis)
    sources = datasets[0].sources
    if all(source.content for source in sources):
        return from_files([Dataset("data", sources, Metadata(role="data"), datasets[0].folder)], names, analysis)
    if len(sources) == 1 and is_coffea_file(sources[0].path):
        return from_objects(load_output(sources[0].path), analysis, names[0])
    first, *others = (Spectra.load(source.path) for source in sources)
    for source, other in zip(sources[1:], others, strict=True):
        if shared := first.histograms.keys() & other.histograms.keys():
            raise InputError(f"{source.path}: the dataset '{min(shared)}' is in two of the files. Give it once.")
        as_spectra(other, analysis)
        merged = {
            "datasets": first.cutflow.datasets | other.cutflow.datasets,
            "warnings": first.cutflow.warnings + other.cutflow.warnings,
        }
        first = Spectra({**first.histograms, **other.histograms}, first.cutflow.model_copy(update=merged))
    return Spectra(
        first.histograms, first.cutflow.model_copy(update={"inputs": list(dict.fromkeys(names + first.cutflow.inputs))})
    )


def _changed_filling(analysis: Analysis, filled_with: Analysis) -> str:
    """Regions and variations that were filled but are not asked for do no harm."""
    asked = analysis.systematics.model_dump(
        mode="json", include={"jet_scale", "jet_resolution", "shifts", "weights"}, exclude_defaults=True
    )

    def settings(source: Analysis) -> dict[str, Any]:
        wanted = {"luminosity": True, "regions": set(analysis.regions), "systematics": set(asked)}
        chosen = source._selection() | source.model_dump(mode="json", include=wanted)  # type: ignore[arg-type]
        if "weights" in asked:
            chosen["systematics"]["weights"] = {name: source.systematics.weights.get(name) for name in asked["weights"]}
        if "shifts" in asked and set(asked["shifts"]) <= set(source.systematics.shifts):
            chosen["systematics"]["shifts"] = asked["shifts"]
        return chosen

    return differences(settings(analysis), settings(filled_with))


def holds_events(given: SpectraLike) -> TypeGuard[Inputs]:
    """Judged by the first file that exists."""
    if not INPUTS.accepts(given) or holds_histogram_objects(given):
        return False
    sources = [source for dataset in load_datasets(cast(Inputs, given)) for source in dataset.sources]
    source = next((source for source in sources if is_url(source.path) or Path(source.path).exists()), None)
    if source is None:
        raise InputError(f"{sources[0].path}: no such file, nor any other of those listed. Check the paths.")
    if is_coffea_file(source.path):
        return False
    try:
        with open_root(source.path) as file:
            classes = contents(file, source.path)
    except BadFile:
        return True  # a Les Houches file, or a bad one that `fill` will report
    return RECORD_KEY not in classes and (source.content or "").partition(";")[0] not in histograms_among(classes)


def as_calibration(given: PathLike | Calibration | None, analysis: Analysis) -> Calibration | None:
    check_types(calibration=(given, PATH | instance_of(Calibration) | NONE))
    if given is None:
        return None
    calibration = given if isinstance(given, Calibration) else Calibration.load(given)
    calibration._check(analysis, "calibration" if isinstance(given, Calibration) else str(given))
    return calibration
