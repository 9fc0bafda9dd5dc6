"""The parents behind an acceptance. They are matched to as much as the sample shows of how its own parents moved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.matching.comparison import (
    CONTROLS,
    Contamination,
    comparison_of,
    distributions_of,
    why_not_comparable,
)
from energypeak._inference.corrections.matching.events import MET_SCALE
from energypeak._inference.corrections.matching.match import Candidate, Comparison, TooFewSelected, roughly_matched
from energypeak._inference.corrections.matching.production import usual_pairs
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._physics.kinematics import to_collider
from energypeak._physics.solving import true_observables
from energypeak._results.binned import ETA, SLICES, slice_of
from energypeak._simulation.phase_space import RAPIDITY_SPREAD, thermal_pairs
from energypeak.processors._selection.partons import selected_partons
from energypeak.zfit_models._kernels import Trial

# From a trial, the analysis, a number of events and a factor on the pairs' rapidity: the parents' four-velocities
# (component, event, parent), and each event's weight.
ParentSource: TypeAlias = Callable[[Trial, Analysis, int, float], tuple[Array, Array]]

_MATCHED = (*CONTROLS, "visible_mass")  # the last tells the pair's own motion from that of the parents in its frame
_MASS_ERROR = 0.02  # in each coordinate: about what other parents can change in the masses
_LOG_FACTORS = (-2.0, 4.0)  # the range of the factor on the usual rapidity
_SLICED_EVENTS = 2**14


def usual_parents(trial: Trial, analysis: Analysis, count: int, rapidity_factor: float) -> tuple[Array, Array]:
    return thermal_pairs(trial.log_spread, rapidity_factor * RAPIDITY_SPREAD, count), np.ones(count)


def parents_of_sample(fit_input: FitInput, models: Sequence[SpectrumModel], correction: Correction) -> ParentSource:
    comparison = _comparison_of_motion(fit_input, models[0], correction)
    if comparison:
        return _MatchedToEvents(comparison)
    mean_slice = _mean_slice(fit_input, models)
    if mean_slice is None:
        return usual_parents
    windows = {model.spectrum: (model.edges[0], model.edges[-1]) for model in models}
    return _MatchedToDirections(mean_slice, windows)


@dataclass(frozen=True)
class _MatchedToEvents:
    """Four b jets show the whole production, in their energies, their summed pT, their mass and their recoil."""

    comparison: Comparison

    def __call__(self, trial: Trial, analysis: Analysis, count: int, rapidity_factor: float) -> tuple[Array, Array]:
        space = mass_space(analysis.chain)
        point = np.array(space.coordinates(*space.values(*true_observables(trial.masses, analysis.chain))))
        candidate = Candidate(analysis.chain, point, _MASS_ERROR**2 * np.eye(space.size))
        try:
            best = roughly_matched(self.comparison, candidate).finished().next_point()
        except TooFewSelected:
            return usual_parents(trial, analysis, count, rapidity_factor)
        production = dict(zip(self.comparison.nuisances, best[space.size :].tolist(), strict=True))
        production["rapidity"] += np.log(rapidity_factor)
        parents = self.comparison.make.parents(trial.masses[0], production, count)
        return parents, usual_pairs(count).weights(production)


@dataclass(frozen=True)
class _MatchedToDirections:
    """Any spectrum's |η| shows how much of the parents' boost lies along the beam."""

    mean_slice: float  # the mean index of the slice of |η|, over the signal in the windows
    windows: dict[str, tuple[float, float]]  # GeV, by spectrum

    def __call__(self, trial: Trial, analysis: Analysis, count: int, rapidity_factor: float) -> tuple[Array, Array]:
        def excess(log_factor: float) -> float:
            pairs, _ = usual_parents(trial, analysis, _SLICED_EVENTS, np.exp(log_factor))
            return self._mean_slice_of(pairs, trial, analysis) - self.mean_slice

        low, high = _LOG_FACTORS
        log_factor = low if excess(low) > 0 else high if excess(high) < 0 else brentq(excess, low, high, xtol=0.02)
        return usual_parents(trial, analysis, count, rapidity_factor * np.exp(log_factor))

    def _mean_slice_of(self, pairs: Array, trial: Trial, analysis: Analysis) -> float:
        chain = analysis.chain
        events = quick_events(pairs[:, :, : chain.parents], trial.masses, chain)
        low, high = np.transpose([self.windows[chain.spectrum_of(chain.decaying[step])] for step in events.steps])
        energy = events.partons[3]
        counted = selected_partons(events.partons, analysis) & (low < energy) & (energy < high)
        eta = to_collider(*events.partons[:, counted])[1]
        return float(slice_of(eta).sum() / max(len(eta), 1))


def _comparison_of_motion(fit_input: FitInput, model: SpectrumModel, correction: Correction) -> Comparison | None:
    """None if the sample lacks those distributions, or if its background cannot be taken off them."""
    if why_not_comparable(correction.analysis, fit_input.observed):
        return None
    background = Contamination.expected(model, fit_input)
    if background is None:
        return None
    found = distributions_of(fit_input, background)
    if not found.keys() >= {"energy", "summed_pt"}:
        return None
    comparison = comparison_of(correction, {name: found[name] for name in _MATCHED if name in found}, background)
    nuisances = {name: item for name, item in comparison.nuisances.items() if name not in MET_SCALE}
    return replace(comparison, nuisances=nuisances)


def _mean_slice(fit_input: FitInput, models: Sequence[SpectrumModel]) -> float | None:
    """None if a spectrum has no slices of |η|, or a background whose own are not simulated."""
    signal = np.zeros(SLICES)
    for model in models:
        key = model.spectrum + ETA
        samples = {1: fit_input.observed} | ({-1: fit_input.background} if model.background else {})
        for sign, sample in samples.items():
            if key not in sample or len(sample[key].values) != SLICES:
                return None
            signal += sign * sample[key].rebinned(model.edges).values.sum(axis=1)
    return float(np.average(np.arange(SLICES), weights=signal)) if signal.sum() > 0 else None
