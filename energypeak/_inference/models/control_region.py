"""A control region is a selection that is rich in background. It is fitted beside the signal region.

The signal that it holds is called its leak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._inference.models.background_shape import entries_parameter
from energypeak._results.binned import Binned
from energypeak.zfit_models._kernels import Identity, Kernel
from energypeak.zfit_models._likelihood import Channel, Constraint, Parameter, Term

CONTROL_ENTRIES = "entries_control"
_NEGLIGIBLE_LEAK = 0.002  # a share of the region, below which simulated signal is left out
_RATIO_ERROR = 0.2  # the relative error on a simulation's ratio between regions
_UNKNOWN_LEAK = 0.3  # without a simulation, the signal's share of the region is 0 ± this
_SMOOTHING = 0.04  # of the window


@dataclass(frozen=True, eq=False)
class _Reweighted:
    """A kernel whose output is multiplied by a factor in each bin."""

    kernel: Kernel
    factors: Array  # (bin)

    def folding(self, edges: Array) -> tuple[Array, Array]:
        energies, weights = self.kernel.folding(edges)
        factors = np.interp(_relative_centres(len(edges) - 1), _relative_centres(len(self.factors)), self.factors)
        return energies, weights * factors


def _relative_centres(bins: int) -> Array:
    return (np.arange(bins) + 0.5) / bins


@dataclass(frozen=True, eq=False)
class ControlRegion:
    """A control region's part in a fit. Each yield in `signals` has a leak here, of `ratio` × the yield ± `slack`."""

    key: str  # of its histogram
    entries: float  # observed in the window
    signals: tuple[str, ...] = ()
    ratio: float = 0.0
    slack: float = 0.0  # entries
    expected: float = 0.0  # signal entries, as a start
    factors: Array | None = None  # how the signal's spectrum here differs, if a simulation shows that

    @property
    def leaks(self) -> tuple[str, ...]:
        return tuple(f"{name}_in_control" for name in self.signals)

    def starts(self) -> dict[Parameter, float]:
        # A leak may go negative, since an estimate that stopped at zero would be biased.
        leaks = {Parameter(name, -self.entries, self.entries): self.expected / len(self.leaks) for name in self.leaks}
        return {entries_parameter(CONTROL_ENTRIES, self.entries): self.entries - self.expected} | leaks

    def channel(self, edges: Array, background: Term, signal: Sequence[Term]) -> Channel:
        leak_of = dict[str | float, str](zip(self.signals, self.leaks, strict=True))
        terms = [replace(term, entries=leak_of[term.entries]) for term in signal if leak_of]
        if self.factors is not None:
            terms = [replace(term, kernel=_Reweighted(term.kernel or Identity(), self.factors)) for term in terms]
        return Channel(edges, (*terms, replace(background, entries=CONTROL_ENTRIES)))

    def constraints(self) -> list[Constraint]:
        pairs = zip(self.leaks, self.signals, strict=True)
        return [Constraint({leak: 1.0, signal: -self.ratio}, 0.0, self.slack) for leak, signal in pairs]


def control_region(
    key: str, entries: float, signals: tuple[str, ...], simulated: tuple[Binned, Binned] | None, signal_entries: float
) -> ControlRegion:
    """A region of so many entries. `simulated` is the signal, in the signal region and in this one."""
    if simulated is None:
        return ControlRegion(key, entries, signals, slack=_UNKNOWN_LEAK * entries)
    in_main, in_control = simulated
    ratio = float(in_control.values[0].sum() / in_main.values[0].sum())
    expected = min(ratio * signal_entries, 0.9 * entries)
    if expected < _NEGLIGIBLE_LEAK * entries:
        return ControlRegion(key, entries)
    simulated_entries = in_control.effective_entries()[0]
    slack = expected * np.hypot(_RATIO_ERROR, simulated_entries**-0.5)
    factors = _smoothed(in_control, simulated_entries) / _smoothed(in_main, simulated_entries)
    return ControlRegion(key, entries, signals, ratio, slack, expected, factors)


def _smoothed(histogram: Binned, entries: float) -> Array:
    """Its contents scaled to so many entries. One more in each bin holds a ratio near 1 where they are sparse."""
    contents = histogram.values[0]
    smooth = gaussian_filter1d(entries * contents / contents.sum(), _SMOOTHING * len(contents))
    return np.asarray(np.maximum(smooth, 0) + 1)
