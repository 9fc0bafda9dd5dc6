"""The spectra that an analysis expects at given masses, from quick events and with no files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import spectrum_name
from energypeak._config.selection import Cuts, Objects
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.corrections.response.detector import Detector
from energypeak._inference.fits.method import EDGE_KEY
from energypeak._io.energy_lists import EnergyList
from energypeak._physics.kinematics import chain_peaks
from energypeak._results.binned import PAIRS, Binned
from energypeak._workflow.datasets import as_binned
from energypeak._workflow.listed_energies import histograms_of
from energypeak.processors._selection.partons import entered_weights, observed_values, seen_partons

_NO_THRESHOLDS = Objects(jet_pt=0, jet_eta=100, lepton_pt=0, lepton_eta=100)


@dataclass(frozen=True)
class ExpectedSignal:
    """For each event that is produced."""

    histograms: dict[str, Binned]
    selected: float
    quick_events: int  # that were selected; they set how smooth the histograms are


def expected_signal(
    parents: Array, masses: Sequence[float], analysis: Analysis, detector: Detector | None, bins: Mapping[str, Array]
) -> ExpectedSignal:
    """`parents` are four-velocities (component, event, parent). A histogram not in `bins` has the stored bins."""
    chain = analysis.chain
    momenta, entered = _selected(parents[:, :, : chain.parents], masses, analysis, detector)
    entered = entered / len(entered)

    histograms: dict[str, Binned] = {}
    for kind in dict.fromkeys(chain.emitted):
        name = spectrum_name(kind)
        is_of_kind = np.tile(np.array(chain.emitted) == kind, chain.parents)
        events, particles = np.nonzero((entered > 0) & is_of_kind)
        listed = EnergyList(name, momenta[3, events, particles], entered[events, particles], events)
        histograms |= _histograms(listed, analysis, bins)

    is_whole = (entered > 0).all(axis=1)
    if analysis.edge.measured and is_whole.any():
        listed = EnergyList(EDGE_KEY, _edge_masses(momenta[:, is_whole], analysis), entered[is_whole, 0])
        histograms |= _histograms(listed, analysis, bins)
    return ExpectedSignal(histograms, float(entered.max(axis=1).sum()), int(entered.any(axis=1).sum()))


def _selected(
    parents: Array, masses: Sequence[float], analysis: Analysis, detector: Detector | None
) -> tuple[Array, Array]:
    """The four-momenta that are seen (component, event, particle), and the weight with which each is histogrammed."""
    events = quick_events(parents, masses, analysis.chain)
    if detector is None:
        efficiency = analysis.tagging.efficiency
        return events.partons, entered_weights(events.partons, analysis, met=events.unseen_pt, efficiency=efficiency)
    peaks = chain_peaks(masses, analysis.chain.emitted_masses)
    seen = detector(events.partons, events.steps, events.unseen_pt, np.ones(parents.shape[1]), sum(peaks))
    return seen.jets, seen.entered


def _edge_masses(momenta: Array, analysis: Analysis) -> Array:
    """Of events that have passed the selection already."""
    without_cuts = analysis.model_copy(update={"cuts": Cuts(), "objects": _NO_THRESHOLDS})
    seen, selected = seen_partons(momenta, without_cuts)
    masses: Array = observed_values(seen, selected.events, analysis.chain)[EDGE_KEY][0]
    return masses


def _histograms(listed: EnergyList, analysis: Analysis, bins: Mapping[str, Array]) -> dict[str, Binned]:
    if len(listed.energies) == 0:
        return {}
    name = listed.source
    stored = analysis.binning.width * np.arange(analysis.binning.bins + 1)
    histograms = histograms_of(listed, name, bins.get(name, stored), bins.get(name + PAIRS))
    return {key: as_binned(histogram) for key, histogram in histograms.items()}
