"""Entries are sorted into the cells of a histogram once, and then summed under any number of weights."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import hist
import numpy as np

from energypeak._arrays import Array
from energypeak._results.spectra import Histogram
from energypeak.processors._formats.groups import summed_in_bins
from energypeak.processors._selection.bins import Bins
from energypeak.processors._selection.compiling import kernel


class Entries(NamedTuple):
    """The values that go into one histogram. Those of an event follow each other."""

    values: Array
    positions: Array  # for each value, the place of its event among the selected ones

    @classmethod
    def from_columns(cls, values: Array, positions: Array) -> "Entries":
        """From (entry, event) values, and the position of each event."""
        return cls(np.stack(list(values), axis=1).ravel(), np.repeat(positions, len(values)))


@dataclass(frozen=True)
class Weighting:
    """The weight of each selected event and, where several form one event and fluctuate together, its group."""

    weights: Array
    groups: Array | None = None

    @cached_property
    def common_weight(self) -> float | None:
        """The weight that all have, if they are independent events of one weight."""
        if self.groups is None and len(self.weights) and (self.weights == self.weights[0]).all():
            return float(self.weights[0])
        return None


@dataclass(frozen=True)
class Sums:
    """A histogram as a plain array, which costs far less than a `hist.Hist` to make, to pickle and to add."""

    axes: tuple[Bins, ...]
    contents: Array  # each axis with its flow bins, and then (Σw, Σw²)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.axes, self.contents + other.contents)

    def histogram(self, scale: float = 1.0) -> Histogram:
        """With every weight multiplied by `scale`."""
        histogram = hist.Hist(*(bins.axis() for bins in self.axes), storage=hist.storage.Weight())
        view = np.asarray(histogram.view(flow=True))
        view["value"] = self.contents[..., 0] * scale
        view["variance"] = self.contents[..., 1] * scale**2
        return histogram


@dataclass(frozen=True)
class Tally:
    """The entries of one histogram, each with its cell. Cells are numbered row by row, with the flow bins."""

    axes: tuple[Bins, ...]
    cells: Array
    positions: Array  # for each entry, the place of its event among the selected ones

    @classmethod
    def of(cls, bins: Bins, entries: Entries) -> "Tally":
        """For a histogram of one dimension, whose cells are its bins."""
        return cls((bins,), bins.bin_of(entries.values), entries.positions)

    @classmethod
    def in_two_dimensions(cls, axes: tuple[Bins, Bins], rows: Array, columns: Array, positions: Array) -> "Tally":
        """`rows` and `columns` are each entry's bins on the two axes."""
        row_length = axes[1].count + 2
        cells = rows.astype(np.int32, copy=False) * row_length + columns
        return cls(axes, cells, positions)

    def part(self, is_kept: Array, bins: Bins) -> "Tally":
        """Some of the entries of a one-dimensional tally, on a like axis of another name."""
        kept = np.flatnonzero(is_kept)
        return Tally((bins,), self.cells.take(kept), self.positions.take(kept))

    def summed(self, weighting: Weighting) -> Sums:
        shape = [bins.count + 2 for bins in self.axes]
        size = math.prod(shape)
        weight = weighting.common_weight
        if weight is not None:  # counting is faster, and rounds only once
            counts = count_in_cells(self.cells, size)
            sums = np.stack([counts * weight, counts * weight**2], axis=-1)
        elif weighting.groups is None:
            sums = sum_in_cells(self.cells, self.positions, weighting.weights, size)
        else:
            sums = self._summed_by_group(weighting.weights, weighting.groups, size)
        return Sums(self.axes, sums.reshape(*shape, 2))

    def _summed_by_group(self, weights: Array, groups: Array, size: int) -> Array:
        """What a group puts into one cell counts as one entry."""
        firsts, group_weights = summed_in_bins(self.cells, weights.take(self.positions), groups.take(self.positions))
        return sum_in_cells(self.cells.take(firsts), np.arange(len(firsts)), group_weights, size)


@kernel(patience=1_000_000)
def count_in_cells(cells: Array, size: int) -> Array:
    """The number of entries in each of `size` cells."""
    counts = np.zeros(size, np.int64)
    for cell in cells:
        counts[cell] += 1
    return counts


@kernel(patience=200_000)
def sum_in_cells(cells: Array, positions: Array, weights: Array, size: int) -> Array:
    """(cell, 2): Σw and Σw², where each entry has the weight of the event at its position."""
    sums = np.zeros((size, 2), np.float64)
    for entry in range(len(cells)):
        cell = cells[entry]
        weight = np.float64(weights[positions[entry]])
        sums[cell, 0] += weight
        sums[cell, 1] += weight * weight
    return sums
