"""The evidence against a decay comes from a χ², and from tests along a few likely departures.

The χ² notices anything, but a test along one departure notices that one much sooner.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtr

from energypeak._arrays import Array
from energypeak._inference.corrections.matching.match import EVENTS, Match, TooFewSelected, roughly_matched

POLARISATION = "polarisation"
_POLARISATION_STEP = 0.5
# How far another intermediate mass lies towards its upper limit, or towards its lower one.
_HEAVIER = 0.45
_LIGHTER = 0.6
_DOUBTFUL = (1e-20, 0.1)  # p-values that the quick events' own noise, or a start far off, could have caused


@dataclass(frozen=True)
class Evidence:
    """The best match of a decay, and how strongly the sample departs from it in each tested direction."""

    match: Match
    departures: dict[str, float]  # in standard deviations

    @property
    def p_value(self) -> float:
        """The least p-value, times the number of tests (Bonferroni). Only a polarisation can have either sign."""
        tails = [2 * ndtr(-abs(z)) if name == POLARISATION else ndtr(-z) for name, z in self.departures.items()]
        tails.append(chdtrc(self.match.ndf, self.match.chi2()))
        return min(float(min(tails)) * len(tails), 1.0)


def evidence_against(rough: Match) -> Evidence:
    """The evidence at the best point near a rough match. A doubtful p-value is found again with more events."""
    first = _evidence(rough.finished())
    if not _DOUBTFUL[0] < first.p_value < _DOUBTFUL[1]:
        return first
    finer = replace(rough.comparison, events=4 * EVENTS)
    try:
        again = roughly_matched(finer, rough.candidate, start=first.match.next_point())
        return _evidence(again.finished())
    except TooFewSelected:
        return first


def _evidence(match: Match) -> Evidence:
    directions = dict(_departures(match))
    polarisation = match.candidate.chain.polarisation
    if isinstance(polarisation, tuple):  # within its range it is one more nuisance
        low, high = polarisation
        change = directions[POLARISATION] * (high - low) / 2 / _POLARISATION_STEP
        match = replace(match, noise=match.noise + np.outer(change, change))
    return Evidence(match, {name: match.significance(direction) for name, direction in directions.items()})


def _departures(match: Match) -> Iterator[tuple[str, Array]]:
    """How a cascade's moments change with a greater polarisation, or with another intermediate mass in one chain."""
    chain = match.candidate.chain
    if not chain.is_cascade:
        return
    decay = match.comparison.decay(chain, match.point)
    sign = -1 if chain.assumed_polarisation >= 0 else 1  # so that the step stays within ±1
    polarised = chain.model_copy(update={"polarisation": chain.assumed_polarisation + sign * _POLARISATION_STEP})
    yield POLARISATION, sign * match.change_with(replace(decay, chain=polarised))
    heavy, middle, light = decay.masses
    first, second = chain.emitted_masses
    others = {
        "heavier_intermediate": middle + _HEAVIER * (heavy - first - middle),
        "lighter_intermediate": middle + _LIGHTER * (light + second - middle),
    }
    for name, other in others.items():
        yield name, match.change_with(replace(decay, second_masses=(heavy, other, light)))
