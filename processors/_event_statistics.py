"""What a spectrum forgets about its events, kept in two small histograms.

`NAME_pairs` counts every ordered pair of one event's energies, with the event's weight. Its variances are the
covariance between the spectrum's bins. `NAME_subsamples` splits the spectrum by entry number, so that a variation
can be compared with the nominal on the same events, part by part.
"""

from collections.abc import Iterable

import hist
import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import SPECTRUM_OF
from energypeak._config.selection import Binning
from energypeak._results.binned import PAIRS, SUBSAMPLES
from energypeak._results.spectra import LABELS, Histogram

_PAIR_BINS, _SUBSAMPLE_BINS, _SUBSAMPLES = 48, 200, 16
_RANGE = 400  # of the bins that are even in log E

# Name, values (slot, event), and each event's position among the selected ones.
Found = Iterable[tuple[str, Array, Array]]


def _coarse_bins(binning: Binning, count: int) -> tuple[Array, Array]:
    """Edges among the stored ones; and the coarse bin of each stored one, then that of the overflow."""
    borders = np.unique(np.append(0, np.geomspace(binning.bins / _RANGE, binning.bins, count).round()))
    return borders * binning.width, np.searchsorted(borders, np.arange(binning.bins + 1), side="right") - 1


def _indexed(found: Found, binning: Binning, table: Array) -> Iterable[tuple[str, Array, Array]]:
    for name, values, positions in found:
        if name in SPECTRUM_OF.values():
            yield name, table.take(np.clip(values / binning.width, 0, binning.bins).astype(np.intp)), positions


def _sums(cells: Array, weights: Array, shape: tuple[int, int]) -> Array:
    """Σw and Σw² along a last axis. `cells` is (slot, event)."""
    flat, size = cells.ravel(), shape[0] * shape[1]
    if len(weights) and (weights == weights[0]).all():  # counting is several times faster
        return np.multiply.outer(np.bincount(flat, minlength=size).reshape(shape), [weights[0], weights[0] ** 2])
    sums = [np.bincount(flat, np.tile(column, len(cells)), size) for column in (weights, weights**2)]
    return np.stack(sums, axis=-1, dtype=float).reshape(*shape, 2)


def _histogram(first: hist.axis.Variable, name: str, edges: Array, contents: Array) -> Histogram:
    filled = hist.Hist(first, hist.axis.Variable(edges, name=name, label=LABELS[name]), storage=hist.storage.Weight())
    filled[...] = contents
    return filled


def pair_histograms(found: Found, weights: Array, binning: Binning) -> dict[str, Histogram]:
    """`weights` has one entry for each selected event."""
    edges, table = _coarse_bins(binning, _PAIR_BINS)
    size, totals = len(edges), dict[str, Array]()
    for name, index, positions in _indexed(found, binning, table):
        one, other = np.triu_indices(len(index), 1)
        sums = _sums(index[one] * size + index[other], weights.take(positions), (size, size))[:-1, :-1]
        totals[name] = totals.get(name, 0) + sums + sums.transpose(1, 0, 2)
    partner = hist.axis.Variable(edges, name="partner", label="Another energy of the event [GeV]")
    return {name + PAIRS: _histogram(partner, name, edges, total) for name, total in totals.items()}


def subsample_histograms(found: Found, weights: Array, entries: Array, binning: Binning) -> dict[str, Histogram]:
    """`entries` has each selected event's entry number in its file."""
    edges, table = _coarse_bins(binning, _SUBSAMPLE_BINS)
    size, totals = len(edges), dict[str, Array]()
    for name, index, positions in _indexed(found, binning, table):
        cells = entries.take(positions) % _SUBSAMPLES * size + index
        totals[name] = totals.get(name, 0) + _sums(cells, weights.take(positions), (_SUBSAMPLES, size))[:, :-1]
    part = hist.axis.Variable(np.arange(_SUBSAMPLES + 1), name="subsample", label="Entry number, modulo 16")
    return {name + SUBSAMPLES: _histogram(part, name, edges, total) for name, total in totals.items()}
