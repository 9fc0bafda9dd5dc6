"""A control region that is fitted beside the signal region, with the signal that it holds."""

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
_SLIGHT = 0.002  # a share of the region, below which simulated signal is left out
_TRUST = 0.2  # the relative error on a simulation's ratio between regions
_UNKNOWN = 0.3  # without a simulation, the signal's share of the region is 0 ± this
_SMOOTHING = 0.04  # of the window


@dataclass(frozen=True, eq=False)
class _Reweighted:
    kernel: Kernel
    factors: Array  # for each bin

    def folding(self, edges: Array) -> tuple[Array, Array]:
        energies, weights = self.kernel.folding(edges)
        return energies, weights * np.interp(_places(len(edges) - 1), _places(len(self.factors)), self.factors)


def _places(bins: int) -> Array:
    return (np.arange(bins) + 0.5) / bins


@dataclass(frozen=True, eq=False)
class ControlRegion:
    """Each of `signals`, a yield in the signal region, has one here: `ratio` times as large, within `slack`."""

    key: str
    entries: float
    signals: tuple[str, ...] = ()
    ratio: float = 0.0
    slack: float = 0.0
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
    """`simulated` is the signal, in the signal region and in this one. Only their ratio is used."""
    if simulated is None:
        return ControlRegion(key, entries, signals, slack=_UNKNOWN * entries)
    there, here = (item.values[0] for item in simulated)
    ratio = float(here.sum() / there.sum())
    if (expected := min(ratio * signal_entries, 0.9 * entries)) < _SLIGHT * entries:
        return ControlRegion(key, entries)
    counted = simulated[1].effective_entries()[0]
    # One entry in each bin holds the factor near 1 where the simulation is sparse.
    here, there = (
        np.maximum(gaussian_filter1d(counted * item / item.sum(), _SMOOTHING * len(item)), 0) + 1
        for item in (here, there)
    )
    return ControlRegion(
        key, entries, signals, ratio, expected * np.hypot(_TRUST, counted**-0.5), expected, here / there
    )
