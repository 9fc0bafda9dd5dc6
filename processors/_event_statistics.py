"""The companions of a spectrum, for energies that are in arrays and not in an event file."""

from collections.abc import Iterable, Iterator

from energypeak._arrays import Array
from energypeak._config.selection import Binning
from energypeak._results.binned import PAIRS, SUBSAMPLES
from energypeak._results.spectra import Histogram
from energypeak.processors._selection.bins import stored_bins
from energypeak.processors._selection.companions import pair_sums, subsample_sums
from energypeak.processors._selection.tallies import Entries, Sums, Tally, Weighting

# Blocks of events with equally many energies: a spectrum's name, (entry, event) energies, and the events' positions.
Blocks = Iterable[tuple[str, Array, Array]]


def pair_histograms(blocks: Blocks, weights: Array, binning: Binning) -> dict[str, Histogram]:
    """`weights` has one entry for each event."""
    weighting = Weighting(weights)
    return _added((name + PAIRS, pair_sums(tally, weighting, binning)) for name, tally in _tallies(blocks, binning))


def subsample_histograms(blocks: Blocks, weights: Array, entries: Array, binning: Binning) -> dict[str, Histogram]:
    """`entries` has each event's entry number in its file."""
    return _added(
        (name + SUBSAMPLES, subsample_sums(tally, weights, entries, binning))
        for name, tally in _tallies(blocks, binning)
    )


def _tallies(blocks: Blocks, binning: Binning) -> Iterator[tuple[str, Tally]]:
    for name, energies, positions in blocks:
        yield name, Tally.of(stored_bins(name, binning), Entries.from_columns(energies, positions))


def _added(parts: Iterable[tuple[str, Sums]]) -> dict[str, Histogram]:
    totals: dict[str, Sums] = {}
    for key, sums in parts:
        totals[key] = totals[key] + sums if key in totals else sums
    return {key: sums.histogram() for key, sums in totals.items()}
