"""This module makes quick events of a decay. Its production, recoil and jets are set by nuisance parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import Chain
from energypeak._inference.corrections.matching.production import TILTS, Nuisance, usual_pairs
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.corrections.response.detector import Detector
from energypeak._physics.flavour import JET_RADIUS
from energypeak._physics.kinematics import to_cartesian, to_collider
from energypeak._results.response import LOG_RATIOS
from energypeak.processors._selection.partons import observed_values, seen_partons

_Nuisances: TypeAlias = tuple[tuple[str, float], ...]  # as a cache's key

MET_SCALE = {"met_scale": Nuisance(0.0, 0.03, 0.06)}  # a logarithm
# These describe Pythia's anti-kT jets of R = 0.4 from gluinos of 0.75 to 1.25 TeV.
USUAL_JETS = {
    "loss": Nuisance(0.2, 0.05, 0.08, 0.0),  # the mean of log(parton / jet), at a pT of 200 GeV
    "soft_loss": Nuisance(0.2, 0.15, 0.4),  # the power by which it grows at lower pT
    "unseen": Nuisance(0.65, 0.15, 0.3),  # the share of the loss that adds to MET
    "strays": Nuisance(0.03, 0.03, 0.06, 0.0),  # the share of b jets that stand in for a parton
    "forward_tags": Nuisance(-0.15, 0.3, 0.4),  # the logarithm of forward jets' efficiency over central ones'
}
# On top of a response's tables, which leave out the strays.
LEARNT_JETS = {
    "loss": Nuisance(0.0, 0.04, 0.06),
    "unseen": Nuisance(0.85, 0.25, 0.3),
    "strays": Nuisance(0.06, 0.04, 0.05, 0.0),
    "forward_tags": Nuisance(0.0, 0.3, 0.4),
}
_TYPICAL_PT = 200.0  # GeV
_LOSS_POWER = 1.6  # a jet's loss goes as this power of an exponential random number
_LOSS_MEAN = 1.43  # the mean of that power, Γ(2.6)
_RESOLUTION = 0.04  # relative
_JET_MASS = 0.1  # of its pT
_STRAY_PT = 20.0  # above the threshold, a stray jet has on average the geometric mean of this and its parton's pT
_MOST_UNSEEN = 0.5  # of a parton; a greater loss is radiation, which is seen


@dataclass(frozen=True)
class Decay:
    """A decay is a chain with its masses, in GeV."""

    chain: Chain
    masses: tuple[float, ...]
    second_masses: tuple[float, ...] | None = None  # of the second parent's chain, where they differ

    def __hash__(self) -> int:
        return hash(self.masses)


@dataclass(frozen=True)
class QuickSample:
    """A quick sample holds the quick events that pass the cuts."""

    values: Mapping[str, Array]  # (entry, event), by histogram
    weights: Array  # (event)


def _uniform(stream: int, count: int) -> Array:
    """Uniform random numbers (event, parton), independent of the detector's own, which have the seed 0."""
    return np.random.default_rng([1, stream]).random((count, 4))


