"""Quick events of a decay, in surroundings that are known only roughly: its production, recoil and jets."""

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


class Unknown(NamedTuple):
    """One number of the surroundings: what is expected of it, and the step over which its effect is measured."""

    value: float
    error: float
    step: float
    least: float = -np.inf


# Logarithms of factors on the thermal pairs' velocities, and a power that widens their distribution.
PRODUCTION = {
    "transverse": Unknown(0.0, 0.6, 0.2),
    "forward": Unknown(0.0, 0.6, 0.25),
    "rapidity": Unknown(0.0, 0.7, 0.3),
    "width": Unknown(0.0, 0.25, 0.2, -0.9),
}
# These describe Pythia's anti-kT jets of R = 0.4 from gluinos of 0.75 to 1.25 TeV.
USUAL_JETS = {
    "loss": Unknown(0.2, 0.05, 0.08, 0.0),  # the mean of log(parton / jet), at a pT of 200 GeV
    "soft_loss": Unknown(0.2, 0.15, 0.4),  # the power by which it grows at lower pT
    "unseen": Unknown(0.65, 0.15, 0.3),  # the share of the loss that adds to MET
    "strays": Unknown(0.03, 0.03, 0.06, 0.0),  # the share of b jets that stand in for a parton
    "forward_tags": Unknown(-0.15, 0.3, 0.4),  # the logarithm of forward jets' efficiency over central ones'
}
# On top of a response's tables, which leave out the strays.
LEARNT_JETS = {
    "loss": Unknown(0.0, 0.04, 0.06),
    "unseen": Unknown(0.85, 0.25, 0.3),
    "strays": Unknown(0.06, 0.04, 0.05, 0.0),
    "forward_tags": Unknown(0.0, 0.3, 0.4),
}
_TYPICAL_PT, _LOSS_POWER, _LOSS_MEAN, _RESOLUTION, _JET_MASS = 200.0, 1.6, 1.43, 0.04, 0.1
_STRAY_PT = 20.0  # above the threshold, a stray jet has on average the geometric mean of this and its parton's pT
_MOST_UNSEEN = 0.5  # of a parton; a greater loss is radiation, which is seen


def recoil_like(low: float, median: float, high: float) -> dict[str, Unknown]:
    """A Weibull distribution with these 16%, 50% and 84% quantiles, and MET's own scale."""
    return {
        "recoil": Unknown(np.log(0.8 * median), 1.0, 0.3),
        "recoil_power": Unknown(np.log(high / low) / 2.2, 0.4, 0.2, 0.1),
        "met_scale": Unknown(0.0, 0.03, 0.06),
    }


@dataclass(frozen=True)
class Decay:
    chain: Chain
    masses: tuple[float, ...]
    second_masses: tuple[float, ...] | None = None  # of the second parent's chain, where they differ

    def __hash__(self) -> int:
        return hash(self.masses)


@dataclass(frozen=True)
class Sample:
    """The selected events: values are (entry, event) by histogram."""

    values: Mapping[str, Array]
    weights: Array


def _usual_pairs(count: int) -> tuple[Array, Array, Array]:
    """The first parent's transverse four-velocity and its rapidity in the pair's frame, and the pair's rapidity."""
    across, _, along, _ = thermal_pairs(_USUAL_SPREAD, events=count).transpose(0, 2, 1)
    first, second = np.arcsinh(along / np.hypot(1, across))
    return across[0], (first - second) / 2, (first + second) / 2


def _uniform(stream: int, count: int) -> Array:
    """Apart from the detector's own numbers, which have the seed 0."""
    return np.random.default_rng([1, stream]).random((count, 4))


