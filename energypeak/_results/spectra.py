"""Filled histograms with the record of their filling, and the file that stores them."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

import hist
import numpy as np
import uproot

from energypeak._arrays import Array
from energypeak._config.arguments import PATH, Kind, check_types, instance_of
from energypeak._config.chain import is_spectrum
from energypeak._errors import InputError
from energypeak._io.display import Displayed, Section
from energypeak._io.faults import reading
from energypeak._io.root_files import contents, histograms_among, open_root
from energypeak._io.storage import PathLike, atomic
from energypeak._results.binned import ETA, PAIRS, PARTS, SUBSAMPLES
from energypeak._results.cutflow import Cutflow

Histogram: TypeAlias = "hist.Hist[Any]"

RECORD_KEY = "energypeak.json"
CONTROLS = "controls"
# The first axes of a spectrum's companions.
ETA_AXIS = "abs_eta"
PARTNER_AXIS = "partner"
PART_AXIS = "part"
SUBSAMPLE_AXIS = "subsample"
_COMPANION_AXES = {ETA: ETA_AXIS, PAIRS: PARTNER_AXIS, PARTS: PART_AXIS, SUBSAMPLES: SUBSAMPLE_AXIS}
_HISTOGRAM_CLASSES = ("TH1D", "TH2D")
LABELS = {
    "energy": "b-jet energy [GeV]",
    "jet_energy": "Light-jet energy [GeV]",
    "lepton_energy": "Lepton energy [GeV]",
    "met": "Missing transverse momentum [GeV]",
    "dijet_mass": "Pair mass, hardest with softest [GeV]",
    "edge_mass": "Minimax pair mass [GeV]",
    "summed_pt": "Scalar sum of the b jets' pT [GeV]",
    "visible_mass": "Mass of the four b jets [GeV]",
    "visible_pt": "pT of the four b jets together [GeV]",
    "recoil": "pT of the four b jets and MET together [GeV]",
    "energy_step1": "b-jet energy, first decay [GeV]",
    "energy_step2": "b-jet energy, second decay [GeV]",
    "dijet_mass_correct": "Pair mass, correctly paired [GeV]",
}


def axis_label(name: str) -> str:
    """The label of a histogram's axis, also for the spectrum of a kind that the user has defined.

    >>> axis_label("photon_energy")
    'Photon energy [GeV]'
    """
    if name in LABELS or not is_spectrum(name):
        return LABELS.get(name, name)
    kind = name.removesuffix("_energy")
    return f"{kind[:1].upper()}{kind[1:]} energy [GeV]"


def _holds_histograms(table: Any) -> bool:
    return isinstance(table, Mapping) and all(isinstance(histogram, hist.Hist) for histogram in table.values())


_BY_DATASET = Kind(
    "a dict of datasets, each a dict of hist.Hist",
    lambda value: isinstance(value, Mapping) and all(map(_holds_histograms, value.values())),
)


def histogram_key(name: str, *, region: str | None = None, variation: str | None = None) -> str:
    return (f"variations/{variation}/" if variation else "") + (f"regions/{region}/" if region else "") + name


def variation_of(key: str) -> str | None:
    return key.split("/")[1] if key.startswith("variations/") else None


def control_key(name: str) -> str:
    return f"{CONTROLS}/{escaped(name)}"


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
        return hist.axis.Regular(len(edges) - 1, edges[0], edges[-1], name=name, label=axis_label(name))
    return hist.axis.Variable(edges, name=name, label=axis_label(name))


@dataclass(frozen=True, repr=False)
class Spectra(Displayed):
    """Filled histograms, with the record of their filling. `fill` returns them, and `spectra.root` holds them.

    Attributes:
        histograms: A `hist.Hist` for each dataset and name, as in `histograms["ttbar"]["energy"]`. Energies are in
            GeV. Simulation that has a cross-section is scaled to the luminosity.
        cutflow: The `Cutflow`, which says what was read, how it was normalised, and what each cut kept.
    """

    histograms: Mapping[str, Mapping[str, Histogram]]
    cutflow: Cutflow

    def __post_init__(self) -> None:
        cutflow = instance_of(Cutflow, "the cutflow of other Spectra")
        check_types(histograms=(self.histograms, _BY_DATASET), cutflow=(self.cutflow, cutflow))

    def save(self, path: PathLike) -> None:
        """Write a ROOT file of plain histograms, and one string that holds the cutflow and the settings.

        Raises:
            InputError: The file cannot be written.
        """
        check_types(path=(path, PATH))
        with atomic(Path(path)) as scratch, scratch.open("w+b") as stream, uproot.recreate(stream) as file:
            file[RECORD_KEY] = self.cutflow.model_dump_json()
            for dataset, histograms in self.histograms.items():
                for key, histogram in histograms.items():
                    file[f"{escaped(dataset)}/{key}"] = histogram

    @classmethod
    def load(cls, path: PathLike) -> "Spectra":
        """Read a file that `save` or `energypeak fill` wrote, and return its spectra.

        Raises:
            InputError: The file cannot be read, or holds something else.
        """
        check_types(path=(path, PATH))
        source = os.fspath(path)
        with open_root(source) as file:
            classes = contents(file, source)
            if RECORD_KEY not in classes:
                raise InputError(_not_spectra(source, classes))
            with reading(source):
                record = json.loads(str(file[RECORD_KEY]))
            cutflow = Cutflow._parse(record, source)
            histograms: dict[str, dict[str, Histogram]] = {}
            for dataset in cutflow.datasets:
                prefix = f"{escaped(dataset)}/"
                keys = [key for key, kind in classes.items() if key.startswith(prefix) and kind in _HISTOGRAM_CLASSES]
                histograms[dataset] = {key.removeprefix(prefix): _read(file, key, source) for key in keys}
        return cls(histograms, cutflow)

    def _sections(self) -> list[Section]:
        return self.cutflow._sections()


def escaped(name: str) -> str:
    """ROOT gives / ; and : a meaning in names, so those are percent-encoded."""
    encoded = "".join(quote(letter, safe="") if letter in "/;:%\\" else letter for letter in name)
    return encoded.replace(".", "%2E") if encoded in (RECORD_KEY, ".", "..") else encoded


def _read(file: Any, key: str, source: str) -> Histogram:
    with reading(source):
        stored = file[key]
        axes = [
            _stored_axis(axis.edges(), axis.member("fXbins"), name, axis.member("fTitle"))
            for axis, name in zip(stored.axes, _axis_names(key, len(stored.axes)), strict=True)
        ]
        contents = np.stack([stored.values(flow=True), stored.variances(flow=True)], axis=-1)
    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    histogram[...] = contents
    return histogram


def _axis_names(key: str, dimensions: int) -> list[str]:
    """ROOT does not keep them."""
    name = key.rpartition("/")[2]
    if dimensions == 1:
        return [name]
    spectrum, _, companion = name.rpartition("_")
    return [_COMPANION_AXES.get(f"_{companion}", companion), spectrum]


def _stored_axis(edges: Array, uneven: Array, name: str, label: str) -> Any:
    if len(uneven):
        return hist.axis.Variable(edges, name=name, label=label)
    return hist.axis.Regular(len(edges) - 1, edges[0], edges[-1], name=name, label=label)


def _not_spectra(source: str, classes: Mapping[str, str]) -> str:
    if names := histograms_among(classes):
        likely = [name for name in names if "en" in name.lower()] or names
        return f"{source}: not written by `energypeak fill`. Name the histogram to fit, as in {source}:{likely[0]}"
    return f"{source}: holds no spectra. For event files, use `energypeak measure` or `energypeak fill`."
