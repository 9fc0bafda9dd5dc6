"""The cross-section of a file in which every event carries the generator's estimate so far: HepMC, and Delphes.

MadGraph's interface to Pythia gives each event its share of the cross-section as its weight, and writes the sum of
the nominal weights so far as the estimate. That sum shows which weight is the nominal one, and whether events that a
matching veto removed were counted.
"""

import math
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak.processors._formats.format import Statement, stated_cross_section

COMPARED_EVENTS = 100  # later on, one weight is lost in the rounding of the sum
_ROUNDING = 1e-3
_FEWEST_STEPS = 2  # at the first event, a mean of the weights is their sum too
_SAME_RATE = 0.01


def steps_explained(weights: Array, estimates: Array) -> int:
    """The number of events, from the first on, by whose weight the estimate grows. Those of weight 0 are skipped."""
    weights = weights[:COMPARED_EVENTS]
    steps = np.diff(estimates[:COMPARED_EVENTS], prepend=0)
    agrees = np.isclose(steps, weights, rtol=_ROUNDING, atol=0)[weights != 0]
    return int(np.cumprod(agrees).sum())


def summed_weight(weights: Array, estimates: Array) -> int | None:
    """Which of the weights, of shape (event, weight), the estimates add up; None if they are no running sum.

    Of equal weights it is the last, which is where MadGraph's nominal one lies.
    """
    explained = [steps_explained(column, estimates) for column in weights.T]
    most = max(explained, default=0)
    if most < _FEWEST_STEPS:
        return None
    return max(at for at, count in enumerate(explained) if count == most)


def final_cross_section(weights: Array, estimates: Array, source: str) -> Statement:
    """From each event's nominal weight, and its estimate in pb, which is 0 if it has none. The last is the best."""
    given = estimates[estimates != 0]
    if not len(given):
        return Statement()
    last = float(given[-1])
    statement = stated_cross_section(last, source)
    if statement.xsec_fb is None:
        return statement
    vetoed = weights == 0
    if steps_explained(weights, estimates) >= _FEWEST_STEPS:
        steps = np.diff(estimates, prepend=0)
        return _of_running_sum(statement, last, float(np.nansum(weights)), float(steps[vetoed].sum()))
    if vetoed.mean() > _SAME_RATE:
        doubt = (
            f"{vetoed.mean():.0%} of its events have the weight 0, as after a matching veto, and its cross-section of "
            f"{last:.6g} pb may be from before that. Give the cross-section after the veto as xsec."
        )
        return replace(statement, xsec_doubt=doubt)
    return statement


def _of_running_sum(statement: Statement, last: float, kept: float, vetoed: float) -> Statement:
    """`last` is the final estimate, `kept` the sum of the weights, and `vetoed` what events of weight 0 added."""
    if not math.isclose(kept + vetoed, last, rel_tol=_SAME_RATE):
        doubt = (
            f"its cross-section starts as a running sum of weights, but ends at {last:.6g} pb where they add up to "
            f"{kept:.6g}. The former is used. If the file was merged from several jobs or skimmed, give xsec."
        )
        return replace(statement, xsec_doubt=doubt)
    if vetoed:
        return stated_cross_section(kept, f"the sum of its weights, since {statement.xsec_source} counts vetoed events")
    return statement
