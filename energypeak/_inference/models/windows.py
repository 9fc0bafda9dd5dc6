"""Choosing a fit's bins from among the stored ones."""

import numpy as np

from energypeak._arrays import Array
from energypeak._config.fits import Fit
from energypeak._errors import InputError
from energypeak._results.binned import Binned

_AUTOMATIC_BINS = 50
# An automatic window starts no lower than this multiple of the pT cut: nearer to it if the model folds the cut in.
THRESHOLD_MARGIN, FOLDED_MARGIN = 2.0, 1.5
_KEPT = np.array([0.002, 0.995])  # the quantiles that it spans at most
_FEWEST_BINS = 4


def automatic_window(signal: Binned, lowest: float) -> tuple[float, float]:
    low, high = signal.quantiles(_KEPT)[0]
    low = max(low, lowest)
    return float(low), float(min(max(high, 2 * low), signal.edges[-1]))


def fit_edges(name: str, fit: Fit, window: tuple[float, float], stored: Binned) -> Array:
    """Without a bin width, bins are even in log E as far as the stored ones allow."""
    low, high = window
    if low < stored.edges[0] * 0.999 or high > stored.edges[-1] * 1.001:
        raise InputError(
            f"fits.{name}.window: [{low:g}, {high:g}] reaches outside the histogram, which spans "
            f"{stored.edges[0]:g} to {stored.edges[-1]:g} GeV. Narrow it, or refill with a larger binning.max."
        )
    if fit.bin_width:
        count = min(max(round((high - low) / fit.bin_width), 1), len(stored.edges))
        wanted = np.append(low + fit.bin_width * np.arange(count), high)
    else:
        wanted = np.geomspace(low, high, _AUTOMATIC_BINS + 1)
    edges: Array = stored.edges[np.unique(stored.nearest(wanted))]
    edges = edges[edges > 0]
    if len(edges) <= _FEWEST_BINS:
        raise InputError(
            f"fits.{name}: the window [{low:g}, {high:g}] holds too few bins ({max(len(edges) - 1, 0)}). "
            "Widen the window or lower bin_width."
        )
    return edges
