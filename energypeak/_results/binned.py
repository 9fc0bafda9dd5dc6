"""Plain arrays of histogram contents, one row for each spectrum or pseudo-experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array

# After a spectrum's key, these name its two-dimensional companions. As `Binned`, their first axis is the rows.
PAIRS = "_pairs"
SUBSAMPLES = "_subsamples"
ETA = "_eta"
PARTS = "_parts"  # each subsample's slices of |η| in turn

# The last slice takes everything beyond 5. Its upper edge is finite only because ROOT cannot draw an infinite one.
ETA_SLICE_EDGES = (0.0, 0.4, 0.8, 1.2, 1.6, 2.0, 2.4, 3.0, 5.0, 10.0)
SLICES = len(ETA_SLICE_EDGES) - 1

# After a spectrum's key, this names its slices of |η| laid end to end on one axis. It is made for a fit, not stored.
UNROLLED = "_unrolled"
SLICE_SPACING = 1e6  # GeV along that axis, from one slice to the next


def is_companion(key: str) -> bool:
    endings = (PAIRS, SUBSAMPLES, ETA, PARTS, UNROLLED + SUBSAMPLES)
    return key.endswith(tuple(f"energy{ending}" for ending in endings))


def slice_of(eta: Array) -> Array:
    """The index of the slice that holds each η."""
    size = np.abs(eta)
    index = np.zeros(size.shape, dtype=np.int8)
    for edge in ETA_SLICE_EDGES[1:-1]:  # for so few edges, this is several times faster than a search
        index += size >= edge
    return index


def unrolled_edges(edges: Array) -> Array:
    """These edges of energy in each slice in turn. The bin between two slices is a gap."""
    unrolled: Array = np.add.outer(SLICE_SPACING * np.arange(SLICES), edges).ravel()
    return unrolled


def overlaps(edges: Array, others: Array) -> Array:
    """The share (bin, other bin) of each bin's width that lies in each of the others."""
    shares: Array = np.diff(np.clip((others - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1), axis=1)
    return shares


@dataclass(frozen=True)
class Binned:
    edges: Array
    values: Array  # (rows, bins)
    variances: Array

    @classmethod
    def stack(cls, parts: Sequence["Binned"]) -> "Binned":
        return cls(
            parts[0].edges, np.vstack([part.values for part in parts]), np.vstack([part.variances for part in parts])
        )

    @property
    def centres(self) -> Array:
        centres: Array = (self.edges[1:] + self.edges[:-1]) / 2
        return centres

    def nearest(self, positions: Array) -> Array:
        """The index of the stored edge nearest to each position."""
        return np.searchsorted(self.centres, positions)

    def rebinned(self, edges: Array) -> "Binned":
        """`edges` must be among the stored ones."""
        index = self.nearest(edges)
        values, variances = (
            np.add.reduceat(content[:, : index[-1]], index[:-1], axis=1) for content in (self.values, self.variances)
        )
        return Binned(self.edges[index], values, variances)

    def spread(self, edges: Array) -> "Binned":
        """In any other bins, taking the entries to lie evenly within each stored one."""
        shares = overlaps(self.edges, edges)
        return Binned(edges, self.values @ shares, self.variances @ shares)

    def unrolled(self) -> "Binned":
        """A histogram whose rows are slices of |η|, with each whole set of them as one row on the unrolled axis."""
        with_gaps = np.pad([self.values, self.variances], ((0, 0), (0, 0), (0, 1)))
        values, variances = with_gaps.reshape(2, len(self.values) // SLICES, -1)[..., :-1]
        return Binned(unrolled_edges(self.edges), values, variances)

    def scaled(self, factor: float) -> "Binned":
        return Binned(self.edges, self.values * factor, self.variances * factor**2)

    def __add__(self, other: "Binned") -> "Binned":
        return Binned(self.edges, self.values + other.values, self.variances + other.variances)

    def effective_entries(self) -> Array:
        """For each row, the unweighted entries that would be as precise."""
        total, variance = np.maximum(self.values.sum(axis=1), 0), self.variances.sum(axis=1)
        return np.asarray(np.divide(total**2, variance, out=np.zeros(len(total)), where=variance > 0))

    def quantiles(self, fractions: Array) -> Array:
        """(rows, fractions), to the nearest bin centre."""
        running = np.cumsum(np.maximum(self.values, 0), axis=1)
        index = (running[:, None, :] < running[:, -1:, None] * fractions[:, None]).sum(axis=2)
        quantiles: Array = self.centres[index]
        return quantiles


Histograms = Mapping[str, Binned]  # by key, with the companions of the spectra where they are known
