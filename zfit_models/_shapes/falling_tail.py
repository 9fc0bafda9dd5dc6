"""The upper tail of a peak that lies below the window."""

from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import PDF, Derivatives, Formula


def density(xp: Any, energy: Numeric, t: Numeric) -> Numeric:
    return xp.exp(-t * energy)


def _slopes(energy: Array, t: Array) -> Derivatives:
    f = density(np, energy, t)
    return f, [-f * energy]


SHAPE = Formula(density, ("t",), slopes=_slopes)
PUBLIC = PDF("FallingTail", lambda: SHAPE, "exp(−t E): the upper tail of a peak that lies below the window.")
