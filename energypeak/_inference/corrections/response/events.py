"""Trial events are the references' own parents, decayed again at trial masses and sent through the detector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.corrections.response.detector import Detector, TrialEvents
from energypeak._inference.corrections.response.tables import ETA_BINS, ETA_STEP, JetTable
from energypeak._physics.kinematics import chain_peaks, to_collider
from energypeak._results.response import COARSE, GROUPS, LOG_ENERGIES, LOG_RATIOS, energy_bin, tally
from energypeak._simulation.phase_space import log_spread_of
from energypeak.zfit_models._kernels import Trial

_EVENTS = 2**17
_ROUGH_EVENTS = 2**15
_COARSE_SHAPE = (len(LOG_ENERGIES) // COARSE, len(LOG_RATIOS) // COARSE)
_SCALES = (0.1, 10.0)  # the least and the greatest factor on the parents' velocities


@dataclass(frozen=True)
class TrialTallies:
    """The histograms of one trial's events. All but `odds` have two more axes in front: (group of events, decay)."""

    directions: Array  # (true energy, |η|) of all partons
    tagged: Array  # (true energy, ratio), in coarse bins
    selected: Array  # the same, where the event is selected too
    # For each decay: how often an event would be selected but for this tag, over how often it is.
    # 0 where the selection can do without the tag.
    odds: Array


class Decayer:
    """A decayer makes trial events at any masses and spread of boosts, and tallies them."""

    def __init__(self, tables: Sequence[JetTable], analysis: Analysis) -> None:
        self._chain = analysis.chain
        self.detector = Detector(tables, analysis)
        samples = [table.reference.production for table in tables]
        self._velocities = np.concatenate([sample.velocities.values for sample in samples], axis=1)
        self._weights = np.concatenate([sample.weights.values for sample in samples])
        self._groups = np.concatenate([sample.groups.values for sample in samples]).astype(np.intp) % GROUPS
        self.needs_every_tag = self.detector.needs_every_tag(len(self._chain.steps) * self._chain.parents)
        self.log_spread = self._log_spread(1.0)

    def _log_spread(self, scale: float) -> float:
        gamma = np.sqrt(1 + scale**2 * np.square(self._velocities).sum(axis=0))
        return log_spread_of(gamma, np.broadcast_to(self._weights[:, None], gamma.shape))

    def _parents(self, log_spread: float) -> Array:
        """Four-velocities (component, event, parent), all scaled alike to that spread."""
        least, greatest = (self._log_spread(scale) for scale in _SCALES)
        wanted = min(max(log_spread, least), greatest)
        scale = brentq(lambda trial: self._log_spread(trial) - wanted, *_SCALES, xtol=1e-6)
        spatial = scale * self._velocities
        gamma = np.sqrt(1 + np.square(spatial).sum(axis=0, keepdims=True))
        return np.concatenate([spatial, gamma])

    def _events(self, trial: Trial, sources: Array) -> TrialEvents:
        parents = self._parents(trial.log_spread)[:, sources]
        events = quick_events(parents, trial.masses, self._chain)
        energy = sum(chain_peaks(trial.masses, self._chain.emitted_masses))
        return self.detector(events.partons, events.steps, events.unseen_pt, self._weights[sources], energy)

    def tallies(self, trial: Trial) -> TrialTallies:
        sources = self.detector.sources(_ROUGH_EVENTS if trial.rough else _EVENTS)
        events = self._events(trial, sources)
        weights = events.weights[:, None]

        # The bins of each parton, which broadcast to (event, parton).
        group = self._groups[sources, None]
        decay = np.tile(self._chain.steps, self._chain.parents)
        energy = energy_bin(events.partons[3])
        eta = to_collider(*events.partons)[1]
        direction = np.minimum(np.abs(eta) / ETA_STEP, ETA_BINS - 1).astype(np.intp)
        coarse = (group, decay, energy // COARSE, events.ratio_bins // COARSE)

        shape = (GROUPS, len(self._chain.decaying))
        lost_by_tag = events.entered * (1 / np.maximum(events.tags, 1e-3) - 1)
        return TrialTallies(
            directions=tally((*shape, len(LOG_ENERGIES), ETA_BINS), (group, decay, energy, direction), weights),
            tagged=tally((*shape, *_COARSE_SHAPE), coarse, weights * events.tags),
            selected=tally((*shape, *_COARSE_SHAPE), coarse, events.entered),
            odds=np.bincount(decay, lost_by_tag.sum(axis=0)) / np.bincount(decay, events.entered.sum(axis=0) + 1e-30),
        )
