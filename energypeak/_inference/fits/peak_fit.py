"""The fit of independent peaks, in one window or in several. The masses are solved from the peaks afterwards."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.mass_profile import MassProfile
from energypeak._inference.fits.observables import Observables
from energypeak._inference.fits.parts import Contribution
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.peak_scan import HeaviestMinimum
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._inference.numerics.minimiser import Descent, minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Interval, Valley
from energypeak._physics.solving import solve
from energypeak._thresholds import CHI2_68

_SAME_PEAKS = 2  # decimals of their logarithms, to which two minima that agree are one


@dataclass(frozen=True, eq=False, kw_only=True)
class PeakFit(Fit):
    implies_edge = False

    by_model: Mapping[str, Minimum]

    @classmethod
    def minimised(cls, measured: Mapping[str, Measured], *, thorough: bool, **fields: Any) -> Self:
        models = fields["method"].models
        minima = {name: model.minimise(measured[name], thorough=thorough) for name, model in models.items()}
        if len(fields["edge"].value) == 1:
            fitted = {name: replace(model, nominal=minima[name]) for name, model in models.items()}
            fields["method"] = replace(fields["method"], models=fitted)
        return cls(by_model=minima, **fields)

    @property
    def minima(self) -> Mapping[str, Minimum]:
        return self.by_model

    def with_minima(self, minima: Mapping[str, Minimum]) -> Self:
        return replace(self, by_model=minima)

    @cached_property
    def contributions(self) -> list[Contribution]:
        return [self._contribution(model, self.by_model[name]) for name, model in self.method.models.items()]

    def _contribution(self, model: SpectrumModel, minimum: Minimum) -> Contribution:
        peaks = {column: name for column, name in enumerate(self.peak_names) if name in minimum.model.index}
        among_parameters = [minimum.model.index[name] for name in peaks.values()]
        values = minimum.values[:, among_parameters]
        # The coordinates are the peaks' logarithms.
        slopes = values[:, :, None] * np.eye(len(minimum.model.parameters))[among_parameters]
        return Contribution(model, minimum, np.ones(self.rows, dtype=bool), list(peaks), values, slopes, peaks)

    @cached_property
    def _local_minima(self) -> dict[SpectrumModel, Descent | None]:
        return {item.model: _local_minima(item.model, item.minimum) for item in self.contributions}

    def _other_valleys(self, contribution: Contribution, valley: Valley, level: float) -> Iterator[Valley]:
        found = self._local_minima[contribution.model]
        if found is not None:
            yield valley.at_other_minima(found, level)

    def _peak_intervals(self, level: float) -> Iterator[tuple[Array, int, Interval]]:
        minima = {column: item.minimum for item in self.contributions for column in item.peaks}
        for rows, column, interval in super()._peak_intervals(level):
            yield rows, column, _spanning_lighter_solutions(interval, minima[column], level)

    def _own_masses(self, level: float) -> Estimates:
        return solved_masses(self._own_observables(level), self.chain, self._solvable, level)

    def masses_at(self, observables: Array) -> Array:
        covariance = np.repeat(self.corrected.covariance, len(observables), axis=0)
        solved = solve(self.chain.solve, observables, covariance, self.chain)
        return np.where(np.isfinite(self.masses().value[0]), solved.values, np.nan)


def _spanning_lighter_solutions(interval: Interval, minimum: Minimum, level: float) -> Interval:
    """Once a lighter solution is allowed, so is nearly all between it and a particle at rest.

    A fast particle's heaviest solution is the true one for any usual boosts, so its 68% interval stays its own.
    """
    if not isinstance(minimum, HeaviestMinimum):
        return interval
    reaches_down = minimum.is_slow
    if level > CHI2_68:
        reaches_down |= np.isfinite(minimum.lighter_peak)
    return replace(interval, low=np.where(reaches_down, minimum.lightest_peak, interval.low))


def _local_minima(model: SpectrumModel, best: Minimum) -> Descent | None:
    """The other minima of a single fit. Independent peaks and tails can trade places, so there may be several."""
    restarts = model.restarts(best)
    if restarts is None:
        return None
    rows = np.zeros(len(restarts.starts), dtype=int)
    found = minimise(best.likelihood, restarts.starts, best.limits, rows, tolerance=1e-3)
    columns = [best.model.index[name] for name in model.vital]
    peaks = found.coordinates[:, columns].round(_SAME_PEAKS)
    distinct = np.zeros(len(peaks), dtype=bool)
    distinct[np.unique(peaks, axis=0, return_index=True)[1]] = True
    is_best = (peaks == best.coordinates[:, columns].round(_SAME_PEAKS)).all(axis=1)
    return found.take(distinct & ~is_best & restarts.admissible(found.coordinates))


def solved_masses(observables: Observables, chain: Chain, usable: Array, level: float) -> Estimates:
    """The masses by the analysis's chosen way, with the errors that the observables' quoted ones give."""
    covariance = observables.quoted_covariance
    solved = solve(chain.solve, observables.values, covariance, chain)
    rows = np.flatnonzero(usable & solved.physical)
    if chain.solve == "edge":  # this way is far from linear in the observables
        profile = MassProfile.of_observables(mass_space(chain), observables.values[rows], covariance[rows])
        low, high, converged = profile.intervals(level)
    else:
        low, high = _farthest_masses(observables, chain, level)[:, rows]
        converged = np.ones(low.shape, dtype=bool)
    converged &= observables.converged[rows].all(axis=1, keepdims=True)
    masses = Estimates.unknown(solved.particles, len(usable))
    masses.put(rows, Estimates(solved.particles, solved.values[rows], solved.errors[rows], low, high, converged))
    return masses


def _farthest_masses(observables: Observables, chain: Chain, level: float) -> Array:
    """(side, row, mass): each mass where the observables' own intervals carry it farthest down, and farthest up."""
    values = observables.values

    def masses_at(points: Array) -> Array:
        return solve(chain.solve, points, observables.covariance, chain).values

    central = masses_at(values)
    changes = [masses_at(values * (1 + step)) - central for step in 1e-6 * np.eye(values.shape[1])]
    slopes = np.nan_to_num(np.stack(changes, axis=2) / values[:, None])  # (row, mass, observable), up to a factor
    down, up = observables.stretches.transpose(2, 0, 1)
    ends = np.empty((2, *central.shape))
    for side, mass in np.ndindex(2, central.shape[1]):
        slope = slopes[:, mass] * (1 if side else -1)
        covariance = np.nan_to_num(observables.stretched(np.where(slope > 0, up, down)))
        direction = np.einsum("rpq,rq->rp", covariance, slope)
        variance = np.maximum((direction * slope).sum(axis=1, keepdims=True), 1e-300)
        ends[side, :, mass] = masses_at(values + direction * np.sqrt(level / variance))[:, mass]
    ends[0][~((ends[0] > 0) & (ends[0] <= central))] = np.nan
    return ends
