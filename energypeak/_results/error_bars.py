"""The error bars of a histogram's bins."""

import numpy as np
from hist.intervals import poisson_interval

from energypeak._arrays import Array


def error_bars(values: Array, variances: Array) -> Array:
    """(down or up, bin): Garwood's 68% Poisson intervals for plain counts, and otherwise the root of the variance.

    An empty bin gets no bar, which keeps a figure's tails clear.
    """
    are_counts = np.allclose(values, variances) and np.allclose(values, values.round())
    if not are_counts:
        return np.sqrt([variances, variances])
    return np.where(values > 0, np.abs(poisson_interval(values) - values), 0)
