"""The closest that one kind of decay comes to a sample's moments, as its masses and surroundings vary.

The moments are taken to be linear in all of these near the best point, so each adds its own covariance to theirs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.cascade_fit import mass_space
from energypeak._inference.hypothesis_events import MOST_EVENTS, Decay, EventMaker, Sample, Unknown
from energypeak._inference.hypothesis_moments import Moments
from energypeak._inference.mass_space import SPLITTING

FEW_EVENTS = 2**13  # enough for a slope
_FEWEST_SELECTED = 100
_MASS_STEP, _FAR, _ROUNDS = 0.1, 2.0, 3  # in the chart; in steps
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

    def decay(self, chain: Chain, point: Array) -> Decay:
        return Decay(chain, tuple(mass_space(chain).masses_at(point[None])[0].tolist()))

    def sample(self, decay: Decay, point: Array, count: int = FEW_EVENTS) -> Sample:
        """A point holds the chart's coordinates, then the unknowns."""
        unknowns = dict(zip(self.unknowns, point[-len(self.unknowns) :].tolist(), strict=True))
        sample = self.make(decay, unknowns, count)
        if len(sample.weights) < _FEWEST_SELECTED:
            raise TooFewSelected
        return sample

    def at(self, chain: Chain, point: Array, count: int = FEW_EVENTS) -> Sample:
        return self.sample(self.decay(chain, point), point, count)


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
        unknowns = self.comparison.unknowns.values()
        variances = np.diag([unknown.error**2 for unknown in unknowns])
        values = np.append(self.candidate.point, [unknown.value for unknown in unknowns])
        return values, block_diag(self.candidate.covariance, variances)

    @property
    def _residuals(self) -> Array:
        """At the prior's centre."""
        residuals: Array = self.comparison.moments.observed - self.predicted
        return residuals + self.slopes @ (self.point - self._prior[0])  # type: ignore[no-any-return]

    def _weights(self, used: Array | None = None) -> Array:
        """The inverse covariance of the residuals, with zeros for the moments that are not `used`."""
        covariance = self.noise + self.slopes @ self._prior[1] @ self.slopes.T
        weights, cells = np.zeros_like(covariance), np.s_[:, :] if used is None else np.ix_(used, used)
        weights[cells] = np.linalg.inv(covariance[cells])
        return weights

    def chi2(self, used: Array | None = None) -> float:
        return float(self._residuals @ self._weights(used) @ self._residuals)

    @property
    def ndf(self) -> int:
        """The number of moments, less what they spend on coordinates that the prior leaves open."""
        return max(round(np.trace(self._weights() @ self.noise)), 1)

    def significance(self, direction: Array) -> float:
        """Of adding this change to the predicted moments."""
        weighted = self._weights() @ direction
        return float(weighted @ self._residuals / np.sqrt(weighted @ direction + 1e-300))

    def best(self, used: Array | None = None) -> Array:
        centre, covariance = self._prior
        return _allowed(self.comparison, centre + covariance @ self.slopes.T @ self._weights(used) @ self._residuals)

    def moved(self, point: Array, count: int) -> "Match":
        sample = self.comparison.at(self.candidate.chain, point, count)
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
    sample = comparison.at(chain, point)
    predicted, slopes = comparison.moments.of(sample), np.zeros((len(comparison.allowance), len(point)))
    if borrowed is not None:
        slopes[:, len(candidate.point) :], steps[len(candidate.point) :] = borrowed, 0.0
    for at in np.flatnonzero(steps)[::-1]:  # the jets' first, while the partons are still at hand
        stepped = point + steps * (np.arange(len(point)) == at)
        slopes[:, at] = (comparison.moments.of(comparison.at(chain, stepped)) - predicted) / steps[at]
    return Match(comparison, candidate, point, sample, predicted, slopes, _noise(comparison, sample))


def roughly_matched(comparison: Comparison, candidate: Candidate, like: Match | None = None) -> Match:
    """Gauss–Newton steps, until the best point is near the last. `like` lends its slopes."""
    size = len(comparison.unknowns)
    point = _allowed(comparison, np.append(candidate.point, [item.value for item in comparison.unknowns.values()]))
    for _ in range(_ROUNDS):
        match = _linearised(comparison, candidate, point, like.slopes[:, -size:] if like else None)
        point = match.best()
        if (np.abs(point - match.point) <= _FAR * np.abs(_steps(comparison, point))).all():
            break
    return match


def finished(match: Match) -> Match:
    return match.moved(match.best(), MOST_EVENTS)
