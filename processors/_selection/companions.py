"""A spectrum's companions are two-dimensional histograms that keep what it forgets about its events.

`NAME_eta` splits the spectrum by the particle's |η|. `NAME_pairs` counts every ordered pair of one event's energies,
with the event's weight, so its variances are the covariance between the spectrum's bins. `NAME_subsamples` splits
the spectrum by entry number, so that a variation can be compared with the nominal on the same events, part by part.
`NAME_parts` splits each of those subsamples by |η|.

Each is made from the tally of its spectrum, in the stored bins.
"""

from functools import lru_cache

import numpy as np

from energypeak._arrays import Array
from energypeak._config.selection import Binning
from energypeak._results.binned import ETA_SLICE_EDGES, SLICES, slice_of
from energypeak._results.spectra import ETA_AXIS, PART_AXIS, PARTNER_AXIS, SUBSAMPLE_AXIS
from energypeak.processors._selection.bins import UnevenBins
from energypeak.processors._selection.compiling import kernel
from energypeak.processors._selection.tallies import Sums, Tally, Weighting

_PAIR_BINS = 48
_SUBSAMPLE_BINS = 200
_SUBSAMPLES = 16
_PART_BINS = 100
_RANGE = 400  # the ratio of the highest to the lowest energy, of the coarse bins that are even in log E


def by_eta(spectrum: Tally, eta: Array) -> Tally:
    """(|η|, energy). `eta` has one value for each entry of the spectrum."""
    slices = UnevenBins(ETA_AXIS, "|η|", np.array(ETA_SLICE_EDGES))
    rows = slice_of(eta) + 1  # after the underflow
    return Tally.in_two_dimensions((slices, spectrum.axes[0]), rows, spectrum.cells, spectrum.positions)


def pair_sums(spectrum: Tally, weighting: Weighting, binning: Binning) -> Sums:
    """(another energy of the event, energy), in coarse bins."""
    energies, coarse_bins = _coarsened(spectrum, binning, _PAIR_BINS)
    partners = UnevenBins(PARTNER_AXIS, "Another energy of the event [GeV]", energies.edges)
    earlier, later, positions = _pairs_within_events(coarse_bins, spectrum.positions)
    pairs = Tally.in_two_dimensions((partners, energies), earlier, later, positions)
    in_one_order = pairs.summed(weighting).contents
    in_both_orders = in_one_order + in_one_order.transpose(1, 0, 2)
    return _without_overflow(Sums(pairs.axes, in_both_orders))


def subsample_sums(spectrum: Tally, weights: Array, entry_numbers: Array, binning: Binning) -> Sums:
    """(subsample, energy), in coarse bins. `weights` and `entry_numbers` have one value for each selected event."""
    energies, coarse_bins = _coarsened(spectrum, binning, _SUBSAMPLE_BINS)
    subsamples = UnevenBins(SUBSAMPLE_AXIS, f"Entry number, modulo {_SUBSAMPLES}", np.arange(_SUBSAMPLES + 1.0))
    row_of_event = entry_numbers % _SUBSAMPLES + 1
    rows = row_of_event.take(spectrum.positions)
    split = Tally.in_two_dimensions((subsamples, energies), rows, coarse_bins, spectrum.positions)
    return _without_overflow(split.summed(Weighting(weights)))


def part_sums(spectrum: Tally, eta: Array, weights: Array, entry_numbers: Array, binning: Binning) -> Sums:
    """(subsample and slice, energy), in coarse bins. `eta` has one value for each entry of the spectrum."""
    energies, coarse_bins = _coarsened(spectrum, binning, _PART_BINS)
    parts = UnevenBins(PART_AXIS, f"{SLICES} × subsample + slice of |η|", np.arange(_SUBSAMPLES * SLICES + 1.0))
    subsample = entry_numbers.take(spectrum.positions) % _SUBSAMPLES
    rows = SLICES * subsample + slice_of(eta) + 1
    split = Tally.in_two_dimensions((parts, energies), rows, coarse_bins, spectrum.positions)
    return _without_overflow(split.summed(Weighting(weights)))


def _coarsened(spectrum: Tally, binning: Binning, count: int) -> tuple[UnevenBins, Array]:
    """An axis of about `count` bins whose edges are among the stored ones, and each entry's bin on it."""
    borders, coarse_bin_of_stored = _coarse_borders(binning.bins, count)
    stored = spectrum.axes[0]
    return UnevenBins(stored.name, stored.label, borders * binning.width), coarse_bin_of_stored.take(spectrum.cells)


@lru_cache(maxsize=8)
def _coarse_borders(stored_count: int, count: int) -> tuple[Array, Array]:
    """The borders, in units of a stored bin; and the coarse bin of each stored one, with the flow bins."""
    even_in_log = np.geomspace(stored_count / _RANGE, stored_count, count).round()
    borders = np.unique(np.append(0, even_in_log))
    lower_edges = np.arange(-1, stored_count + 1)
    return borders, np.searchsorted(borders, lower_edges, side="right").astype(np.int32)


def _without_overflow(sums: Sums) -> Sums:
    """No fit reaches beyond the stored range. This works in place."""
    sums.contents[-1, :] = 0
    sums.contents[:, -1] = 0
    return sums


@kernel(patience=150_000)
def _pairs_within_events(bins: Array, positions: Array) -> tuple[Array, Array, Array]:
    """For each two entries of one event: the earlier one's bin, the later one's, and the event's position."""
    total = 0
    first = 0  # the first entry of the present event
    for entry in range(len(bins)):
        first = first if positions[entry] == positions[first] else entry
        total += entry - first

    earlier_bins = np.empty(total, np.int32)
    later_bins = np.empty(total, np.int32)
    pair_positions = np.empty(total, np.int64)
    filled = 0
    first = 0
    for entry in range(len(bins)):
        first = first if positions[entry] == positions[first] else entry
        for earlier in range(first, entry):
            earlier_bins[filled] = bins[earlier]
            later_bins[filled] = bins[entry]
            pair_positions[filled] = positions[entry]
            filled += 1
    return earlier_bins, later_bins, pair_positions
