"""The closest that one kind of decay comes to a sample's moments, as its masses and surroundings vary.

The moments are taken to be linear in all of these near the best point, so each adds its own covariance to theirs.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.checks.decay.events import Decay, EventMaker, Sample, Unknown
from energypeak._inference.checks.decay.moments import Moments
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.mass_space import SPLITTING

EVENTS = 2**15
_FEWEST_SELECTED = 100
_MASS_STEP, _MORE_ROUNDS = 0.1, 2
_FAR, _FARTHEST = 2.5, 4.0  # in steps: a move that needs new slopes, and the longest that is made
_SPLITTINGS = (0.02, 1.0)


class TooFewSelected(Exception):
    """Hardly any quick event passes the cuts."""


@dataclass(frozen=True)
class Candidate:
    """A kind of decay, and what is known of its masses in its chart's coordinates."""

    chain: Chain
    point: Array
    covariance: Array


@dataclass(frozen=True)
class Comparison:
    """What all candidates share. `allowance` is the covariance for what the quick events cannot get right."""

    moments: Moments
    make: EventMaker
    unknowns: Mapping[str, Unknown]
    allowance: Array
    events: int = EVENTS  # for a prediction; a slope takes a quarter of them

    @property
    def has_jets(self) -> bool:
        return "loss" in self.unknowns

    def prior(self, candidate: Candidate) -> tuple[Array, Array]:
        """The expected point and its covariance."""
        values, errors, *_ = np.array(list(self.unknowns.values())).T
        return np.append(candidate.point, values), block_diag(candidate.covariance, np.diag(errors**2))

    def decay(self, chain: Chain, point: Array) -> Decay:
        return Decay(chain, tuple(mass_space(chain).masses_at(point[None])[0].tolist()))

    def sample(self, decay: Decay, point: Array, *, rough: bool = False) -> Sample:
        """A point holds the chart's coordinates, then the unknowns."""
        unknowns = dict(zip(self.unknowns, point[-len(self.unknowns) :].tolist(), strict=True))
        sample = self.make(decay, unknowns, self.events // 4 if rough else self.events)
        if len(sample.weights) < _FEWEST_SELECTED:
            raise TooFewSelected
        return sample

    def at(self, chain: Chain, point: Array, *, rough: bool = False) -> Sample:
        return self.sample(self.decay(chain, point), point, rough=rough)


@dataclass(frozen=True)
class Match:
    comparison: Comparison
    candidate: Candidate
    point: Array  # where the sample was made
    sample: Sample
    predicted: Array
    slopes: Array  # (moment, coordinate)
    noise: Array  # the covariance of the moments at a given point

    @property
    def _prior(self) -> tuple[Array, Array]:
        return self.comparison.prior(self.candidate)

    @property
    def _residuals(self) -> Array:
        """At the prior's centre."""
        predicted = self.predicted + self.slopes @ (self._prior[0] - self.point)
        residuals: Array = self.comparison.moments.observed - predicted
        return residuals

    def _weights(self, used: Array | None = None) -> Array:
        """The inverse covariance of the residuals, with zeros for the moments that are not `used`."""
        covariance = self.noise + self.slopes @ self._prior[1] @ self.slopes.T
        weights: Array = np.zeros_like(covariance)
        cells = np.s_[:, :] if used is None else np.ix_(used, used)
        weights[cells] = np.linalg.inv(covariance[cells])
        return weights

    def chi2(self, used: Array | None = None) -> float:
        return float(self._residuals @ self._weights(used) @ self._residuals)

    @property
    def ndf(self) -> int:
        """The number of moments, less what they spend on coordinates that the prior leaves open."""
        return max(round(np.trace(self._weights() @ self.noise)), 1)

    def change_with(self, decay: Decay) -> Array:
        """Of a finished match's moments. The masses absorb most of it, so what is left needs all the events."""
        changed = self.predicted
        with suppress(TooFewSelected):  # such a decay would not show
            changed = self.comparison.moments.of(self.comparison.sample(decay, self.point))
        change: Array = changed - self.predicted
        return change

    def significance(self, direction: Array) -> float:
        """Of adding this change to the predicted moments."""
        weighted = self._weights() @ direction
        return float(weighted @ self._residuals / np.sqrt(weighted @ direction + 1e-300))

    @property
    def _best(self) -> Array:
        centre, covariance = self._prior
        return _allowed(self.comparison, centre + covariance @ self.slopes.T @ self._weights() @ self._residuals)

    @property
    def distance(self) -> float:
        """To the best point, in the steps that gave the slopes."""
        return float(np.abs((self._best - self.point) / _steps(self.comparison, self.point)).max())

    def next_point(self) -> Array:
        """The best one, or as far towards it as the slopes are trusted."""
        point: Array = self.point + (self._best - self.point) * _FARTHEST / max(self.distance, _FARTHEST)
        return point

    def finished(self) -> "Match":
        """With all the events, at the best point."""
        try:
            sample = self.comparison.at(self.candidate.chain, point := self.next_point())
        except TooFewSelected:
            sample = self.comparison.at(self.candidate.chain, point := self.point)
        predicted, noise = self.comparison.moments.of(sample), _noise(self.comparison, sample)
        return replace(self, point=point, sample=sample, predicted=predicted, noise=noise)


def _noise(comparison: Comparison, sample: Sample) -> Array:
    observed, own = comparison.moments.covariances(sample)
    noise: Array = observed + own / 2 + comparison.allowance  # quasi-random points halve the sample's own
    return noise


def _allowed(comparison: Comparison, point: Array) -> Array:
    least = [unknown.least for unknown in comparison.unknowns.values()]
    point = np.append(point[: -len(least)], np.maximum(point[-len(least) :], least))
    point[SPLITTING] = np.clip(point[SPLITTING], *_SPLITTINGS)
    return point


def _steps(comparison: Comparison, point: Array) -> Array:
    steps = np.full(len(point), _MASS_STEP)
    steps[-len(comparison.unknowns) :] = [unknown.step for unknown in comparison.unknowns.values()]
    steps[SPLITTING] *= -1 if point[SPLITTING] > 0.5 else 1
    return steps


def _linearised(comparison: Comparison, candidate: Candidate, point: Array, borrowed: Array | None) -> Match:
    """`borrowed` slopes stand in for those of the unknowns, which differ little between decays."""
    chain, steps = candidate.chain, _steps(comparison, point)
    sample = comparison.at(chain, point, rough=True)
    predicted, slopes = comparison.moments.of(sample), np.zeros((len(comparison.allowance), len(point)))
    if borrowed is not None:
        slopes[:, len(candidate.point) :], steps[len(candidate.point) :] = borrowed, 0.0
    for at in np.flatnonzero(steps)[::-1]:  # the jets' first, while the partons are still at hand
        stepped = point + steps * (np.arange(len(point)) == at)
        slopes[:, at] = (comparison.moments.of(comparison.at(chain, stepped, rough=True)) - predicted) / steps[at]
    return Match(comparison, candidate, point, sample, predicted, slopes, _noise(comparison, sample))


def roughly_matched(
    comparison: Comparison, candidate: Candidate, *, like: Match | None = None, start: Array | None = None
) -> Match:
    """Gauss–Newton steps, until the best point is near the last. `like` lends its slopes."""
    borrowed = like.slopes[:, -len(comparison.unknowns) :] if like else None
    point = _allowed(comparison, comparison.prior(candidate)[0] if start is None else start)
    match = _linearised(comparison, candidate, point, borrowed)
    with suppress(TooFewSelected):
        for _ in range(_MORE_ROUNDS):
            if match.distance > _FAR:
                match = _linearised(comparison, candidate, match.next_point(), borrowed)
    return match
