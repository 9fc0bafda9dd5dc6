"""The axes of histograms, as small objects that are quick to make and to send between processes.

A value's bin is numbered as in a histogram's view with its flow bins: 0 is the underflow, and `count + 1` the overflow.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import hist
import numpy as np

from energypeak._arrays import Array
from energypeak._config.selection import Binning
from energypeak._results.spectra import axis_label
from energypeak.processors._selection.compiling import kernel


@dataclass(frozen=True)
class EvenBins:
    """An axis of `count` bins of one width, from `low` to `high`."""

    name: str
    label: str
    count: int
    low: float
    high: float

    def bin_of(self, values: Array) -> Array:
        bins_per_unit = self.count / (self.high - self.low)
        return _even_bin_of(values, float(self.low), bins_per_unit, self.count)

    def axis(self) -> Any:
        return hist.axis.Regular(self.count, self.low, self.high, name=self.name, label=self.label)


@dataclass(frozen=True)
class UnevenBins:
    """An axis with any rising edges."""

    name: str
    label: str
    edges: Array

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    def bin_of(self, values: Array) -> Array:
        return np.searchsorted(self.edges, values, side="right").astype(np.int32)

    def axis(self) -> Any:
        return hist.axis.Variable(self.edges, name=self.name, label=self.label)


Bins: TypeAlias = EvenBins | UnevenBins


def stored_bins(name: str, binning: Binning) -> EvenBins:
    """The fine bins from 0 in which energies and masses are stored."""
    return EvenBins(name, axis_label(name), binning.bins, 0.0, binning.bins * binning.width)


@kernel(patience=250_000)
def _even_bin_of(values: Array, low: float, bins_per_unit: float, count: int) -> Array:
    overflow = count + 1.0
    bins = np.empty(len(values), np.int32)
    for entry in range(len(values)):
        place: float = (np.float64(values[entry]) - low) * bins_per_unit + 1.0
        place = place if place < overflow else overflow  # NaN too
        place = place if place > 0.0 else 0.0
        bins[entry] = np.int32(place)
    return bins
