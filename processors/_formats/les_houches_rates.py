"""A Les Houches file's cross-section, by the accord (hep-ph/0109068) and by what generators really write."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from energypeak.processors._formats.format import FB_PER_PB, Statement

_WEIGHTS_IN_PB = (1, 4)  # |IDWTUP|
_REMEDY = "If that is wrong, give xsec."
_NOISY = 0.01  # the relative error of a mean weight that is worth stating
_SUMMING = 0.2  # how far a sum of weights may be from the header, and still be meant as the cross-section


class ProcessRate(NamedTuple):
    xsec: float  # pb; 0 where the header has none
    error: float
    label: int


@dataclass
class WeightTally:
    """Of the weights of whole events, with each event group as one."""

    events: int = 0
    total: float = 0.0
    squares: float = 0.0
    trials: float = 0.0
    all_unit: bool = True

    def add(self, weight: float, trials: float) -> None:
        if math.isfinite(weight):
            self.events += 1
            self.total += weight
            self.squares += weight * weight
            self.trials += trials
            self.all_unit &= abs(weight) == 1

    @property
    def mean(self) -> float:
        return self.total / self.trials

    @property
    def mean_error(self) -> float:
        return math.sqrt(max(self.squares - self.total**2 / self.trials, 0)) / self.trials


def cross_section(strategy: int, processes: list[ProcessRate], weights: WeightTally) -> Statement:
    """`strategy` is IDWTUP."""
    header, error = sum(p.xsec for p in processes), math.hypot(*(p.error for p in processes))
    if not weights.trials:
        return _stated(header, error, "the Les Houches header")
    counted = weights.trials != weights.events
    ones = all(p.xsec == 1 for p in processes)
    # Sherpa writes 1 ± 1 pb for a cross-section that it does not know yet, and POWHEG −1.
    if header <= 0 or (ones and (error >= 1 or counted)):
        if weights.all_unit and not counted:
            return Statement(xsec_doubt="its header has no cross-section, and its weights are ±1. Give xsec.")
        promised = counted or abs(strategy) in _WEIGHTS_IN_PB
        doubt = f"its header has no cross-section, so its mean weight, {weights.mean:.6g}, is taken as one in pb."
        return _from_weights(weights, None if promised else f"{doubt} {_REMEDY}")
    if abs(strategy) not in _WEIGHTS_IN_PB:
        doubt = f"its header's 1 pb is used, but may be a placeholder: its mean weight is {weights.mean:.6g}. {_REMEDY}"
        suspect = ones and not weights.all_unit and len(processes) == 1
        return _stated(header, error, "the Les Houches header", doubt if suspect else None)
    if abs(weights.mean - header) <= 5 * math.hypot(error, weights.mean_error) + 0.01 * header:
        # Weights of both signs make their mean noisy, which matters once it lies outside the header's error.
        # An error of 0 there is one that nobody worked out.
        if 0 < error < min(weights.mean_error, abs(weights.mean - header)):
            return _stated(header, error, "the Les Houches header, which is more precise than the mean weight")
        return _from_weights(weights, None)
    if abs(weights.total - header) <= _SUMMING * header:  # MadGraph's event_norm = sum
        return _stated(header, error, "the Les Houches header, which the weights add up to")
    promise = f"IDWTUP = {strategy} says that its mean weight is the cross-section"
    if weights.all_unit:
        doubt = f"{promise}, but its weights are ±1, so the header's {header:.6g} pb is used. {_REMEDY}"
        return _stated(header, error, "the Les Houches header", doubt)
    doubt = f"{promise}, so {weights.mean:.6g} pb is used and not the header's {header:.6g}. {_REMEDY}"
    return _from_weights(weights, doubt)


def _from_weights(weights: WeightTally, doubt: str | None) -> Statement:
    source = "the mean weight" if weights.trials == weights.events else "the sum of weights over that of trials"
    if weights.mean_error > _NOISY * weights.mean > 0:
        source += f", which is uncertain by {weights.mean_error / weights.mean:.0%}"
    return _stated(weights.mean, weights.mean_error, source, doubt)


def _stated(pb: float, error: float, source: str, doubt: str | None = None) -> Statement:
    if not pb > 0:
        return Statement(xsec_doubt=f"its cross-section, from {source}, is {pb:g} pb and cannot be used. Give xsec.")
    return Statement(pb * FB_PER_PB, source, doubt, traits={"the cross-section in pb": (pb, error)})
