"""A three-body decay's edge: a smooth curve that fades as a power of the distance to its end, over a unit bin."""

from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak.zfit_models._shape import Formula
from energypeak.zfit_models._shapes import curve


def _density(_: Any, x: Array, position: Array, power: Array, slope: Array, curvature: Array) -> Array:
    """Phase space gives the power 1/2, and a matrix element that vanishes there 3/2."""
    distance = np.array([position - x + 0.5, position - x - 0.5])
    before_end = distance.real > 0  # the real part, since a derivative takes a complex step
    area = np.where(before_end, np.where(before_end, distance, 1.0) ** (1 + power), 0.0)
    density: Array = curve.density(np, x, slope, curvature) * (area[0] - area[1])
    return density


SHAPE = Formula(_density, ("position", "power", "slope", "curvature"), ("power",))
