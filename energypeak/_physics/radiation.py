"""How much more a quark radiates out of its jet when it comes from a more energetic decay.

At a given pT, a jet holds the radiation within a fixed angle in the laboratory. In the decay's rest frame that angle
is about R pT / E*, so raising E* leaves a further range of angles outside, in which the quark splits as collinear
QCD says. Nothing here depends on the detector.
"""

import numpy as np

from energypeak._arrays import Array

_COLOUR_CHARGE = 4 / 3
_ALPHA_S_AT_Z, _Z_MASS, _BETA_0 = 0.118, 91.19, 23 / (12 * np.pi)
_GLUON_TURN = 0.5  # in ΔR, of a gluon that has just left the jet


def splitting(z: float) -> float:
    """The chance, for a unit of `evolution` and of z, that a quark is left with the share z of its energy."""
    return _COLOUR_CHARGE * (1 + z**2) / (1 - z)


def stays_near(z: float) -> float:
    """The chance that the quark then keeps near its first direction. It turns (1 − z) / z times as far as the gluon."""
    return 1 / (1 + (_GLUON_TURN * (1 - z) / z) ** 2)


def _alpha_s(scale: Array) -> Array:
    alpha: Array = _ALPHA_S_AT_Z / (1 + 2 * _ALPHA_S_AT_Z * _BETA_0 * np.log(np.maximum(scale, 1.0) / _Z_MASS))
    return alpha


def evolution(pt: Array, radius: float, peak: float, new_peak: float) -> Array:
    """∫ (α_s / π) d log E* from one rest-frame energy to another."""
    # A dipole's radiation fades as cos⁴(θ/2) where the jet's cone is wide in the rest frame.
    fading = (1 + (radius * pt / 2) ** 2 / (peak * new_peak)) ** -2
    amount: Array = _alpha_s(radius * pt) / np.pi * fading * np.log(new_peak / peak)
    return amount
