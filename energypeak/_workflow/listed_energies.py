"""Lists of energies, histogrammed as the spectra that a fit takes."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import hist
import numpy as np
from scipy.sparse import csr_array

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.metadata import Role
from energypeak._errors import InputError
from energypeak._io.energy_lists import EnergyList, branches_of, read_energy_list
from energypeak._io.faults import BadFile
from energypeak._results.binned import PAIRS
from energypeak._results.cutflow import Cutflow, DatasetRecord
from energypeak._results.spectra import Histogram, Spectra, make_histogram

_FILE_AND_COLUMN = re.compile(r"(.+?\.(?:root|np[yz]|(?:csv|tsv|txt|dat)(?:\.gz)?))(?::(.+))?", re.IGNORECASE)
_PAIR_BINS = 40


def file_and_column(given: str) -> tuple[str, str | None]:
    """`energies.csv:E_b` names a column of a file."""
    named = _FILE_AND_COLUMN.fullmatch(given)
    return (named[1], named[2]) if named and not Path(given).exists() else (given, None)


def energy_list_in(given: object) -> EnergyList | None:
    """The list of energies that a path names, if it names one and not spectra, histograms or events."""
    if not isinstance(given, str | os.PathLike) or not _FILE_AND_COLUMN.fullmatch(os.fspath(given)):
        return None
    path, column = file_and_column(os.fspath(given))
    if path.lower().endswith(".root") and not _names_one_branch(path, column):
        return None
    return read_energy_list(path, column)


def _names_one_branch(path: str, column: str | None) -> bool:
    """A tree of several branches holds events, unless one of them is named."""
    try:
        branches = branches_of(path) if Path(path).is_file() else []
    except BadFile:  # it is reported when it is opened as spectra
        return False
    return any(column in (name, name.rpartition("/")[2]) for name in branches) if column else len(branches) == 1


def spectra_of_list(listed: EnergyList, analysis: Analysis) -> Spectra:
    """The list as data, in the analysis's stored bins."""
    spectra = {analysis.chain.spectrum_of(particle) for particle in analysis.chain.decaying}
    if len(spectra) > 1:
        raise InputError(
            f"{listed.source}: is one list of energies, and this analysis fits several kinds of particle. Give a "
            "histogram for each."
        )
    edges = analysis.binning.width * np.arange(analysis.binning.bins + 1)
    remarks = [*listed.remarks, f"{listed.source}: the energies are taken as they are. No cut is applied to them."]
    return one_dataset(histograms_of(listed, spectra.pop(), edges), analysis, listed.source, remarks, "data")


def histograms_of(listed: EnergyList, name: str, edges: Array, pair_edges: Array | None = None) -> dict[str, Histogram]:
    """The spectrum and, where the events are known, the pairs of energies that share one."""
    values = np.histogram(listed.energies, edges, weights=listed.weights)[0]
    variances = np.histogram(listed.energies, edges, weights=listed.weights**2)[0]
    histograms = {name: make_histogram(name, edges, values, variances)}
    if listed.events is not None:
        coarse = _coarse_edges(listed.energies, edges) if pair_edges is None else pair_edges
        histograms[name + PAIRS] = _pairs(listed, listed.events, coarse)
    return histograms


def _coarse_edges(energies: Array, stored: Array) -> Array:
    """Some of the stored edges, with about as many energies between each two."""
    quantiles = np.quantile(energies, np.linspace(0, 1, _PAIR_BINS + 1)[1:-1])
    inner = np.searchsorted(stored, quantiles).clip(0, len(stored) - 1)
    edges: Array = stored[np.unique([0, *inner, len(stored) - 1])]
    return edges


def _pairs(listed: EnergyList, events: Array, edges: Array) -> Histogram:
    """For each two coarse bins, the product of the weights of every two energies of one event."""
    size = len(edges) - 1
    bins = (np.searchsorted(edges, listed.energies, side="right") - 1).clip(0, size - 1)
    by_event = csr_array((listed.weights, (events, bins)), shape=(events.max() + 1, size))
    products = (by_event.T @ by_event).toarray() - np.diag(np.bincount(bins, listed.weights**2, size))
    mean_weight = (listed.weights**2).sum() / listed.weights.sum()
    pairs = hist.Hist(hist.axis.Variable(edges), hist.axis.Variable(edges), storage=hist.storage.Weight())
    pairs[...] = np.stack([products / mean_weight, products], axis=-1)
    return pairs


def one_dataset(
    histograms: Mapping[str, Histogram], analysis: Analysis, source: str, remarks: Sequence[str], role: Role
) -> Spectra:
    cutflow = Cutflow(
        settings=analysis.model_dump(mode="json"),
        inputs=[source],
        warnings=list(remarks),
        datasets={"energies": DatasetRecord(role=role, normalised=True)},
        filled=False,
    )
    return Spectra({"energies": histograms}, cutflow)
