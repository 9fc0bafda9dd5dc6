"""Event groups: a real emission and its counter-events, whose weights nearly cancel and fluctuate as one."""

import numpy as np

from energypeak._arrays import Array


def tally(weights: Array, groups: Array | None) -> Array:
    """The number of events, Σw and Σw², with each group as one event."""
    if groups is not None:
        weights = np.bincount(np.unique(groups, return_inverse=True)[1], weights)
    return np.array([len(weights), weights.sum(), np.square(weights).sum()])


def summed_in_bins(bins: Array, weights: Array, groups: Array) -> tuple[Array, Array]:
    """For each bin that a group has entries in: the position of the first, and the sum of their weights."""
    _, first, inverse = np.unique(np.stack([groups, bins]), axis=1, return_index=True, return_inverse=True)
    return first, np.bincount(inverse.ravel(), weights, len(first))
