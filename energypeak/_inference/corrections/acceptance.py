"""The correction for the cuts: how they bend each decay's spectrum, from quick events put through the selection."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._results.calibration import Calibration
from energypeak._simulation.phase_space import RAPIDITY_SPREAD, thermal_pairs
from energypeak.processors._selection.partons import selected_partons
from energypeak.zfit_models._kernels import Acceptance, KernelSource, Trial

_BIN = 0.015  # in log E
_HIGHEST_ENERGY = 2e4  # GeV
_SMOOTHING_BINS = 6
_SMOOTHING_PASSES = 4
# Powers of two, of the number of events.
_FEWEST_EVENTS = 17
_MOST_EVENTS = 20
_FEWER_IF_ROUGH = 2
_RAPIDITY_ERROR = 0.3  # relative, on the spread of the pairs' rapidity


class AcceptanceCorrection(Correction):
    """Its kernel is the chance that an event is selected, against the energy of each decay's particle."""

    window_margin = 1.5
    assumes_production = True

    def __init__(self, analysis: Analysis, rapidity_spread: float = RAPIDITY_SPREAD) -> None:
        super().__init__(analysis)
        self._rapidity_spread = rapidity_spread

    @classmethod
    def chosen(cls, analysis: Analysis, calibration: Calibration | None) -> Correction | None:
        return cls(analysis) if any(fit.acceptance for fit in analysis.fits.values()) else None

    @property
    def kernels(self) -> KernelSource:
        return self._acceptance

    @property
    def takes_jets_for_partons(self) -> bool:
        return True

    def alternatives(self) -> Iterator[tuple[str, Correction]]:
        if self.analysis.systematics.acceptance:
            yield "acceptance_up", AcceptanceCorrection(self.analysis, (1 + _RAPIDITY_ERROR) * RAPIDITY_SPREAD)
            yield "acceptance_down", AcceptanceCorrection(self.analysis, (1 - _RAPIDITY_ERROR) * RAPIDITY_SPREAD)

    def _acceptance(self, trial: Trial) -> Acceptance:
        analysis = self.analysis
        power = int(np.clip(np.log2(4 * trial.entries + 1), _FEWEST_EVENTS, _MOST_EVENTS))
        count = 2 ** (power - _FEWER_IF_ROUGH if trial.rough else power)
        parents = thermal_pairs(trial.log_spread, self._rapidity_spread, count)
        events = quick_events(parents, trial.masses, analysis.chain)
        selected = selected_partons(events.partons, analysis)
        log_energy = np.log(events.partons[3])

        edges = np.arange(np.log(max(analysis.objects.jet_pt, 1.0)), np.log(_HIGHEST_ENERGY), _BIN)
        width = 2 * _SMOOTHING_BINS if trial.rough else _SMOOTHING_BINS
        chances = np.ones((len(analysis.chain.decaying), len(edges) - 1))
        for step in range(len(chances) if selected.any() else 0):
            values = log_energy[:, events.steps == step]
            passed = selected[:, events.steps == step]
            chances[step] = _smooth_ratio(_counts(values[passed], edges), _counts(values, edges), width)
        return Acceptance((edges[1:] + edges[:-1]) / 2, chances)


def _counts(values: Array, even_edges: Array) -> Array:
    return np.histogram(values, len(even_edges) - 1, (even_edges[0], even_edges[-1]))[0].astype(float)


def _smoothed(counts: Array, width: float) -> Array:
    narrow = gaussian_filter1d(counts, width, mode="nearest", truncate=12)
    # This faint, wide kernel carries a ratio on into tails that no event reaches.
    wide = gaussian_filter1d(counts, 6 * _SMOOTHING_BINS, mode="nearest", truncate=12)
    smoothed: Array = narrow + 1e-3 * wide + 1e-40
    return smoothed


def _smooth_ratio(kept: Array, produced: Array, width: float) -> Array:
    """Each pass smooths only what the last one missed, so that the steep rise above the pT cut is not flattened."""
    ratio = np.ones(len(kept))
    target = _smoothed(kept, width)
    for _ in range(_SMOOTHING_PASSES):
        ratio = ratio * target / _smoothed(ratio * produced, width)
    return ratio
