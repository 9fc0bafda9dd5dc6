"""Histograms that users made themselves, in files or as objects, turned into spectra."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from energypeak._config.analysis import Analysis
from energypeak._config.chain import is_spectrum
from energypeak._config.fileset import Dataset
from energypeak._config.metadata import Metadata, Role, completed, role_warnings
from energypeak._config.validation import validated
from energypeak._errors import InputError, suggestion
from energypeak._io.coffea_output import Varied, histograms_in, holds_histograms
from energypeak._io.histogram_contents import Counts, counts_of, is_histogram
from energypeak._io.histogram_files import HistogramFiles
from energypeak._results.binned import PAIRS
from energypeak._results.cutflow import Cutflow, DatasetRecord
from energypeak._results.spectra import LABELS, Histogram, Spectra, histogram_key, is_control, make_histogram

# Metadata, and by key what was converted, or a companion as our own processor made it.
_Entry = tuple[Metadata, dict[str, "Counts | Histogram"]]


def from_objects(given: Any, analysis: Analysis, name: str = "(given in Python)") -> Spectra:
    """A histogram, a coffea processor's output, or by dataset {"histograms": {key: histogram}, "metadata": {...}}."""
    if isinstance(given, Mapping) and any(map(_is_described, given.values())):
        entries = {str(dataset): entry for dataset, entry in given.items()}
    else:
        entries = _datasets_in(given, name)
    return _spectra({dataset: _entry(dataset, entry, analysis) for dataset, entry in entries.items()}, [name], analysis)


def from_files(datasets: Sequence[Dataset], inputs: list[str], analysis: Analysis) -> Spectra:
    """A dataset's histograms are added up."""
    files, found = HistogramFiles(analysis.input), dict[str, _Entry]()
    for dataset in datasets:
        varied = files.spectrum(dataset).items()
        found[dataset.name] = dataset.metadata, {histogram_key("energy", variation=v): item for v, item in varied}
    return _spectra(found, inputs, analysis)


def holds_histogram_objects(given: object) -> bool:
    if isinstance(given, Mapping) and any(map(_is_described, given.values())):
        return True
    return holds_histograms(given[0] if isinstance(given, tuple) and given else given)


def _is_described(entry: object) -> bool:
    return isinstance(entry, Mapping) and "histograms" in entry


def _datasets_in(output: Any, where: str) -> dict[str, Any]:
    """What tells the energy histograms apart names their datasets."""
    spectra: dict[tuple[str, ...], dict[str, Varied]] = {}
    for path, varied in (found := histograms_in(output, where)).items():
        name = next((part for part in (*path, _variable(varied)) if part in LABELS or is_spectrum(part)), None)
        if name:
            spectra.setdefault(tuple(part for part in path if part != name), {})[name] = varied
    if not spectra and len({_variable(varied) for varied in found.values()}) == 1:
        spectra = {path: {"energy": varied} for path, varied in found.items()}
    if not spectra:
        paths = ", ".join("/".join(path) for path in found) or "none"
        raise InputError(f"{where}: no histogram or axis is called 'energy'. Pick the one to fit from: {paths:.400}.")
    shared, roles = set.intersection(*map(set, spectra)), get_args(Role)
    entries = {}
    for path, histograms in spectra.items():
        dataset = "/".join(part for part in path if part not in shared or part in roles) or "/".join(path) or "data"
        if len(spectra) > 1 and dataset not in roles and isinstance(output, Mapping) and dataset in output:
            _refuse_bare(dataset, output[dataset])
        entries[dataset] = {"histograms": histograms}
    return entries


def _variable(varied: Varied) -> str:
    return str(getattr(varied.nominal.axes[0], "name", ""))


def _refuse_bare(dataset: str, entry: object) -> None:
    if is_histogram(entry) and dataset not in (roles := get_args(Role)):
        raise InputError(
            f"{dataset}: among several histograms, each key must be a role. {suggestion(dataset, roles)} Or describe "
            'each, as in {"histograms": {"energy": h}, "metadata": {"role": "background"}}.'
        )


