"""F, the profile that the parents' boosts give every line of a decay chain."""

import itertools
from functools import cache, partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import Derivatives, Formula
from energypeak.zfit_models._shapes.peak import least_boost

_FIRST_KNOT = 0.1  # in w (γ − 1), which is about 1/2 at one standard deviation
_LAST_KNOT = 20.0


def _stretches(xp: Any, t: Numeric, knots: Array) -> list[Numeric]:
    """For each knot, a function that rises only between it and the next. Together they never rise faster than t."""
    saturating = [*(knot * xp.tanh(t / knot) for knot in knots), t]
    return [upper - lower for lower, upper in itertools.pairwise(saturating)]


def _density(knots: Array, xp: Any, energy: Numeric, peak: Numeric, w: Numeric, n: Numeric, *bends: Numeric) -> Numeric:
    t = w * least_boost(energy / peak)
    bent = t
    for bend, stretch in zip(bends, _stretches(xp, t, knots), strict=True):
        bent = bent + xp.expm1(bend) * stretch
    return xp.exp(xp.log(1 + n * bent) * (-1 / n))


def _slopes(knots: Array, energy: Array, peak: Array, w: Array, n: Array, *bends: Array) -> Derivatives:
    x = energy * (1 / peak)
    t = w * least_boost(x)
    stretches = _stretches(np, t, knots)
    bent = t
    rate: Array | float = 1.0  # d bent / dt
    rises = itertools.pairwise([*(1 - np.tanh(t / knot) ** 2 for knot in knots), 1.0])
    for bend, part, (lower, upper) in zip(bends, stretches, rises, strict=True):
        bent = bent + np.expm1(bend) * part
        rate = rate + np.expm1(bend) * (upper - lower)
    base = 1 + n * bent
    log_f = np.log(base) * (-1 / n)
    f = np.exp(log_f)
    fall = f / base
    by_t = fall * rate if bends else fall
    by_bends = [-np.exp(bend) * fall * part for bend, part in zip(bends, stretches, strict=True)]
    by_peak = by_t * (w * (x - 1) - t)
    by_n = (fall * bent + f * log_f) * (-1 / n)
    return f, [by_peak, -by_t * t, by_n, *by_bends]


@cache
def boost_profile(bends: int = 0) -> Formula:
    """(1 + n t)^(−1/n), with t = w (γ − 1); as n → 0 it is the paper's peak.

    Each of the `bends` lets t run faster or slower, by exp(bend), over one stretch. So F stays symmetric, and
    falls whatever the bends are.
    """
    knots = np.geomspace(_FIRST_KNOT, _LAST_KNOT, bends + 2)[1:-1]
    names = tuple(f"bend_{at + 1}" for at in range(bends))
    limits = {"n": (1e-3, 0.8)} | dict.fromkeys(names, (-6.0, 6.0))
    start = partial(_start, bends)
    return Formula(
        partial(_density, knots), ("peak", "w", "n", *names), ("peak", "w"), partial(_slopes, knots), start, limits
    )


def _start(bends: int, w: float) -> tuple[float, ...]:
    return w, 0.13, *(0.0,) * bends
