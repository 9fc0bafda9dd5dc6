"""Filled histograms with the record of their filling, and the file that stores them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

import hist
import numpy as np
import uproot

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._io.display import Displayed, Section
from energypeak._io.root_files import contents, histograms_among, open_root, reading
from energypeak._io.storage import PathLike, atomic
from energypeak._results.cutflow import Cutflow

Histogram: TypeAlias = "hist.Hist[Any]"

RECORD_KEY = "energypeak.json"
CONTROLS = "controls"
LABELS = {
    "energy": "b-jet energy [GeV]",
    "jet_energy": "Light-jet energy [GeV]",
    "lepton_energy": "Lepton energy [GeV]",
    "met": "Missing transverse momentum [GeV]",
    "dijet_mass": "Pair mass, hardest with softest [GeV]",
    "edge_mass": "Larger pair mass, least over pairings [GeV]",
    "energy_step1": "b-jet energy, first decay [GeV]",
    "energy_step2": "b-jet energy, second decay [GeV]",
    "dijet_mass_correct": "Pair mass, correctly paired [GeV]",
}


def histogram_key(name: str, *, region: str | None = None, variation: str | None = None) -> str:
    return (f"variations/{variation}/" if variation else "") + (f"regions/{region}/" if region else "") + name


def variation_of(key: str) -> str | None:
    return key.split("/")[1] if key.startswith("variations/") else None


def is_control(key: str) -> bool:
    """Control histograms are drawn, and never fitted."""
    return key.split("/")[2 if variation_of(key) else 0] == CONTROLS


def make_histogram(name: str, edges: Array, values: Array, variances: Array) -> Histogram:
    """The contents may include the two flow bins."""
    histogram = hist.Hist(_axis(edges, name), storage=hist.storage.Weight())
    histogram[...] = np.stack([values, variances], axis=-1)
    return histogram


def _axis(edges: Array, name: str) -> Any:
    if np.allclose(np.diff(edges), edges[1] - edges[0], rtol=1e-12, atol=0):
        return hist.axis.Regular(len(edges) - 1, edges[0], edges[-1], name=name, label=LABELS.get(name, name))
    return hist.axis.Variable(edges, name=name, label=LABELS.get(name, name))


@dataclass(frozen=True, repr=False)
class Spectra(Displayed):
    """What `fill` returns: `histograms[dataset][name]` are `hist.Hist` objects."""

    histograms: Mapping[str, Mapping[str, Histogram]]
    cutflow: Cutflow

    def save(self, path: PathLike) -> None:
        """Write a ROOT file of plain TH1D, and one string that holds the cutflow and the settings."""
        with atomic(Path(path)) as scratch, scratch.open("w+b") as stream, uproot.recreate(stream) as file:
            file[RECORD_KEY] = self.cutflow.model_dump_json()
            for dataset, histograms in self.histograms.items():
                for key, histogram in histograms.items():
                    file[f"{_directory(dataset)}/{key}"] = histogram

    @classmethod
    def load(cls, path: PathLike) -> "Spectra":
        """Read a file that `save` or `energypeak fill` wrote."""
        source = str(path)
        with open_root(source) as file:
            classes = contents(file, source)
            if RECORD_KEY not in classes:
                raise InputError(_not_spectra(source, classes))
            with reading(source):
                record = json.loads(str(file[RECORD_KEY]))
            cutflow = Cutflow._parse(record, source)
            histograms: dict[str, dict[str, Histogram]] = {}
            for dataset in cutflow.datasets:
                prefix = f"{_directory(dataset)}/"
                keys = [key for key, kind in classes.items() if key.startswith(prefix) and kind == "TH1D"]
                histograms[dataset] = {key.removeprefix(prefix): _read(file, key, source) for key in keys}
        return cls(histograms, cutflow)

    def _sections(self) -> list[Section]:
        return self.cutflow._sections()


def _directory(dataset: str) -> str:
    """ROOT gives / ; and : a meaning in names, so those are percent-encoded."""
    encoded = "".join(quote(letter, safe="") if letter in "/;:%\\" else letter for letter in dataset)
    return encoded.replace(".", "%2E") if encoded in (RECORD_KEY, ".", "..") else encoded


def _read(file: Any, key: str, source: str) -> Histogram:
    with reading(source):
        stored = file[key]
        edges, values, variances = (stored.axis().edges(), stored.values(flow=True), stored.variances(flow=True))
    return make_histogram(key.rpartition("/")[2], edges, values, variances)


def _not_spectra(source: str, classes: Mapping[str, str]) -> str:
    if names := histograms_among(classes):
        likely = [name for name in names if "en" in name.lower()] or names
        return f"{source}: not written by `energypeak fill`. Name the histogram to fit, as in {source}:{likely[0]}"
    return f"{source}: holds no spectra. For event files, use `energypeak measure` or `energypeak fill`."
