"""The edge: a smooth curve that ends in a Gaussian-smeared step, averaged exactly over a bin of unit width."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from energypeak._arrays import Array
from energypeak.zfit_models._shape import Derivatives, Formula
from energypeak.zfit_models._shapes import curve


def _slopes(x: Array, position: Array, sigma: Array, slope: Array, curvature: Array) -> Derivatives:
    z = np.array([(position - x + 0.5) / sigma, (position - x - 0.5) / sigma])
    below = ndtr(z)
    bell = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    area = z * below + bell  # the integral of `below`, to each end of the bin
    step = np.maximum(sigma * (area[0] - area[1]), 0)
    smooth, by_curve = curve.slopes(x, slope, curvature)
    by_step = [below[0] - below[1], sigma * (bell[0] - bell[1])]
    return smooth * step, [smooth * part for part in by_step] + [step * part for part in by_curve]


def _density(_: Any, x: Array, *values: Array) -> Array:
    """For NumPy alone: the edge is found before the model is built."""
    return _slopes(x, *values)[0]


SHAPE = Formula(_density, ("position", "sigma", "slope", "curvature"), ("sigma",), _slopes)
