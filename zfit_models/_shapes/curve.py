"""A smooth curve under the edge, on an axis that counts bins."""

from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import Derivatives, Formula


def density(xp: Any, x: Numeric, slope: Numeric, curvature: Numeric) -> Numeric:
    return xp.exp(slope * x + curvature * x**2)


def slopes(x: Array, slope: Array, curvature: Array) -> Derivatives:
    f = density(np, x, slope, curvature)
    return f, [f * x, f * x**2]


SHAPE = Formula(density, ("slope", "curvature"), slopes=slopes)