class EventMaker:
    """An event maker uses the same random numbers in every call, so that differences between calls are precise."""

    def __init__(self, analysis: Analysis, detector: Detector | None, recoil: Array | None = None) -> None:
        """`recoil` has the quantiles of the pairs' pT in GeV, if they have any."""
        self._recoil = recoil
        self._analysis = analysis
        self._detector = detector
        self._uniform = lru_cache(None)(_uniform)
        self._partons = lru_cache(1)(self._new_partons)  # the jets' nuisances leave them as they are
        self._selected = lru_cache(1)(self._new_selected)  # and the tilts change only their weights

    def __reduce__(self) -> tuple[type["EventMaker"], tuple[Analysis, Detector | None, Array | None]]:
        """A copy for another process starts with empty caches."""
        return EventMaker, (self._analysis, self._detector, self._recoil)

    def __call__(self, decay: Decay, nuisances: Mapping[str, float], count: int) -> QuickSample:
        before_tilts = tuple((name, value) for name, value in nuisances.items() if name not in TILTS)
        events, sample = self._selected(decay, before_tilts, count)
        return QuickSample(sample.values, sample.weights * usual_pairs(count).weights(nuisances)[events])

    def parents(self, mass: float, nuisances: Mapping[str, float], count: int) -> Array:
        """Their four-velocities (component, event, parent), before the tilts."""
        return usual_pairs(count).moved(mass, nuisances, self._recoil)

    def _new_selected(self, decay: Decay, given: _Nuisances, count: int) -> tuple[Array, QuickSample]:
        """Which events pass the cuts, and those events without their tilts."""
        nuisances = dict(given)
        before_jets = tuple((name, value) for name, value in given if name not in USUAL_JETS)
        jets, met = self._partons(decay, before_jets, count)
        weights = np.ones(count)
        if "loss" in nuisances:
            jets, missed, weights = self._jets(jets, decay.chain, nuisances)
            met = met + missed
        met = met * np.exp(nuisances.get("met_scale", 0.0))
        seen, selected = seen_partons(jets, self._analysis, met=met)
        values = observed_values(seen, selected.events, decay.chain)
        return selected.events, QuickSample(values, weights[selected.events])

    def _new_partons(self, decay: Decay, nuisances: _Nuisances, count: int) -> tuple[Array, Array]:
        """The partons (component, event, parton), and the unseen particles' pT as px + i py. Both are in GeV."""
        parents = self.parents(decay.masses[0], dict(nuisances), count)
        events = quick_events(parents, decay.masses, decay.chain, decay.second_masses)
        return events.partons, events.unseen_pt

    def _jets(self, partons: Array, chain: Chain, nuisances: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """The jets, what they add to MET, and each event's weight."""
        ratios, tags = self._ratios_and_tags(partons, chain, nuisances)
        jets = partons * ratios
        lost = np.minimum(1 - ratios, _MOST_UNSEEN) * partons[:2]
        missed_x, missed_y = nuisances["unseen"] * lost.sum(axis=2)

        is_stray = self._uniform(3, partons.shape[1]) < nuisances["strays"]
        jets[:, is_stray] = self._strays(partons, is_stray)
        tags[is_stray] = np.maximum(tags[is_stray], tags.mean())

        pt_squared = jets[0] ** 2 + jets[1] ** 2
        jet_mass = 0.0 if self._detector else _JET_MASS
        jets[3] = np.sqrt(jets[3] ** 2 + jet_mass**2 * pt_squared)
        is_forward = np.tanh(jets[2] ** 2 / (10 * pt_squared + 1e-9))  # from 0 to 1 around |η| = 1.6
        weights = tags.prod(axis=1) * np.exp(nuisances["forward_tags"] * is_forward.sum(axis=1))
        return jets, missed_x + 1j * missed_y, weights

    def _ratios_and_tags(self, partons: Array, chain: Chain, nuisances: Mapping[str, float]) -> tuple[Array, Array]:
        """For each (event, parton), its jet's energy over its own, and the weight of its tag."""
        if self._detector:
            ratio_bins, tags = self._detector.outcomes(partons, np.tile(chain.steps, 2))
            return np.exp(LOG_RATIOS[ratio_bins] - nuisances["loss"]), tags
        count = partons.shape[1]
        hardness = (partons[0] ** 2 + partons[1] ** 2) / _TYPICAL_PT**2
        mean_loss = nuisances["loss"] * hardness ** (-nuisances["soft_loss"] / 2)
        loss = mean_loss * (-np.log(1 - self._uniform(1, count))) ** _LOSS_POWER / _LOSS_MEAN
        smearing = _RESOLUTION * np.sqrt(12) * (self._uniform(2, count) - 0.5)
        return np.exp(smearing - loss), np.ones(loss.shape)

    def _strays(self, partons: Array, is_stray: Array) -> Array:
        """The jets (component, stray) that stand in for these partons: soft ones, just outside their cones."""
        count = partons.shape[1]
        pt, eta, phi, _ = to_collider(*partons[:, is_stray])
        exponential = -np.log(1 - self._uniform(4, count)[is_stray])
        stray_pt = self._analysis.objects.jet_pt + np.sqrt(_STRAY_PT * pt) * exponential
        distance = JET_RADIUS - np.log(1 - self._uniform(5, count)[is_stray])
        offset = distance * np.exp(2j * np.pi * self._uniform(6, count)[is_stray])  # Δη + i Δφ
        return np.asarray(to_cartesian(stray_pt, eta + offset.real, phi + offset.imag, 0 * stray_pt))
