"""The two integrals over the boosts that a polarised parent adds to a spectrum."""

from typing import Any

import numpy as np

from energypeak._arrays import Numeric

_SPACING = 0.02
_RAPIDITIES = _SPACING * np.arange(-1, 400)
_MIDDLES = _RAPIDITIES[:-1] + _SPACING / 2
RATIOS = np.exp(_RAPIDITIES)  # where the boosts' profile F is tabulated


def asymmetry_integrals(xp: Any, table: Numeric, ratio: Numeric) -> list[Numeric]:
    """∫ −F′(y) / sinh y dy and ∫ −F′(y) coth y dy, from |log ratio| up.

    `table` is F at RATIOS, (..., 1, rapidity) or flat, and `ratio` is (..., line, energy).
    """
    position = xp.minimum(xp.abs(xp.log(ratio)) / _SPACING, len(_MIDDLES) - 3.000001)
    below = xp.floor(position)
    index, t = xp.asarray(below, dtype=xp.int64), position - below
    # Catmull–Rom weights: a minimiser needs a slope without steps.
    weights = (t * (1 - t) ** 2 / -2, 1 + t**2 * (1.5 * t - 2.5), t * (0.5 + t * (2 - 1.5 * t)), t**2 * (t - 1) / 2)
    falls, integrals = table[..., :-1] - table[..., 1:], []
    for factor in (1 / np.sinh(_MIDDLES), 1 / np.tanh(_MIDDLES)):
        beyond = xp.cumsum((falls * factor)[..., ::-1], axis=-1)[..., ::-1]
        # One flat table, with an offset for each row, is quicker to look up than one table a row.
        starts = len(_MIDDLES) * np.arange(np.prod(tuple(beyond.shape[:-1]), dtype=int)).reshape(*beyond.shape[:-1], 1)
        flat, first = xp.reshape(beyond, (-1,)), index + starts
        integrals.append(sum(weight * xp.take(flat, first + at) for at, weight in enumerate(weights)))
    return integrals
