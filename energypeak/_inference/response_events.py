"""The references' own parents, decayed again at trial masses, given jets and MET, and put through the selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.response_tables import ETA_BINS, ETA_STEP, Outcomes
from energypeak._physics.kinematics import chain_peaks, to_collider
from energypeak._results.response import (
    COARSE,
    GROUPS,
    LOG_ENERGIES,
    LOG_RATIOS,
    cell_of,
    energy_bin,
    tally,
)
from energypeak._simulation.phase_space import decays, log_spread_of
from energypeak.processors._response.matching import ISOLATION, crowded, met_terms
from energypeak.processors._selection.partons import entered_weights
from energypeak.zfit_models._kernels import Trial

_EVENTS, _ROUGH_EVENTS = 2**17, 2**15
_COARSE_SHAPE = (len(LOG_ENERGIES) // COARSE, len(LOG_RATIOS) // COARSE)


@dataclass(frozen=True)
class TrialEvents:
    """Arrays are (event) or (event, visible particle)."""

    true_energy: Array
    jets: Array  # four-momenta along a first axis; zero where there is no tagged jet
    met: Array  # px + i py
    entered: Array  # the weight with which each jet is histogrammed


@dataclass(frozen=True)
class TrialTallies:
    """Each begins with the group of the reference's events, and the decay."""

    directions: Array  # (true energy, |η|) of all partons
    tagged: Array  # (true energy, ratio), in coarse bins
    selected: Array  # the same, where the event is selected too
    # For each decay: how often an event would be selected but for this tag, over how often it is.
    # 1 where the selection can do without the tag.
    odds: Array


class Decayer:
    def __init__(self, references: Sequence[Outcomes], analysis: Analysis) -> None:
        first, self._decay = references[0].reference, np.tile(analysis.chain.steps, analysis.chain.parents)
        # The jets in the tables have passed the thresholds already, and clustering joins those that are close.
        radius = max(first.jet_radius, ISOLATION)
        rules = analysis.objects.model_copy(update={"jet_pt": 0.0, "jet_eta": np.inf, "merge_jets": radius})
        self._analysis, self._tag_weight = analysis.model_copy(update={"objects": rules}), first.tag_weight
        samples = [item.reference.production for item in references]
        self._velocities = np.concatenate([sample.velocities.values for sample in samples], axis=1)
        self._weights = np.concatenate([sample.weights.values for sample in samples])
        self._groups = np.concatenate([sample.groups.values for sample in samples]).astype(np.intp) % GROUPS
        self._met_shares = np.mean([sample.met_shares for sample in samples], axis=0)
        # Like a calorimeter's resolution, the rest of MET grows as the root of the energy.
        self._met_rest = np.concatenate(
            [[1, 1j] @ item.reference.production.met_rest.values / np.sqrt(item.peaks.sum()) for item in references]
        )
        table = sum((item.partons + 1e-3) * item.as_learnt() for item in references)
        table = np.maximum(table / sum(item.partons + 1e-3 for item in references), 0) + 1e-12
        self._efficiency = np.minimum(table.sum(axis=-1), 1).ravel()
        # One sorted array for all cells, so that one search draws every ratio.
        shares = (table.cumsum(axis=-1) / table.sum(axis=-1, keepdims=True)).reshape(-1, len(LOG_RATIOS))
        self._cumulative, self._cells = (shares + np.arange(len(shares))[:, None]).ravel(), table.shape[:-1]
        bjets = analysis.cuts.bjets
        self.needs_every_tag = bjets is not None and bjets.min >= len(self._decay)
        self.log_spread = self._log_spread(1.0)

    def _log_spread(self, scale: float) -> float:
        gamma = np.sqrt(1 + scale**2 * np.square(self._velocities).sum(axis=0))
        return log_spread_of(gamma, np.broadcast_to(self._weights[:, None], gamma.shape))

    def _parents(self, log_spread: float, forward: float) -> Array:
        """Four-velocities, all scaled alike. `forward` then stretches them along the beam."""
        low, high = 0.1, 10.0
        log_spread = min(max(log_spread, self._log_spread(low)), self._log_spread(high))
        scale = brentq(lambda trial: self._log_spread(trial) - log_spread, low, high, xtol=1e-6)
        spatial = scale * self._velocities * np.array([1, 1, forward])[:, None, None]
        return np.concatenate([spatial, np.sqrt(1 + np.square(spatial).sum(axis=0, keepdims=True))])

    def __call__(self, trial: Trial, forward: float = 1.0) -> tuple[TrialEvents, TrialTallies]:
        chain, decay, masses = self._analysis.chain, self._decay, trial.masses
        count = _ROUGH_EVENTS if trial.rough else _EVENTS
        source = np.arange(count) * len(self._weights) // count
        parents = self._parents(trial.log_spread, forward)[:, source]
        partons = decays(parents, masses, chain)
        pt, eta, *_ = to_collider(*partons)
        # The same random numbers at all masses keep the result smooth.
        random = np.random.default_rng(0)
        cell = np.ravel_multi_index((decay, *cell_of(pt, eta)), self._cells)
        found = np.searchsorted(self._cumulative, cell + random.random(cell.shape)) - cell * len(LOG_RATIOS)
        ratio_bins, efficiency = found.clip(0, len(LOG_RATIOS) - 1), self._efficiency[cell]
        ratios = np.exp(LOG_RATIOS)[ratio_bins]
        if self.needs_every_tag:  # then weights spare the events that would fail
            tagged, chances = np.ones(cell.shape, dtype=bool), efficiency
        else:
            tagged, chances = random.random(cell.shape) < efficiency, np.ones(cell.shape)

        transverse = partons[0] + 1j * partons[1]
        ends = masses[0] * (parents[0] + 1j * parents[1]).sum(axis=1) - transverse.sum(axis=1)
        met = self._met_shares @ met_terms(ends, transverse, ratios)
        met += self._met_rest[source] * np.sqrt(sum(chain_peaks(masses, chain.emitted_masses)))
        jets, weight, group = partons * ratios, self._weights[source, None], self._groups[source, None]
        passed = entered_weights(jets, self._analysis, tagged=tagged, met=met, efficiency=self._tag_weight)
        entered = passed * weight * chances.prod(axis=1, keepdims=True)
        if not self.needs_every_tag:  # otherwise merging has failed their events
            entered *= ~crowded(partons)

        energy, shape = energy_bin(partons[3]), (GROUPS, len(chain.decaying))
        coarse = (group, decay, energy // COARSE, ratio_bins // COARSE)
        direction = np.minimum(np.abs(eta) / ETA_STEP, ETA_BINS - 1).astype(np.intp)
        odds = np.bincount(decay, (entered * (1 / chances - 1)).sum(axis=0)) / np.bincount(
            decay, entered.sum(axis=0) + 1e-30
        )
        return TrialEvents(partons[3], jets * tagged, met, entered), TrialTallies(
            directions=tally((*shape, len(LOG_ENERGIES), ETA_BINS), (group, decay, energy, direction), weight),
            tagged=tally((*shape, *_COARSE_SHAPE), coarse, weight * chances * tagged),
            selected=tally((*shape, *_COARSE_SHAPE), coarse, entered),
            odds=odds + 1e-9 if self.needs_every_tag else np.ones(len(odds)),
        )
