"""The peak of Agashe, Franceschini and Kim, arXiv:1309.4776."""

from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._lab_frame import two_body
from energypeak.zfit_models._shape import PDF, Derivatives, Formula


def least_boost(x: Numeric) -> Numeric:
    """γ − 1 for the least boost that takes an energy to x times itself."""
    return (x + 1 / x) / 2 - 1


def density(xp: Any, energy: Numeric, peak: Numeric, w: Numeric) -> Numeric:
    return xp.exp(-w * least_boost(energy / peak))


def _slopes(energy: Array, peak: Array, w: Array) -> Derivatives:
    """The exponent and its derivative are sums of 1, E and 1/E, which a matrix product forms fastest."""
    powers = np.array([np.ones_like(energy), -energy / 2, -0.5 / energy])
    factors = np.concatenate(np.broadcast_arrays(w, w / peak, w * peak), axis=-1)
    by_w = factors @ powers  # the exponent is its own derivative by log w
    by_peak = (factors * (0, -1, 1)) @ powers
    f = np.exp(by_w)
    by_peak *= f
    by_w *= f
    return f, [by_peak, by_w]


SHAPE = Formula(density, ("peak", "w"), ("peak", "w"), _slopes)
PUBLIC = PDF(
    "EnergyPeak",
    lambda visible_mass=0.0, polarisation=0.0: two_body(SHAPE, visible_mass, polarisation),
    """exp[−(w/2)(E/peak + peak/E)]: the spectrum of a massless particle from a two-body decay.

    With a `visible_mass` or the parent's `polarisation`, it is the exact spectrum for the same boosts, and `peak`
    is still the energy in the parent's rest frame.
    """,
)
