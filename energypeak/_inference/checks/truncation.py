"""The test for a spectrum that a cut has truncated.

Whatever the boosts, an uncut spectrum has the same density at the energies E and E*²/E (arXiv:1309.4776, section 2).
So the entries on one side of the peak say how many there should be on the other. For a massive particle the same holds
of its scale (E + p)/2, with a sign that turns where the mirror image passes through rest.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak._results.binned import Binned
from energypeak._thresholds import TRUNCATED_SHARE, TRUNCATION_SIGMAS

_TAILS = (0.0, 0.002, 0.01)  # the shares of the entries that are tried as a spectrum's tail


@dataclass(frozen=True)
class Truncation:
    side: Literal["below", "above"]
    energy: float  # GeV
    expected: float  # entries beyond that energy
    seen: float


def find_truncation(spectrum: Binned, peak: float, visible_mass: float) -> Truncation | None:
    """The outermost tail of the first row that has far fewer entries than its mirror image demands."""
    filled = (spectrum.values[0] != 0) & (spectrum.centres > visible_mass)
    energy = spectrum.centres[filled]
    weight = spectrum.values[0, filled]
    variance = spectrum.variances[0, filled]
    scale = scale_of(energy, visible_mass)
    image, image_momentum = energy_and_momentum(scale_of(peak, visible_mass) ** 2 / scale, visible_mass)
    jacobian = image_momentum / energy_and_momentum(scale, visible_mass)[1]  # dE of the image, over dE
    typical_weight = variance.sum() / weight.sum()

    def lacks_entries(beyond: Array, image_beyond: Array) -> tuple[float, float] | None:
        mirrored = image_beyond & ~beyond
        expected = (weight * jacobian)[mirrored].sum()
        seen = weight[beyond].sum()
        error = np.sqrt((variance * jacobian**2)[mirrored].sum() + max(expected, 0) * typical_weight)
        is_short = seen < TRUNCATED_SHARE * expected and expected - seen > TRUNCATION_SIGMAS * error
        return (float(expected), float(seen)) if is_short else None

    share_below = (np.cumsum(np.abs(weight)) - np.abs(weight)) / np.abs(weight).sum()
    for tail in _TAILS:
        low = energy[np.searchsorted(share_below, tail, side="right") - 1]
        counts = lacks_entries(energy < low, (image < low) & (energy > peak))
        if counts:
            return Truncation("below", float(low), *counts)
    high = energy[-1]
    counts = lacks_entries(energy > high, (image > high) & (energy < peak))
    return Truncation("above", float(high), *counts) if counts else None
