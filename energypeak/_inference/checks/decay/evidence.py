"""The evidence against a decay. χ² notices anything; a test along one likely departure notices that one much sooner."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtr

from energypeak._arrays import Array
from energypeak._inference.checks.decay.match import EVENTS, Match, TooFewSelected, roughly_matched

POLARISATION = "polarisation"
_POLARISATION_STEP = 0.5
_HEAVIER, _LIGHTER = 0.45, 0.6  # how far another intermediate mass lies towards its limit
_DOUBTFUL = (1e-20, 0.1)  # p-values that the quick events' own noise, or a start far off, could have caused


@dataclass(frozen=True)
class Evidence:
    match: Match
    departures: dict[str, float]  # in standard deviations

    @property
    def p_value(self) -> float:
        """The least of the tests', times their number. Only a polarisation can have either sign."""
        tails = [2 * ndtr(-abs(z)) if name == POLARISATION else ndtr(-z) for name, z in self.departures.items()]
        tails.append(chdtrc(self.match.ndf, self.match.chi2()))
        return min(float(min(tails)) * len(tails), 1.0)


def evidence_against(rough: Match) -> Evidence:
    first = _evidence(rough.finished())
    if not _DOUBTFUL[0] < first.p_value < _DOUBTFUL[1]:
        return first
    finer = replace(rough.comparison, events=4 * EVENTS)
    try:
        return _evidence(roughly_matched(finer, rough.candidate, start=first.match.next_point()).finished())
    except TooFewSelected:
        return first


def _evidence(match: Match) -> Evidence:
    directions, polarisation = dict(_departures(match)), match.candidate.chain.polarisation
    if isinstance(polarisation, tuple):  # within its range it is one more unknown
        change = directions[POLARISATION] * (polarisation[1] - polarisation[0]) / 2 / _POLARISATION_STEP
        match = replace(match, noise=match.noise + np.outer(change, change))
    return Evidence(match, {name: match.significance(direction) for name, direction in directions.items()})


def _departures(match: Match) -> Iterator[tuple[str, Array]]:
    """How a cascade's moments change with a greater polarisation, or with another intermediate mass in one chain."""
    chain = match.candidate.chain
    if not chain.is_cascade:
        return
    decay, sign = match.comparison.decay(chain, match.point), -1 if chain.assumed_polarisation >= 0 else 1
    polarised = chain.model_copy(update={"polarisation": chain.assumed_polarisation + sign * _POLARISATION_STEP})
    yield POLARISATION, sign * match.change_with(replace(decay, chain=polarised))
    (heavy, middle, light), (first, second) = decay.masses, chain.emitted_masses
    others = {
        "heavier_intermediate": middle + _HEAVIER * (heavy - first - middle),
        "lighter_intermediate": middle + _LIGHTER * (light + second - middle),
    }
    for name, other in others.items():
        yield name, match.change_with(replace(decay, second_masses=(heavy, other, light)))
