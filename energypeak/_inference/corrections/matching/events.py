"""This module makes quick events of a decay. Its production, recoil and jets are set by nuisance parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import Chain
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.corrections.response.detector import Detector
from energypeak._physics.flavour import JET_RADIUS
from energypeak._physics.kinematics import boosted, to_cartesian, to_collider
from energypeak._results.response import LOG_RATIOS
from energypeak._simulation.phase_space import thermal_pairs
from energypeak.processors._selection.partons import observed_values, seen_partons

_USUAL_SPREAD = 0.25  # of the boosts, for 1.2 TeV; only a start


class Nuisance(NamedTuple):
    """A nuisance parameter has a Gaussian prior, a step over which its effect is measured, and a lower limit."""

    value: float
    error: float
    step: float
    least: float = -np.inf


# Logarithms of factors on the thermal pairs' velocities, and a power that widens their distribution.
PRODUCTION = {
    "transverse": Nuisance(0.0, 0.6, 0.2),
    "forward": Nuisance(0.0, 0.6, 0.25),
    "rapidity": Nuisance(0.0, 0.7, 0.3),
    "width": Nuisance(0.0, 0.25, 0.2, -0.9),
}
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


def recoil_like(low: float, median: float, high: float) -> dict[str, Nuisance]:
    """A Weibull distribution with these 16%, 50% and 84% quantiles, and MET's own scale."""
    return {
        "recoil": Nuisance(np.log(0.8 * median), 1.0, 0.3),
        "recoil_power": Nuisance(np.log(high / low) / 2.2, 0.4, 0.2, 0.1),
        "met_scale": Nuisance(0.0, 0.03, 0.06),
    }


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


def _usual_pairs(count: int) -> tuple[Array, Array, Array]:
    """The first parent's transverse four-velocity and its rapidity in the pair's frame, and the pair's rapidity."""
    across, _, along, _ = thermal_pairs(_USUAL_SPREAD, events=count).transpose(0, 2, 1)
    first, second = np.arcsinh(along / np.hypot(1, across))
    return across[0], (first - second) / 2, (first + second) / 2


def _uniform(stream: int, count: int) -> Array:
    """Uniform random numbers (event, parton), independent of the detector's own, which have the seed 0."""
    return np.random.default_rng([1, stream]).random((count, 4))


class EventMaker:
    """An event maker uses the same random numbers in every call, so that differences between calls are precise."""

    def __init__(self, analysis: Analysis, detector: Detector | None) -> None:
        self._analysis = analysis
        self._detector = detector
        self._pairs = lru_cache(None)(_usual_pairs)
        self._uniform = lru_cache(None)(_uniform)
        self._partons = lru_cache(1)(self._new_partons)  # the jets' nuisances leave them as they are

    def __call__(self, decay: Decay, nuisances: Mapping[str, float], count: int) -> QuickSample:
        before_jets = tuple((name, value) for name, value in nuisances.items() if name not in USUAL_JETS)
        jets, met = self._partons(decay, before_jets, count)
        weights = np.ones(count)
        if "loss" in nuisances:
            jets, missed, weights = self._jets(jets, decay.chain, nuisances)
            met = met + missed
        met = met * np.exp(nuisances.get("met_scale", 0.0))
        seen, selected = seen_partons(jets, self._analysis, met=met)
        return QuickSample(observed_values(seen, selected.events, decay.chain), weights[selected.events])

    def _new_partons(self, decay: Decay, nuisances: tuple[tuple[str, float], ...], count: int) -> tuple[Array, Array]:
        """The partons (component, event, parton), and the unseen particles' pT as px + i py. Both are in GeV."""
        parents = self._parents(decay.masses[0], dict(nuisances), count)
        events = quick_events(parents, decay.masses, decay.chain, decay.second_masses)
        return events.partons, events.unseen_pt

    def _parents(self, mass: float, nuisances: Mapping[str, float], count: int) -> Array:
        """The four-velocities (component, event, parent) of pairs of parents, back to back but for their recoil."""
        across, own_rapidity, pair_rapidity = self._pairs(count)
        speed = np.hypot(across, own_rapidity)
        widening = speed ** nuisances["width"]
        widening = widening * speed.mean() / (speed * widening).mean()  # so that the mean speed stays
        stretch = np.array([widening, -widening])

        across = across * stretch * np.exp(nuisances["transverse"])
        rapidity = own_rapidity * stretch * np.exp(nuisances["forward"])
        rapidity += pair_rapidity * np.exp(nuisances["rapidity"])
        transverse = np.sqrt(1 + across**2)
        parents = np.array([across, 0 * across, transverse * np.sinh(rapidity), transverse * np.cosh(rapidity)])
        if "recoil" in nuisances:
            parents = self._recoiling(parents, mass, nuisances)
        return parents.transpose(0, 2, 1)

    def _recoiling(self, parents: Array, mass: float, nuisances: Mapping[str, float]) -> Array:
        """The parents (component, parent, event), boosted across the beam by a recoil of Weibull's distribution."""
        uniform = self._uniform(0, parents.shape[2])
        recoil = np.exp(nuisances["recoil"]) * (-np.log2(1 - uniform[:, 0])) ** nuisances["recoil_power"]  # GeV
        speed = recoil / (mass * parents[3].sum(axis=0))
        phi = (2 * np.pi * uniform[:, 1]).astype(np.float32)
        velocity = np.array([speed * np.cos(phi), speed * np.sin(phi), 0 * speed, np.sqrt(1 + speed**2)])
        return boosted(parents[:3], parents[3], velocity[:, None])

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
