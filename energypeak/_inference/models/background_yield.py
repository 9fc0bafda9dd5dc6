"""A background's yield is its number of entries in a fit's window. This module estimates it before the fit.

It is counted in a simulation, or found from three regions of the data as B × C / D (the ABCD method).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.models.background_shape import ENTRIES
from energypeak._inference.numerics.influence import total_variance
from energypeak._results.binned import Histograms
from energypeak.zfit_models._likelihood import Constraint

_POWERS = np.array([1, 1, -1])  # of B, C and D
_SUBTRACTIONS = 20
_LEAST_BACKGROUND = 0.05  # the share of a region that is left, however much signal is taken off


@dataclass(frozen=True)
class YieldEstimate:
    """An estimate of the background's entries in the window, with its error.

    Signal in the counted regions inflates the count: `counted` = the yield + Σ slope × a signal's entries.
    """

    value: float
    error: float
    counted: float
    slopes: Mapping[str, float] = field(default_factory=dict)  # by the parameter that counts each signal

    def constraint(self) -> Constraint:
        """It is Gaussian in the cube root, which follows a count's lopsided likelihood even for a few events."""
        parameters = dict.fromkeys((ENTRIES, *self.slopes), 0.0)
        cube_root = partial(_cube_root, self.counted, tuple(self.slopes.values()))
        return Constraint(parameters, value=1.0, error=self.error / self.counted / 3, function=cube_root)


def _cube_root(counted: float, slopes: Sequence[float], _: Any, entries: Numeric, *signals: Numeric) -> Numeric:
    expected = entries
    for slope, signal in zip(slopes, signals, strict=True):
        expected = expected + slope * signal
    return (expected / counted) ** (1 / 3)


def totals_in_window(sample: Histograms, keys: Sequence[str], edges: Array) -> Array:
    return np.array([sample[key].rebinned(edges).values.sum() for key in keys])


def counted_yield(sample: Histograms, keys: Sequence[str], edges: Array, uncertainty: float) -> YieldEstimate:
    """The yield from one histogram, or from the three B, C and D. `uncertainty` is a further relative error."""
    totals = totals_in_window(sample, keys, edges)
    value = float(np.prod(totals ** _POWERS[: len(keys)]))
    variances = [total_variance(key, edges, sample) for key in keys]
    relative_variance = sum(variance / total**2 for variance, total in zip(variances, totals, strict=True))
    relative_error = float(np.sqrt(relative_variance + uncertainty**2))
    return YieldEstimate(value, value * relative_error, counted=value)


@dataclass(frozen=True)
class Subtraction:
    """The regions B, C and D, with the signal that they hold taken off. Arrays are (region)."""

    totals: Array  # as observed
    ratios: Array | float  # the signal's entries in each region over those in the signal region
    background: Array  # what is left of the totals
    signal: float  # entries in the signal region

    @classmethod
    def solved(cls, totals: Array, ratios: Array | float, window_total: float, signal: float) -> "Subtraction":
        """The signal is what the background leaves of the window. Each depends on the other, so they are iterated."""
        for _ in range(_SUBTRACTIONS):
            background = np.maximum(totals - ratios * signal, _LEAST_BACKGROUND * totals)
            signal = max(window_total - float(np.prod(background**_POWERS)), 0.0)
        return cls(totals, ratios, background, signal)

    def estimate(
        self, plain: YieldEstimate, signals: Sequence[str], leaks: Sequence[str], is_fitted: Array
    ) -> YieldEstimate:
        """The `plain` estimate, corrected to first order about this signal.

        In a region that `is_fitted`, the parameters `leaks` count the signal. In the others it follows `signals`.
        """
        value = float(np.prod(self.background**_POWERS))
        by_region = value * _POWERS / self.background  # d(yield) / d(a region's entries)
        by_signal = by_region * self.ratios
        slopes = dict.fromkeys(signals, float(by_signal[~is_fitted].sum()))
        slopes |= dict.fromkeys(leaks, float(by_region[is_fitted].sum()))
        dilution = float((self.totals / self.background).max())
        error = plain.error * value / plain.value * dilution
        counted = value + float(by_signal.sum()) * self.signal
        return YieldEstimate(value, error, counted, slopes)
