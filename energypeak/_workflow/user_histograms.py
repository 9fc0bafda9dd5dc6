"""Histograms that users made themselves, in ROOT files or as `hist` objects, turned into spectra."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset, Metadata, Role, Source, role_warnings, sources_of
from energypeak._config.validation import validated
from energypeak._errors import InputError, suggestion
from energypeak._io.root_files import contents, histograms_among, open_root, reading
from energypeak._results.cutflow import Cutflow, DatasetRecord
from energypeak._results.spectra import Histogram, Spectra, histogram_key, make_histogram

_LARGEST_LOG = 12.0  # no axis in GeV ends below this, and none in log E above it


def is_histogram(thing: object) -> bool:
    return hasattr(thing, "axes") and hasattr(thing, "variances")


def holds_histogram_objects(table: Mapping[str, Any]) -> bool:
    return any(
        is_histogram(entry) or (isinstance(entry, Mapping) and "histograms" in entry) for entry in table.values()
    )


def from_objects(table: Mapping[str, Any], analysis: Analysis) -> Spectra:
    """Each entry is an energy histogram, or {"histograms": {name: histogram}, "metadata": {...}}."""
    datasets = {}
    for name, given in table.items():
        entry = {"histograms": {"energy": given}} if is_histogram(given) else given
        if not isinstance(entry, Mapping) or not all(map(is_histogram, entry.get("histograms", {"": None}).values())):
            raise InputError(f'{name}: give a histogram, or {{"histograms": {{"energy": h}}, "metadata": {{}}}}.')
        role = {"role": name} if name in get_args(Role) else {}
        if is_histogram(given) and len(table) > 1 and not role:
            raise InputError(
                f"{name}: among several histograms, each key must be a role. {suggestion(name, get_args(Role))}"
            )
        metadata = validated(Metadata, role | dict(entry.get("metadata", {})), name, ("metadata",))
        converted = {key: _converted(item, key, analysis, f"{name}/{key}") for key, item in entry["histograms"].items()}
        datasets[name] = metadata, converted
    return _spectra(datasets, ["(given in Python)"], analysis)


def from_files(datasets: Sequence[Dataset], inputs: list[str], analysis: Analysis) -> Spectra:
    """A dataset's histograms are added up."""
    found = {}
    for dataset in datasets:
        parts = [_stored(source, analysis) for source in dataset.sources]
        if any(part.axes != parts[0].axes for part in parts):
            raise InputError(f"{dataset.name}: its histograms have different bins. Rebin them alike.")
        histograms = {"energy": sum(parts[1:], parts[0])}
        for variation, histogram in _variations(dataset, analysis):
            histograms[histogram_key("energy", variation=variation)] = histogram
        found[dataset.name] = dataset.metadata, histograms
    return _spectra(found, inputs, analysis)


def _spectra(
    datasets: Mapping[str, tuple[Metadata, dict[str, Histogram]]], inputs: list[str], analysis: Analysis
) -> Spectra:
    records = {
        name: DatasetRecord(role=metadata.role or "signal", masses=metadata.masses, normalised=True)
        for name, (metadata, _) in datasets.items()
    }
    ignored = "its cross-section is not applied: histograms are taken as they are, so scale them first."
    given = {name: metadata for name, (metadata, _) in datasets.items()}
    warnings = [f"{name}: {ignored}" for name, metadata in given.items() if metadata.cross_section_fb]
    warnings += role_warnings(given, {name: record.role for name, record in records.items()})
    if any(fit.acceptance for fit in analysis.fits.values()):
        warnings.append(
            "The fit corrects for this analysis's cuts, and cannot check that your histograms were filled with them. "
            "If they were not, set the cuts that were used."
        )
    cutflow = Cutflow(
        settings=analysis.model_dump(mode="json"),
        inputs=inputs,
        warnings=warnings,
        datasets=records,
        filled=False,
    )
    return Spectra({name: histograms for name, (_, histograms) in datasets.items()}, cutflow)


def _stored(source: Source, analysis: Analysis) -> Histogram:
    with open_root(source.path) as file:
        names = histograms_among(contents(file, source.path))
        if not names:
            raise InputError(f"{source.path}: holds no histograms. For event files, use `energypeak measure`.")
        if source.content not in names:
            hint = suggestion(source.content or "energy", names[:300])
            raise InputError(f"{source.path}: has no one-dimensional histogram '{source.content}'. {hint:.400}")
        return _read(file, source.path, source.content, analysis)


