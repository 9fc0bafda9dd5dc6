"""A polarised parent adds two integrals over the boosts to a spectrum. docs/method/cascade.md derives them."""

from typing import Any

import numpy as np

from energypeak._arrays import Numeric

_SPACING = 0.02
_RAPIDITIES = _SPACING * np.arange(-1, 400)
_MIDDLES = _RAPIDITIES[:-1] + _SPACING / 2
RATIOS = np.exp(_RAPIDITIES)  # where the boosts' profile F is tabulated


def _catmull_rom(t: Numeric) -> list[Numeric]:
    """The weights of four neighbours, at t between the middle two. A minimiser needs a slope without steps."""
    return [
        t * (1 - t) ** 2 / -2,
        1 + t**2 * (1.5 * t - 2.5),
        t * (0.5 + t * (2 - 1.5 * t)),
        t**2 * (t - 1) / 2,
    ]


def asymmetry_integrals(xp: Any, table: Numeric, ratio: Numeric) -> list[Numeric]:
    """∫ −F′(y) / sinh y dy and ∫ −F′(y) coth y dy, from |log ratio| up.

    `table` is F at RATIOS, (..., 1, rapidity) or flat, and `ratio` is (..., line, energy).
    """
    last_position = len(_MIDDLES) - 3.000001  # the interpolation reads three entries ahead
    position = xp.minimum(xp.abs(xp.log(ratio)) / _SPACING, last_position)
    below = xp.floor(position)
    index = xp.asarray(below, dtype=xp.int64)
    weights = _catmull_rom(position - below)
    falls = table[..., :-1] - table[..., 1:]
    # One flat table, with an offset for each row, is quicker to look up than one table a row.
    rows = tuple(falls.shape[:-1])
    offsets = len(_MIDDLES) * np.arange(np.prod(rows, dtype=int)).reshape(*rows, 1)
    first = index + offsets
    integrals = []
    for factor in (1 / np.sinh(_MIDDLES), 1 / np.tanh(_MIDDLES)):
        beyond = xp.cumsum((falls * factor)[..., ::-1], axis=-1)[..., ::-1]
        flat = xp.reshape(beyond, (-1,))
        integrals.append(sum(weight * xp.take(flat, first + at) for at, weight in enumerate(weights)))
    return integrals
