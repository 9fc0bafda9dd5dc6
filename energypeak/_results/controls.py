"""The bins of control histograms: fine ones that suit any column, and round ones among them to draw."""

import itertools
from collections.abc import Iterable

import numpy as np

from energypeak._arrays import Array
from energypeak._results.spectra import Histogram

_DRAWN_BINS = 40
_DRAWN_AS_STORED = 200
_DRAWN_SHARE = (0.001, 0.995)


def edges_for_any_column() -> Array:
    """From −10⁵ to 10⁵ in round steps of at most 2.5%, or 0.01. Being fixed, they add over chunks and datasets."""
    decade = np.r_[100:200, 200:500:5, 500:1000:10]
    positive = np.concatenate([np.arange(100), *(decade * 10**power for power in range(5)), [10**7]]) / 100
    return np.concatenate([-positive[:0:-1], positive])


def readable_edges(histograms: Iterable[Histogram]) -> Array:
    """Even, round edges among the stored ones, over the range where these histograms have entries."""
    first, *others = histograms
    stored: Array = first.axes[0].edges
    content = np.sum([np.abs(histogram.values()) for histogram in (first, *others)], axis=0)
    if len(content) <= _DRAWN_AS_STORED:
        return stored
    if not content.any():
        return stored[[0, -1]]
    start, last = np.searchsorted(np.cumsum(content) / content.sum(), _DRAWN_SHARE)
    low, high = stored[start], stored[last + 1]
    is_count = (stored[:-1][content > 0] % 1 == 0).all()
    for power, digit in itertools.product(range(0 if is_count else -2, 6), (1, 2, 5)):
        step = digit * 10.0**power
        edges = np.arange(np.floor(low / step + 1e-6), np.ceil(high / step - 1e-6) + 1) * step
        if len(edges) <= _DRAWN_BINS + 1:
            found = stored.take(np.searchsorted(stored, edges - 1e-6 * step), mode="clip")
            if np.allclose(found, edges, rtol=0, atol=1e-6 * step):
                return found
    merged = -(-(last + 1 - start) // _DRAWN_BINS)  # the stored edges are not round
    return np.unique(stored.take(np.arange(start, last + 1 + merged, merged), mode="clip"))
