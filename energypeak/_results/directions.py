"""A reference's own jets in energy and |η|, kept in such a way that its parents' boosts can be weighted afterwards.

A parent has two rapidities: asinh(pT/m) across the beam, and |y| along it. tanh(y/2) maps each to the range from 0
to 1. There every jet is shared among a grid of *nodes* by Bernstein's polynomials, which are positive and add up to
one. So a weight for each node is a smooth weight for each jet, and weights of one give back the reference.
"""

from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import comb

from energypeak._arrays import Array
from energypeak._results.documents import Record
from energypeak._results.packed import Packed

_DEGREE = 5
NODES = (_DEGREE + 1) ** 2
NODE_PLACES: Array = np.indices((_DEGREE + 1, _DEGREE + 1)).reshape(2, NODES) / _DEGREE  # (across or along, node)


def rapidities(velocities: Array) -> Array:
    """(across or along, ...), of parents whose γβ has the components x, y and z along the first axis."""
    x, y, z = velocities[:3]
    across = np.arcsinh(np.hypot(x, y))
    along = np.arcsinh(np.abs(z) / np.cosh(across))
    return np.array([across, along])


def node_shares(both_rapidities: Array) -> Array:
    """(..., node), for parents with these `rapidities`."""
    places = np.tanh(both_rapidities / 2)[..., None]
    powers = np.arange(_DEGREE + 1)
    across, along = comb(_DEGREE, powers) * places**powers * (1 - places) ** (_DEGREE - powers)
    on_grid = across[..., :, None] * along[..., None, :]
    shares: Array = on_grid.reshape(*on_grid.shape[:-2], NODES)
    return shares


class JetsByDirection(Record):
    """The histogrammed jets (node, slice of |η|, seen energy), in units that make a sum its own variance."""

    own: Packed  # those of the decay's partons, by the boost of their own parent
    strays: Packed  # all others, by the boosts of their event's parents

    @model_validator(mode="after")
    def _alike(self) -> Self:
        if self.own.shape != self.strays.shape:
            raise ValueError("its tables do not have the right shapes. Calibrate again.")
        return self