def _entry(dataset: str, entry: Any, analysis: Analysis) -> _Entry:
    _refuse_bare(dataset, entry)
    entry = {"histograms": {"energy": entry}} if is_histogram(entry) else entry
    if not (
        _is_described(entry) and all(isinstance(entry.get(key, {}), Mapping) for key in ("histograms", "metadata"))
    ):
        raise InputError(f'{dataset}: give a histogram, or {{"histograms": {{"energy": h}}, "metadata": {{}}}}.')
    role = {"role": dataset} if dataset in get_args(Role) else {}
    metadata = validated(Metadata, role | dict(entry.get("metadata", {})), dataset, ("metadata",))
    if metadata.variations:
        raise InputError(f"{dataset}.metadata.variations: it is for files. Give the histogram a 'systematic' axis.")
    histograms: dict[str, Counts | Histogram] = {}
    for key, given in ((str(key), given) for key, given in entry["histograms"].items() if not is_control(str(key))):
        if key.endswith(PAIRS):
            histograms[key] = given
            continue
        where = f"{dataset}/{key}"
        found = {(): given} if isinstance(given, Varied) else histograms_in(given, where)
        if len(found) != 1:
            parts = ", ".join("/".join(path) for path in found)
            raise InputError(f"{where}: should be one histogram. {f'Pick or add up: {parts:.400}.' if parts else ''}")
        (varied,) = found.values()
        for variation, item in ((None, varied.nominal), *varied.variations.items()):
            counts = counts_of(item, key.rpartition("/")[2], analysis.input, where)
            histograms[histogram_key(key, variation=variation)] = counts
    return metadata, histograms


def _spectra(datasets: Mapping[str, _Entry], inputs: list[str], analysis: Analysis) -> Spectra:
    metadata = completed({name: given for name, (given, _) in datasets.items()})
    records = {
        name: DatasetRecord(
            role=given.role or "signal",
            normalised=True,
            **given.model_dump(include={"masses", "process", "variation_of", "luminosity"}),
        )
        for name, given in metadata.items()
    }
    histograms: dict[str, dict[str, Histogram]] = {name: {} for name in datasets}
    warnings = role_warnings(metadata, {name: record.role for name, record in records.items()})
    for name, (_, converted) in datasets.items():
        for key, item in converted.items():
            if isinstance(item, Counts):
                warnings += [] if key.startswith("variations/") else item.notes
                item = make_histogram(key.rpartition("/")[2], item.edges, item.values, item.variances)
            histograms[name][key] = item
    paired = any(key.endswith(PAIRS) for found in histograms.values() for key in found)
    cutflow = Cutflow(
        settings=analysis.model_dump(mode="json"),
        inputs=inputs,
        warnings=[*warnings, *_not_applied(metadata, analysis, paired=paired)],
        datasets=records,
        filled=False,
    )
    return Spectra(histograms, cutflow)


def _not_applied(metadata: Mapping[str, Metadata], analysis: Analysis, *, paired: bool) -> Iterator[str]:
    for name, given in metadata.items():
        if given.cross_section_fb or given.sum_of_weights:
            idle = "cross-section" if given.cross_section_fb else "sum of weights"
            yield f"{name}: its {idle} is not applied: histograms are taken as they are, so scale them first."
    if unused := [key for key in ("jet_scale", "jet_resolution", "shifts") if getattr(analysis.systematics, key)]:
        yield f"systematics.{unused[0]} acts on events, so it is not applied. Give the varied histograms yourself."
    several = analysis.cuts.bjets and analysis.cuts.bjets.min > 1
    if several and not paired and any(given.role == "background" for given in metadata.values()):
        yield (
            "Your histograms do not say which energies share an event, so the errors take all to be independent. That "
            "understates the background's. Fill them with energypeak, or set background.uncertainty."
        )
    if any(fit.acceptance for fit in analysis.fits.values()):
        yield (
            "The fit corrects for this analysis's cuts, and cannot check that your histograms were filled with them. "
            "If they were not, set the cuts that were used."
        )
