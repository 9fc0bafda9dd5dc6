"""This module turns histograms that users made themselves, in files or as objects, into spectra."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, get_args

from energypeak._config.analysis import Analysis
from energypeak._config.chain import is_spectrum, spectrum_name
from energypeak._config.fileset import Dataset
from energypeak._config.metadata import Metadata, Role, completed, role_warnings
from energypeak._config.validation import validated
from energypeak._errors import InputError, suggestion
from energypeak._io.coffea_output import Varied, histograms_in, holds_histograms
from energypeak._io.histogram_contents import Counts, counts_of, is_histogram
from energypeak._io.histogram_files import HistogramFiles
from energypeak._results.binned import PAIRS, is_companion
from energypeak._results.cutflow import Cutflow, DatasetRecord
from energypeak._results.spectra import LABELS, Histogram, Spectra, histogram_key, is_control, make_histogram

_ROLES = get_args(Role)


class _GivenDataset(NamedTuple):
    """One dataset of the user's. Companions of its spectra come from our own processor, and are not converted."""

    metadata: Metadata
    histograms: Mapping[str, "Counts | Histogram"]


_Given: TypeAlias = "Mapping[str, Counts | Histogram]"


def from_objects(given: Any, analysis: Analysis, name: str = "(given in Python)") -> Spectra:
    """Spectra from a histogram, a coffea processor's output, or by dataset {"histograms": {...}, "metadata": {...}}."""
    if _describes_datasets(given):
        entries = {str(dataset): entry for dataset, entry in given.items()}
    else:
        entries = _datasets_in(given, name)
    datasets = {dataset: _converted(dataset, entry, analysis) for dataset, entry in entries.items()}
    return _spectra(datasets, [name], analysis)


def from_files(datasets: Sequence[Dataset], inputs: list[str], analysis: Analysis) -> Spectra:
    """Spectra from files of histograms. Those of one dataset are added up."""
    files = HistogramFiles(analysis.input)
    found = {}
    for dataset in datasets:
        by_variation = files.spectrum(dataset)
        histograms = {histogram_key("energy", variation=name): counts for name, counts in by_variation.items()}
        found[dataset.name] = _GivenDataset(dataset.metadata, histograms)
    return _spectra(found, inputs, analysis)


def holds_histogram_objects(given: object) -> bool:
    if _describes_datasets(given):
        return True
    return holds_histograms(given[0] if isinstance(given, tuple) and given else given)


def _describes_datasets(given: object) -> bool:
    return isinstance(given, Mapping) and any(_is_described(entry) for entry in given.values())


def _is_described(entry: object) -> bool:
    return isinstance(entry, Mapping) and "histograms" in entry


def _datasets_in(output: Any, where: str) -> dict[str, Any]:
    """The datasets in a nest of histograms. Each is named by the parts of its path that tell it from the others."""
    spectra = _spectra_by_path(histograms_in(output, where), where)
    shared = set.intersection(*(set(path) for path in spectra))
    entries = {}
    for path, histograms in spectra.items():
        telling = [part for part in path if part not in shared or part in _ROLES]
        dataset = "/".join(telling) or "/".join(path) or "data"
        if len(spectra) > 1 and isinstance(output, Mapping) and dataset in output:
            _refuse_bare(dataset, output[dataset])
        entries[dataset] = {"histograms": histograms}
    return entries


def _spectra_by_path(found: Mapping[tuple[str, ...], Varied], where: str) -> dict[tuple[str, ...], dict[str, Varied]]:
    """The histograms that a key or an axis names as one of ours: by the rest of their path, and then by that name."""
    spectra: dict[tuple[str, ...], dict[str, Varied]] = {}
    for path, varied in found.items():
        names = [part for part in (*path, _variable(varied)) if part in LABELS or is_spectrum(part)]
        if names:
            rest = tuple(part for part in path if part != names[0])
            spectra.setdefault(rest, {})[names[0]] = varied
    if spectra:
        return spectra
    if len({_variable(varied) for varied in found.values()}) == 1:  # the only variable is taken for the energy
        return {path: {"energy": varied} for path, varied in found.items()}
    paths = ", ".join("/".join(path) for path in found) or "none"
    raise InputError(f"{where}: no histogram or axis is called 'energy'. Pick the one to fit from: {paths:.400}.")