def _read(file: Any, path: str, name: str, analysis: Analysis) -> Histogram:
    with reading(path):
        histogram = file[name]
    return _converted(histogram, "energy", analysis, f"{path}:{name}")


def _variations(dataset: Dataset, analysis: Analysis) -> Iterator[tuple[str, Histogram]]:
    """Every * in the pattern stands for the same text, which names the variation."""
    if not (pattern := dataset.metadata.variations):
        return
    source = sources_of(pattern, None, dataset.folder)[0]
    head, *rest = map(re.escape, (source.content or "").split("*"))
    wanted = re.compile(head + "([^/]+)" + r"(?:\1)".join(rest))
    with open_root(source.path) as file:
        names = histograms_among(contents(file, source.path))
        matches = [match for name in sorted(names) if rest and (match := wanted.fullmatch(name))]
        if not matches:
            raise InputError(
                f'{dataset.name}.metadata.variations: no histogram matches {pattern}. Write it as "file.root:name_*".'
            )
        yield from ((match[1], _read(file, source.path, match[0], analysis)) for match in matches)


def _converted(histogram: Any, key: str, analysis: Analysis, where: str) -> Histogram:
    if len(histogram.axes) != 1:
        raise InputError(f"{where}: has {len(histogram.axes)} axes. Project it onto the energy.")
    edges = histogram.axes[0].edges
    edges = np.asarray(edges() if callable(edges) else edges, dtype=float)
    values, variances = np.asarray(histogram.values(), dtype=float), histogram.variances()
    if not np.isfinite(values).all() or (variances is not None and not np.isfinite(variances).all()):
        raise InputError(f"{where}: has NaN or infinite contents. Fill it again without them.")
    # ROOT reports the contents as the variances when it has kept none.
    unrecorded = (
        hasattr(histogram, "member") and not len(histogram.member("fSumw2")) and (values != values.round()).any()
    )
    if variances is None or unrecorded:
        raise InputError(
            f"{where}: is weighted but keeps no variances, so its errors are unknown. "
            "Fill it with Weight storage (hist) or Sumw2 (ROOT)."
        )
    name = key.rpartition("/")[2]
    logarithmic = analysis.input.axis == "log_energy" and name.endswith("energy")
    if name.endswith("energy") and logarithmic != (edges[-1] < _LARGEST_LOG):
        right = "energy" if logarithmic else "log_energy"
        raise InputError(
            f'{where}: its axis ends at {edges[-1]:g}, which does not suit input.axis. Set it to "{right}", '
            "or convert the axis to GeV."
        )
    if logarithmic and values.any() and np.array_equal(values, variances):
        raise InputError(f"{where}: its entries have unit weights. On an axis in log E, fill it with weight 1/E.")
    factor = _entries_per_content(edges, values) if logarithmic else 1.0
    return make_histogram(
        name, np.exp(edges) if logarithmic else edges, values * factor, np.asarray(variances, dtype=float) * factor**2
    )


def _entries_per_content(log_edges: Array, values: Array) -> Array:
    """The mean E in each bin of a histogram in log E weighted by 1/E, to second order in the bin's width."""
    centres, widths = (log_edges[1:] + log_edges[:-1]) / 2, np.diff(log_edges)
    with np.errstate(all="ignore"):
        slope = _local_slope(centres, np.log(values / widths))
    slope = np.clip(np.where(np.isfinite(slope), slope, 0.0), -2 / widths, 2 / widths)
    mean: Array = np.exp(centres + widths**2 * (1 + 2 * slope) / 24)
    return mean


def _local_slope(x: Array, y: Array) -> Array:
    """From the least curved of the parabolas through each point, so that a cut's threshold does not reach across."""
    x, y = (np.pad(column, 2, constant_values=np.nan) for column in (x, y))
    (x0, x1, x2), (y0, y1, y2) = ((column[:-2], column[1:-1], column[2:]) for column in (x, y))
    rise = (y1 - y0) / (x1 - x0)
    curvature = ((y2 - y1) / (x2 - x1) - rise) / (x2 - x0)
    choices = np.arange(len(x) - 4) + np.arange(3)[:, None]
    best = choices[0] + np.nan_to_num(np.abs(curvature), nan=np.inf)[choices].argmin(axis=0)
    slope: Array = rise[best] + curvature[best] * (2 * x[2:-2] - x0[best] - x1[best])
    return slope