class EventMaker:
    """The same random numbers serve every call, so that differences between calls are precise."""

    def __init__(self, analysis: Analysis, detector: Detector | None) -> None:
        self._analysis, self._detector = analysis, detector
        self._pairs, self._uniform = lru_cache(None)(_usual_pairs), lru_cache(None)(_uniform)
        self._partons = lru_cache(1)(self._new_partons)  # the jets' unknowns leave them as they are

    def __call__(self, decay: Decay, unknowns: Mapping[str, float], count: int) -> Sample:
        before_jets = tuple((name, value) for name, value in unknowns.items() if name not in USUAL_JETS)
        (jets, met), weights = self._partons(decay, before_jets, count), np.ones(count)
        if "loss" in unknowns:
            jets, missed, weights = self._jets(jets, decay.chain, unknowns)
            met = met + missed
        seen, last = seen_partons(jets, self._analysis, met=met * np.exp(unknowns.get("met_scale", 0.0)))
        return Sample(observed_values(seen, last.events, decay.chain), weights[last.events])

    def _new_partons(self, decay: Decay, unknowns: tuple[tuple[str, float], ...], count: int) -> tuple[Array, Array]:
        """And the unseen particles' pT, as px + i py."""
        parents = self._parents(decay.masses[0], dict(unknowns), count)
        events = quick_events(parents, decay.masses, decay.chain, decay.second_masses)
        return events.partons, events.unseen_pt

    def _parents(self, mass: float, unknowns: Mapping[str, float], count: int) -> Array:
        across, own, common = self._pairs(count)
        speed = np.hypot(across, own)
        stretch = speed ** unknowns["width"]
        stretch = stretch * speed.mean() / (speed * stretch).mean() * np.array([[1], [-1]])
        across = across * stretch * np.exp(unknowns["transverse"])
        rapidity = own * stretch * np.exp(unknowns["forward"])
        rapidity += common * np.exp(unknowns["rapidity"])
        transverse = np.sqrt(1 + across**2)
        parents = np.array([across, 0 * across, transverse * np.sinh(rapidity), transverse * np.cosh(rapidity)])
        if "recoil" in unknowns:
            size, turn = self._uniform(0, count)[:, :2].T
            kick = np.exp(unknowns["recoil"]) * (-np.log2(1 - size)) ** unknowns["recoil_power"]
            kick, turn = kick / (mass * parents[3].sum(axis=0)), (2 * np.pi * turn).astype(np.float32)
            velocity = np.array([kick * np.cos(turn), kick * np.sin(turn), 0 * kick, np.sqrt(1 + kick**2)])
            parents = boosted(parents[:3], parents[3], velocity[:, None])
        return parents.transpose(0, 2, 1)

    def _jets(self, partons: Array, chain: Chain, unknowns: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """The jets, what they add to MET, and each event's weight."""
        radiated, smeared, chosen, *stray = (self._uniform(stream, partons.shape[1]) for stream in range(1, 7))
        if self._detector:
            ratio_bins, tags = self._detector.outcomes(partons, np.tile(chain.steps, 2))
            log_ratios = LOG_RATIOS[ratio_bins] - unknowns["loss"]
        else:
            hardness = (partons[0] ** 2 + partons[1] ** 2) / _TYPICAL_PT**2
            loss = unknowns["loss"] * hardness ** (-unknowns["soft_loss"] / 2) * (-np.log(1 - radiated)) ** _LOSS_POWER
            log_ratios, tags = _RESOLUTION * np.sqrt(12) * (smeared - 0.5) - loss / _LOSS_MEAN, np.ones(loss.shape)
        jets = partons * (ratios := np.exp(log_ratios))
        x, y = unknowns["unseen"] * (np.minimum(1 - ratios, _MOST_UNSEEN) * partons[:2]).sum(axis=2)

        strays = chosen < unknowns["strays"]
        hardness, distance, turn = (column[strays] for column in stray)
        pt, eta, phi, _ = to_collider(*partons[:, strays])
        away = (JET_RADIUS - np.log(1 - distance)) * np.exp(2j * np.pi * turn)
        soft = self._analysis.objects.jet_pt - np.sqrt(_STRAY_PT * pt) * np.log(1 - hardness)
        jets[:, strays] = to_cartesian(soft, eta + away.real, phi + away.imag, 0 * soft)
        tags[strays] = np.maximum(tags[strays], tags.mean())

        square = jets[0] ** 2 + jets[1] ** 2
        jets[3] = np.sqrt(jets[3] ** 2 + (0.0 if self._detector else _JET_MASS**2) * square)
        forward = np.tanh(jets[2] ** 2 / (10 * square + 1e-9)).sum(axis=1)  # from 0 to 1 around |η| = 1.6
        return jets, x + 1j * y, tags.prod(axis=1) * np.exp(unknowns["forward_tags"] * forward)