def _variable(varied: Varied) -> str:
    return str(getattr(varied.nominal.axes[0], "name", ""))


def _refuse_bare(dataset: str, entry: object) -> None:
    if is_histogram(entry) and dataset not in _ROLES:
        raise InputError(
            f"{dataset}: among several histograms, each key must be a role. {suggestion(dataset, _ROLES)} Or describe "
            'each, as in {"histograms": {"energy": h}, "metadata": {"role": "background"}}.'
        )


def _converted(dataset: str, entry: Any, analysis: Analysis) -> _GivenDataset:
    """One dataset's entry, which is a histogram or a description, checked and converted."""
    _refuse_bare(dataset, entry)
    if is_histogram(entry):
        entry = {"histograms": {"energy": entry}}
    parts = ("histograms", "metadata")
    if not (_is_described(entry) and all(isinstance(entry.get(part, {}), Mapping) for part in parts)):
        raise InputError(f'{dataset}: give a histogram, or {{"histograms": {{"energy": h}}, "metadata": {{}}}}.')
    role = {"role": dataset} if dataset in _ROLES else {}
    metadata = validated(Metadata, role | dict(entry.get("metadata", {})), dataset, ("metadata",))
    if metadata.variations:
        raise InputError(f"{dataset}.metadata.variations: it is for files. Give the histogram a 'systematic' axis.")
    histograms: dict[str, Counts | Histogram] = {}
    for given_key, given in entry["histograms"].items():
        key = str(given_key)
        if is_control(key):
            continue
        if is_companion(key):
            histograms[key] = given
            continue
        where = f"{dataset}/{key}"
        varied = _only_histogram(given, where)
        for variation, item in ((None, varied.nominal), *varied.variations.items()):
            counts = counts_of(item, key.rpartition("/")[2], analysis.input, where)
            histograms[histogram_key(key, variation=variation)] = counts
    return _GivenDataset(metadata, histograms)


def _only_histogram(given: Any, where: str) -> Varied:
    if isinstance(given, Varied):
        return given
    found = histograms_in(given, where)
    if len(found) != 1:
        parts = ", ".join("/".join(path) for path in found)
        remedy = f"Pick or add up: {parts:.400}." if parts else ""
        raise InputError(f"{where}: should be one histogram. {remedy}")
    (varied,) = found.values()
    return varied


def _spectra(datasets: Mapping[str, _GivenDataset], inputs: list[str], analysis: Analysis) -> Spectra:
    metadata = completed({name: dataset.metadata for name, dataset in datasets.items()})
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
    for name, dataset in datasets.items():
        for key, item in _named_for_the_chain(dataset.histograms, analysis).items():
            if isinstance(item, Counts):
                if not key.startswith("variations/"):
                    warnings += item.notes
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


def _named_for_the_chain(histograms: _Given, analysis: Analysis) -> _Given:
    """A lone "energy" is that of the analysis's visible particle, if all of those are of one kind."""
    wanted = {spectrum_name(kind) for kind in analysis.chain.emitted}
    given = {key.rpartition("/")[2] for key in histograms}
    if len(wanted) > 1 or given != {"energy"}:
        return histograms
    (name,) = wanted
    return {key.removesuffix("energy") + name: item for key, item in histograms.items()}


def _not_applied(metadata: Mapping[str, Metadata], analysis: Analysis, *, paired: bool) -> Iterator[str]:
    """A warning for each thing that needs events, and so cannot be applied to histograms or checked on them."""
    for name, given in metadata.items():
        if given.cross_section_fb or given.sum_of_weights:
            idle = "cross-section" if given.cross_section_fb else "sum of weights"
            yield f"{name}: its {idle} is not applied: histograms are taken as they are, so scale them first."
    unused = [key for key in ("jet_scale", "jet_resolution", "shifts") if getattr(analysis.systematics, key)]
    if unused:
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
