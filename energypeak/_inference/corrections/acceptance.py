"""The correction for the cuts: how they bend each decay's spectrum, from quick events put through the selection."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.matching.sample_parents import ParentSource, parents_of_sample, usual_parents
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._results.calibration import Calibration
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

    def __init__(self, analysis: Analysis, parents: ParentSource = usual_parents, rapidity_factor: float = 1.0) -> None:
        """`rapidity_factor` varies the rapidity of the pairs of parents."""
        super().__init__(analysis)
        self._parents = parents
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
        if not all(model.settings.has_free_boosts for model in models.values()):
            return self
        return AcceptanceCorrection(self.analysis, parents_of_sample(fit_input, list(models.values()), self))

    def for_analysis(self, analysis: Analysis) -> Correction:
        return AcceptanceCorrection(analysis, self._parents)

    def alternatives(self) -> Iterator[tuple[str, Correction]]:
        if self.analysis.systematics.acceptance:
            yield "acceptance_up", AcceptanceCorrection(self.analysis, self._parents, 1 + _RAPIDITY_ERROR)
            yield "acceptance_down", AcceptanceCorrection(self.analysis, self._parents, 1 - _RAPIDITY_ERROR)

    def _acceptance(self, trial: Trial) -> Acceptance:
        analysis = self.analysis
        power = int(np.clip(np.log2(4 * trial.entries + 1), _FEWEST_EVENTS, _MOST_EVENTS))
        count = 2 ** (power - _FEWER_IF_ROUGH if trial.rough else power)
        source = usual_parents if trial.rough else self._parents  # rough kernels give only slopes
        pairs, weights = source(trial, analysis, count, self._rapidity_factor)
        events = quick_events(pairs[:, :, : analysis.chain.parents], trial.masses, analysis.chain)
        selected = selected_partons(events.partons, analysis, events.unseen_pt)
        log_energy = np.log(events.partons[3])

        lowest_cut = min(analysis._object_cuts(kind).pt for kind in analysis.chain.emitted)
        edges = np.arange(np.log(max(lowest_cut, 1.0)), np.log(_HIGHEST_ENERGY), _BIN)
        width = 2 * _SMOOTHING_BINS if trial.rough else _SMOOTHING_BINS
        chances = np.ones((len(analysis.chain.decaying), len(edges) - 1))
        for step in range(len(chances) if selected.any() else 0):
            values = log_energy[:, events.steps == step]
            produced = np.broadcast_to(weights[:, None], values.shape)
            kept = produced * selected[:, events.steps == step]
            chances[step] = _smooth_ratio(_counts(values, kept, edges), _counts(values, produced, edges), width)
        return Acceptance((edges[1:] + edges[:-1]) / 2, chances)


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
