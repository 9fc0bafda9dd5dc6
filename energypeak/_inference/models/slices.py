"""The bins of a fit in energy and |η|. They lie on one *unrolled* axis, slice after slice, with gaps between."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._results.binned import SLICE_SPACING, SLICES, Binned, overlaps, unrolled_edges
from energypeak.zfit_models._kernels import Identity

_FEWEST_REFERENCE_ENTRIES = 40.0  # in a bin; with fewer, the reference's noise would be far from Gaussian


@dataclass(frozen=True, eq=False)
class SlicedBins:
    """Each slice's bins are whole bins of the energy axis, taken together where the reference has few entries."""

    energy_edges: Array  # GeV
    by_slice: dict[int, Array]  # the edges, in GeV, of each slice that is fitted

    @classmethod
    def for_reference(cls, energy_edges: Array, entries: Array) -> "SlicedBins":
        """`entries` are the reference's (slice, energy bin). A slice with too few for one bin is left out."""
        borders = {index: _well_filled(counts) for index, counts in enumerate(entries)}
        return cls(energy_edges, {index: energy_edges[kept] for index, kept in borders.items() if len(kept) > 1})

    @cached_property
    def edges(self) -> Array:
        return np.concatenate([SLICE_SPACING * index + edges for index, edges in self.by_slice.items()])

    @cached_property
    def places(self) -> dict[int, slice]:
        """Where each slice's bins lie on the unrolled axis."""
        ends = np.cumsum([len(edges) for edges in self.by_slice.values()])
        starts = [0, *ends[:-1]]
        return {index: slice(start, end - 1) for index, start, end in zip(self.by_slice, starts, ends, strict=True)}

    @cached_property
    def membership(self) -> Array:
        """(slice, energy bin, unrolled bin): 1 where the first two lie in the third. Nothing lies in a gap."""
        inside = np.zeros((SLICES, len(self.energy_edges) - 1, len(self.edges) - 1))
        for index, edges in self.by_slice.items():
            inside[index, :, self.places[index]] = overlaps(self.energy_edges, edges)
        return inside

    def unrolled(self, table: Array) -> Array:
        """(..., slice, energy bin) → (..., unrolled bin)."""
        return np.tensordot(table, self.membership, 2)

    def in_energy(self, table: Array) -> Array:
        """(..., slice, energy bin) → (..., energy bin), over the slices that are fitted."""
        total: Array = table[..., list(self.by_slice), :].sum(axis=-2)
        return total

    def tables_of(self, stored: Binned) -> tuple[Array, Array]:
        """The values and the variances (row, slice, energy bin) of an unrolled histogram."""
        binned = stored.rebinned(unrolled_edges(self.energy_edges))
        with_last_gap = np.pad([binned.values, binned.variances], ((0, 0), (0, 0), (0, 1)))
        values, variances = with_last_gap.reshape(2, len(stored.values), SLICES, -1)[..., :-1]
        return values, variances

    def histogram(self, stored: Binned) -> Binned:
        """An unrolled histogram in these bins, with nothing in the gaps."""
        return Binned(self.edges, *map(self.unrolled, self.tables_of(stored)))

    def spectrum(self, stored: Binned) -> Binned:
        """The same entries in energy alone."""
        return Binned(self.energy_edges, *map(self.in_energy, self.tables_of(stored)))


def _well_filled(counts: Array) -> list[int]:
    """The borders that leave enough entries in every bin. What is left over at the end joins the last bin."""
    borders = [0]
    for border in range(1, len(counts) + 1):
        if counts[borders[-1] : border].sum() >= _FEWEST_REFERENCE_ENTRIES:
            borders.append(border)
    if len(borders) > 1:
        borders[-1] = len(counts)
    return borders


@dataclass(frozen=True, eq=False)
class SharedOut:
    """This kernel shares a spectrum in energy among the slices, as a sample's own entries are shared at each energy."""

    bins: SlicedBins
    sample: Binned  # unrolled

    def folding(self, edges: Array) -> tuple[Array, Array]:
        entries = np.maximum(self.bins.tables_of(self.sample)[0][0], 0)  # (slice, energy bin)
        # One entry, shared as the whole sample is, stands in at the energies where it has none.
        entries = entries + entries.sum(axis=1, keepdims=True) * self._one_entry / entries.sum()
        shares = entries / entries.sum(axis=0)
        energies, weights = Identity().folding(self.bins.energy_edges)
        return energies, weights @ np.einsum("se,seb->eb", shares, self.bins.membership)

    @property
    def _one_entry(self) -> float:
        return float(self.sample.variances.sum() / self.sample.values.sum())
