"""Values sorted into their bins once, to be summed under any number of weights."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import hist
import numpy as np

from energypeak._arrays import Array
from energypeak._results.spectra import Histogram
from energypeak.processors._formats.groups import summed_in_bins
from energypeak.processors._selection.observables import Entries


@dataclass(frozen=True)
class Bins:
    key: str
    axis: Any

    @classmethod
    def even(cls, key: str, label: str, count: int, low: float, high: float) -> "Bins":
        return cls(key, hist.axis.Regular(count, low, high, name=key.rpartition("/")[2], label=label))

    @classmethod
    def uneven(cls, key: str, label: str, edges: Array) -> "Bins":
        return cls(key, hist.axis.Variable(edges, name=key.rpartition("/")[2], label=label))

    def index(self, values: Array) -> Array:
        """Counting the underflow as 0."""
        axis = self.axis
        if not isinstance(axis, hist.axis.Regular):
            return np.searchsorted(axis.edges, values, side="right")
        low, high = axis.value(0), axis.value(axis.size)
        place = np.subtract(values, low, dtype=float)
        place *= axis.size / (high - low)
        place += 1
        return np.clip(place, 0, axis.size + 1, out=place).astype(np.intp)


class Tally:
    def __init__(self, bins: Bins, entries: Iterable[Entries]) -> None:
        self.bins = bins
        self._parts = [(bins.index(values), positions) for _, values, positions in entries]

    def histogram(self, weights: Array, groups: Array | None) -> Histogram:
        """Both have one entry for each selected event."""
        histogram: Histogram = hist.Hist(self.bins.axis, storage=hist.storage.Weight())
        if not len(weights) or not self._parts:
            return histogram
        sums: Any = histogram.view(flow=True)
        size = self.bins.axis.extent
        if groups is None and (weights == weights[0]).all():  # counting is several times faster
            counts = sum(np.bincount(index.ravel(), minlength=size) for index, _ in self._parts)
            sums["value"], sums["variance"] = counts * weights[0], counts * weights[0] ** 2
            return histogram
        index, events = self._flat
        each = weights.take(events)
        if groups is not None:
            first, each = summed_in_bins(index, each, groups.take(events))
            index = index.take(first)
        sums["value"], sums["variance"] = np.bincount(index, each, size), np.bincount(index, each**2, size)
        return histogram

    @cached_property
    def _flat(self) -> tuple[Array, Array]:
        """Each entry's bin, and its event's position."""
        events = [np.broadcast_to(positions, index.shape) for index, positions in self._parts]
        return np.concatenate([index for index, _ in self._parts], axis=None), np.concatenate(events, axis=None)
