"""F is the profile that the parents' boosts give every line of a decay chain. It is either rigid or free.

The rigid one is (1 + n t)^(−1/n), with t = w (γ − 1). As n → 0 it is the paper's peak.
"""

from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import Derivatives, Formula
from energypeak.zfit_models._shapes.free_boosts import free_boosts
from energypeak.zfit_models._shapes.peak import least_boost

_TYPICAL_N = 0.13


def _density(xp: Any, energy: Numeric, peak: Numeric, w: Numeric, n: Numeric) -> Numeric:
    t = w * least_boost(energy / peak)
    return xp.exp(xp.log(1 + n * t) * (-1 / n))


def _slopes(energy: Array, peak: Array, w: Array, n: Array) -> Derivatives:
    x = energy * (1 / peak)
    t = w * least_boost(x)
    base = 1 + n * t
    log_f = np.log(base) * (-1 / n)
    f = np.exp(log_f)
    fall = f / base  # −dF/dt
    by_peak = fall * (w * (x - 1) - t)
    by_n = (fall * t + f * log_f) * (-1 / n)
    return f, [by_peak, -fall * t, by_n]


def _start(w: float) -> tuple[float, ...]:
    return w, _TYPICAL_N


_RIGID = Formula(_density, ("peak", "w", "n"), ("peak", "w"), _slopes, _start, limits={"n": (1e-3, 0.8)})


def boost_profile(bends: int = 0) -> Formula:
    """Free boosts with this many bends; or, with none, the rigid profile."""
    return free_boosts(bends) if bends else _RIGID
