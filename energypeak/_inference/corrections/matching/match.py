"""A match is the closest that one kind of decay comes to a sample's moments, as its masses and nuisances vary.

The moments are taken to be linear in all of these near the best point, so each adds its own covariance to theirs.
A point holds the coordinates of the masses, and then the nuisance parameters.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.corrections.matching.events import Decay, EventMaker, QuickSample
from energypeak._inference.corrections.matching.moments import Moments
from energypeak._inference.corrections.matching.production import Nuisance
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.mass_space import SPLITTING
from energypeak._thresholds import FEWEST_QUICK_EVENTS

EVENTS = 2**15
_MASS_STEP = 0.1  # in each coordinate of the masses, for the slopes
_MORE_ROUNDS = 2
_FAR = 2.5  # in steps: a move that needs new slopes
_FARTHEST = 4.0  # in steps: the longest move that is made
_SPLITTINGS = (0.02, 1.0)  # the range of that coordinate


class TooFewSelected(Exception):
    """Hardly any quick event passes the cuts."""


@dataclass(frozen=True)
class Candidate:
    """A candidate is a kind of decay, with a Gaussian prior on the coordinates of its masses."""

    chain: Chain
    point: Array
    covariance: Array


@dataclass(frozen=True)
class Comparison:
    """A comparison holds what all candidates share: the sample's moments, and the means to predict them."""

    moments: Moments
    make: EventMaker
    nuisances: Mapping[str, Nuisance]
    allowance: Array  # the covariance (moment, moment) for what the quick events cannot get right
    events: int = EVENTS  # for a prediction; a slope takes a quarter of them

    @property
    def has_jets(self) -> bool:
        return "loss" in self.nuisances

    def prior(self, candidate: Candidate) -> tuple[Array, Array]:
        """The expected point and its covariance."""
        values = [nuisance.value for nuisance in self.nuisances.values()]
        variances = np.square([nuisance.error for nuisance in self.nuisances.values()])
        return np.append(candidate.point, values), block_diag(candidate.covariance, np.diag(variances))

    def decay(self, chain: Chain, point: Array) -> Decay:
        masses = mass_space(chain).masses_at(point[None])[0]
        return Decay(chain, tuple(masses.tolist()))

    def sample(self, decay: Decay, point: Array, *, rough: bool = False) -> QuickSample:
        """Quick events of the decay, with the point's nuisances."""
        nuisances = dict(zip(self.nuisances, point[-len(self.nuisances) :].tolist(), strict=True))
        sample = self.make(decay, nuisances, self.events // 4 if rough else self.events)
        if len(sample.weights) < FEWEST_QUICK_EVENTS:
            raise TooFewSelected
        return sample

    def at(self, chain: Chain, point: Array, *, rough: bool = False) -> QuickSample:
        return self.sample(self.decay(chain, point), point, rough=rough)


@dataclass(frozen=True)
class Match:
    """A candidate's predicted moments, as a linear function of the point."""

    comparison: Comparison
    candidate: Candidate
    point: Array  # where the sample was made
    sample: QuickSample
    predicted: Array  # (moment)
    slopes: Array  # (moment, coordinate)
    noise: Array  # the covariance of the moments at a given point

    @property
    def _prior(self) -> tuple[Array, Array]:
        return self.comparison.prior(self.candidate)

    @property
    def _residuals(self) -> Array:
        """The observed moments less those at the prior's centre."""
        centre, _ = self._prior
        predicted = self.predicted + self.slopes @ (centre - self.point)
        residuals: Array = self.comparison.moments.observed - predicted
        return residuals

    def _weights(self, used: Array | None = None) -> Array:
        """The inverse covariance of the residuals, with zeros for the moments that are not `used`."""
        _, prior_covariance = self._prior
        covariance = self.noise + self.slopes @ prior_covariance @ self.slopes.T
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
        """The change of a finished match's moments. The masses absorb most of it, so the rest needs all the events."""
        changed = self.predicted
        with suppress(TooFewSelected):  # such a decay would not show
            changed = self.comparison.moments.of(self.comparison.sample(decay, self.point))
        change: Array = changed - self.predicted
        return change

    def significance(self, direction: Array) -> float:
        """The score test, in standard deviations, for adding this change to the predicted moments."""
        weighted = self._weights() @ direction
        return float(weighted @ self._residuals / np.sqrt(weighted @ direction + 1e-300))

    @property
    def _best(self) -> Array:
        centre, covariance = self._prior
        move = covariance @ self.slopes.T @ self._weights() @ self._residuals
        return _allowed(self.comparison, centre + move)

    @property
    def distance(self) -> float:
        """The distance to the best point, in the steps that gave the slopes."""
        return float(np.abs((self._best - self.point) / _steps(self.comparison, self.point)).max())

    def next_point(self) -> Array:
        """The best point, or as far towards it as the slopes are trusted."""
        point: Array = self.point + (self._best - self.point) * _FARTHEST / max(self.distance, _FARTHEST)
        return point

    def finished(self) -> "Match":
        """This match with all the events, at the best point if enough of them pass the cuts there."""
        point = self.next_point()
        try:
            sample = self.comparison.at(self.candidate.chain, point)
        except TooFewSelected:
            point = self.point
            sample = self.comparison.at(self.candidate.chain, point)
        predicted = self.comparison.moments.of(sample)
        return replace(self, point=point, sample=sample, predicted=predicted, noise=_noise(self.comparison, sample))


def _noise(comparison: Comparison, sample: QuickSample) -> Array:
    observed, own = comparison.moments.covariances(sample)
    noise: Array = observed + own / 2 + comparison.allowance  # quasi-random points halve the sample's own
    return noise


def _allowed(comparison: Comparison, point: Array) -> Array:
    """The nearest point within the limits."""
    least = [nuisance.least for nuisance in comparison.nuisances.values()]
    point = np.append(point[: -len(least)], np.maximum(point[-len(least) :], least))
    point[SPLITTING] = np.clip(point[SPLITTING], *_SPLITTINGS)
    return point


def _steps(comparison: Comparison, point: Array) -> Array:
    steps = np.full(len(point), _MASS_STEP)
    steps[-len(comparison.nuisances) :] = [nuisance.step for nuisance in comparison.nuisances.values()]
    if point[SPLITTING] > 0.5:  # the step must stay within the range
        steps[SPLITTING] *= -1
    return steps


def _linearised(comparison: Comparison, candidate: Candidate, point: Array, borrowed: Array | None) -> Match:
    """The match at a point. `borrowed` slopes stand in for the nuisances', which differ little between decays."""
    sample = comparison.at(candidate.chain, point, rough=True)
    predicted = comparison.moments.of(sample)
    steps = _steps(comparison, point)
    slopes = np.zeros((len(predicted), len(point)))
    measured = len(point)
    if borrowed is not None:
        measured = len(candidate.point)
        slopes[:, measured:] = borrowed
    for at in reversed(range(measured)):  # the jets' first, while the partons are still at hand
        stepped = point.copy()
        stepped[at] += steps[at]
        moved = comparison.moments.of(comparison.at(candidate.chain, stepped, rough=True))
        slopes[:, at] = (moved - predicted) / steps[at]
    return Match(comparison, candidate, point, sample, predicted, slopes, _noise(comparison, sample))


def roughly_matched(
    comparison: Comparison, candidate: Candidate, *, like: Match | None = None, start: Array | None = None
) -> Match:
    """Take Gauss–Newton steps, until the best point is near the last. `like` lends its slopes."""
    borrowed = like.slopes[:, -len(comparison.nuisances) :] if like else None
    point = _allowed(comparison, comparison.prior(candidate)[0] if start is None else start)
    match = _linearised(comparison, candidate, point, borrowed)
    with suppress(TooFewSelected):
        for _ in range(_MORE_ROUNDS):
            if match.distance > _FAR:
                match = _linearised(comparison, candidate, match.next_point(), borrowed)
    return match
