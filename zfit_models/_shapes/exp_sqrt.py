"""The paper's background."""

from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import PDF, Derivatives, Formula


def density(xp: Any, energy: Numeric, b: Numeric) -> Numeric:
    return xp.exp(-b * xp.sqrt(energy))


def _slopes(energy: Array, b: Array) -> Derivatives:
    f = density(np, energy, b)
    return f, [-f * np.sqrt(energy)]


SHAPE = Formula(density, ("b",), slopes=_slopes)
PUBLIC = PDF("ExpSqrt", lambda: SHAPE, "exp(−b √E): the background.")
