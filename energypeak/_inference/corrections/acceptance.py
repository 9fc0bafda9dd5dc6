"""The correction for the cuts: how they bend each decay's spectrum, from quick events put through the selection."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.matching.match import Comparison
from energypeak._inference.corrections.matching.production import usual_pairs
from energypeak._inference.corrections.matching.sample_parents import comparison_of_motion, matched_production
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import SpectrumModel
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

    def __init__(self, analysis: Analysis, motion: Comparison | None = None, rapidity_factor: float = 1.0) -> None:
        """With `motion`, the parents are matched to the sample. `rapidity_factor` then varies the pairs' rapidity."""
        super().__init__(analysis)
        self._motion = motion
        self._rapidity_factor = rapidity_factor

    @classmethod
    def chosen(cls, analysis: Analysis, calibration: Calibration | None) -> Correction | None:
        return cls(analysis) if any(fit.acceptance for fit in analysis.fits.values()) else None

    @property
    def kernels(self) -> KernelSource:
        return self._acceptance

    @property
    def takes_jets_for_partons(self) -> bool:
        return True

    def for_sample(self, fit_input: FitInput, models: Mapping[str, SpectrumModel]) -> Correction:
        """Rigid boosts assume the usual production, and so keep its parents."""
        (model,) = models.values()
        motion = comparison_of_motion(fit_input, model, self) if model.settings.has_free_boosts else None
        return AcceptanceCorrection(self.analysis, motion)

    def for_analysis(self, analysis: Analysis) -> Correction:
        return AcceptanceCorrection(analysis, self._motion)

    def alternatives(self) -> Iterator[tuple[str, Correction]]:
        if self.analysis.systematics.acceptance:
            yield "acceptance_up", AcceptanceCorrection(self.analysis, self._motion, 1 + _RAPIDITY_ERROR)
            yield "acceptance_down", AcceptanceCorrection(self.analysis, self._motion, 1 - _RAPIDITY_ERROR)

    def _acceptance(self, trial: Trial) -> Acceptance:
        analysis = self.analysis
        power = int(np.clip(np.log2(4 * trial.entries + 1), _FEWEST_EVENTS, _MOST_EVENTS))
        count = 2 ** (power - _FEWER_IF_ROUGH if trial.rough else power)
        parents, weights = self._parents(trial, count)
        events = quick_events(parents, trial.masses, analysis.chain)
        selected = selected_partons(events.partons, analysis, events.unseen_pt)
        log_energy = np.log(events.partons[3])

        edges = np.arange(np.log(max(analysis.objects.jet_pt, 1.0)), np.log(_HIGHEST_ENERGY), _BIN)
        width = 2 * _SMOOTHING_BINS if trial.rough else _SMOOTHING_BINS
        chances = np.ones((len(analysis.chain.decaying), len(edges) - 1))
        for step in range(len(chances) if selected.any() else 0):
            values = log_energy[:, events.steps == step]
            produced = np.broadcast_to(weights[:, None], values.shape)
            kept = produced * selected[:, events.steps == step]
            chances[step] = _smooth_ratio(_counts(values, kept, edges), _counts(values, produced, edges), width)
        return Acceptance((edges[1:] + edges[:-1]) / 2, chances)

    def _parents(self, trial: Trial, count: int) -> tuple[Array, Array]:
        """Four-velocities (component, event, parent), and each event's weight.

        Rough kernels give only slopes, for which the usual pairs serve.
        """
        production = None
        if self._motion and not trial.rough:
            production = matched_production(self._motion, self.analysis.chain, trial.masses)
        if production is None:
            return thermal_pairs(trial.log_spread, self._rapidity_factor * RAPIDITY_SPREAD, count), np.ones(count)
        production["rapidity"] += np.log(self._rapidity_factor)
        pairs = usual_pairs(count)
        return pairs.moved(trial.masses[0], production), pairs.weights(production)


def _counts(values: Array, weights: Array, even_edges: Array) -> Array:
    return np.histogram(values, len(even_edges) - 1, (even_edges[0], even_edges[-1]), weights=weights)[0]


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
