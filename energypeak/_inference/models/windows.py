"""A fit's window is the range of energies that it uses. Its bins are chosen from among the stored ones."""

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._config.fits import FitSettings
from energypeak._errors import InputError
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak._results.binned import Binned

_KEPT = np.array([0.002, 0.995])  # the quantiles that an automatic window spans at most
_KEPT_WHEN_FREE = np.array([0.0005, 0.999])  # free boosts follow the far tails, whose ends say much about the peak
_FEWEST_BINS = 4


def automatic_window(settings: FitSettings, signal: Binned, lowest: float) -> tuple[float, float]:
    """Nearly all of the signal above the energy `lowest`, and at least a factor of two."""
    low, high = signal.quantiles(_KEPT_WHEN_FREE if settings.shape == "free_boosts" else _KEPT)[0]
    low = max(low, lowest)
    high = min(max(high, 2 * low), signal.edges[-1])
    return float(low), float(high)


def fit_edges(
    name: str, settings: FitSettings, chain: Chain, window: tuple[float, float], stored: Binned, bins: int
) -> Array:
    """Without a bin width, there are so many `bins`, even in log E as far as the stored ones allow.

    Free boosts get bins that are even in the particle's rapidity, which for a massless one is the same. Its spectrum
    begins at its mass with an infinite slope, so their first bin lies wholly above that.
    """
    is_free = settings.shape == "free_boosts"
    mass = chain.emitted_masses[chain.decaying.index(settings.peaks[0])] if is_free else 0.0
    low, high = window
    if low < stored.edges[0] * 0.999 or high > stored.edges[-1] * 1.001:
        raise InputError(
            f"fits.{name}.window: [{low:g}, {high:g}] reaches outside the histogram, which spans "
            f"{stored.edges[0]:g} to {stored.edges[-1]:g} GeV. Narrow it, or refill with a larger binning.max."
        )
    if settings.bin_width:
        count = int(np.clip(round((high - low) / settings.bin_width), 1, len(stored.edges)))
        wanted = np.append(low + settings.bin_width * np.arange(count), high)
    else:
        lowest_scale, highest_scale = scale_of(np.maximum(window, mass), mass)
        scales = np.geomspace(lowest_scale, highest_scale, bins + 1)
        wanted, _ = energy_and_momentum(scales, mass)
    edges: Array = stored.edges[np.unique(stored.nearest(wanted))]
    edges = edges[edges > mass]
    if len(edges) <= _FEWEST_BINS:
        raise InputError(
            f"fits.{name}: the window [{low:g}, {high:g}] holds too few bins ({max(len(edges) - 1, 0)}). "
            "Widen the window or lower bin_width."
        )
    return edges
