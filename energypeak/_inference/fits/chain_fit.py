"""The fit of a whole chain, whose shape holds all its masses.

A cascade is fitted once for each order of its two peaks. A three-body decay has only one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.fits.chain_record import chain_record
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.line_profile import LineLikelihood
from energypeak._inference.fits.mass_profile import MassProfile
from energypeak._inference.fits.parts import Contribution, ObservableMap, dispersion_of
from energypeak._inference.models.cascade_space import PEAK_RATIO
from energypeak._inference.models.chain import ChainModel
from energypeak._inference.models.mass_space import SPLITTING, MassSpace
from energypeak._inference.models.spectrum import Measured
from energypeak._inference.models.valley_scan import other_minima
from energypeak._inference.numerics.influence import influences_on, pair_covariance
from energypeak._inference.numerics.minimiser import Descent
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Valley
from energypeak._inference.numerics.reparametrisation import Columns, complex_step
from energypeak._results.calibration import Calibration
from energypeak._results.cascade import CascadeRecord
from energypeak._thresholds import CHI2_95, HEAVIER_ORDER_CHI2, PEAK_ORDER_CHI2


@dataclass(frozen=True)
class Orders:
    """A chain's minimum for each order of its peaks, and the choice between them in each row."""

    minima: tuple[Minimum, ...]
    best: Array  # the index of the chosen one
    delta_chi2: Array  # of the other
    ambiguous: Array

    @classmethod
    def fitted(cls, model: ChainModel, measured: Measured) -> "Orders":
        minima = model.minimise_each_order(measured)
        losses = np.nan_to_num([minimum.loss for minimum in minima], posinf=1e30)
        best = losses.argmin(axis=0)
        if len(minima) == 1:
            return cls(minima, best, np.full(len(best), np.inf), np.zeros(len(best), dtype=bool))
        # A runner-up that rests where the peaks meet is only the flank of the best minimum.
        is_flank = np.choose(1 - best, [minimum.at_limit[:, PEAK_RATIO] for minimum in minima])
        lighter = model.orders.index(False)
        needed = np.where(best == lighter, PEAK_ORDER_CHI2, HEAVIER_ORDER_CHI2)
        ambiguous = ~is_flank & (2 * np.abs(losses[0] - losses[1]) < needed)
        # When the shapes cannot decide, the lighter spectrum comes first: it is far easier to produce.
        best[ambiguous & minima[lighter].ok] = lighter
        return cls(minima, best, 2 * (np.choose(1 - best, losses) - np.choose(best, losses)), ambiguous)

    @property
    def first_best(self) -> Minimum:
        return self.minima[int(self.best[0])]

    def other_than(self, minimum: Minimum) -> Minimum:
        """The other order's minimum, or this one where there is no other."""
        return self.minima[-1] if minimum is self.minima[0] else self.minima[0]

    def beyond(self, best: Valley, other: Valley, level: float) -> Valley:
        """The other order's valley, in the rows whose intervals pass the place where the peaks meet and go on in it."""
        within = ~self.ambiguous[best.rows] & (self.delta_chi2[best.rows] < level * best.dispersion)
        return replace(other, floor=best.floor, dispersion=best.dispersion).take(within)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainFit(Fit):
    implies_edge = True

    orders: Orders

    @classmethod
    def minimised(cls, measured: Mapping[str, Measured], *, thorough: bool, **fields: Any) -> Self:
        ((name, model),) = fields["method"].whole_models.items()
        return cls(orders=Orders.fitted(model, measured[name]), **fields)

    @property
    def model(self) -> ChainModel:
        (model,) = self.method.whole_models.values()
        assert isinstance(model, ChainModel)
        return model

    @property
    def minima(self) -> Mapping[str, Minimum]:
        return self.whole_minima

    @property
    def whole_minima(self) -> Mapping[str, Minimum]:
        return dict.fromkeys(self.method.whole_models, self.orders.first_best)

    def with_minima(self, minima: Mapping[str, Minimum]) -> Self:
        (moved,) = minima.values()
        replaced = tuple(moved if minimum is self.orders.first_best else minimum for minimum in self.orders.minima)
        return replace(self, orders=replace(self.orders, minima=replaced))

    @property
    def ambiguous(self) -> Array:
        return self.orders.ambiguous

    @cached_property
    def contributions(self) -> list[Contribution]:
        chosen = [(minimum, self.orders.best == index) for index, minimum in enumerate(self.orders.minima)]
        return [self.contribution_of(minimum, rows) for minimum, rows in chosen if rows.any()]

    def contribution_of(self, minimum: Minimum, rows: Array) -> Contribution:
        space = self.model.space
        with np.errstate(all="ignore"):
            values, slopes = complex_step(space.observables_at, minimum.coordinates[:, : space.size])
        slopes = np.pad(slopes, ((0, 0), (0, 0), (0, minimum.coordinates.shape[1] - space.size)))
        peaks = dict(enumerate(list(minimum.model.index)[: space.size - 1]))
        return Contribution(self.model, minimum, rows, list(range(space.size)), values, slopes, peaks)

    def _other_valleys(self, contribution: Contribution, valley: Valley, level: float) -> Iterator[Valley]:
        other = self.orders.other_than(contribution.minimum).valley(np.ones(self.rows)).take(valley.rows)
        yield self.orders.beyond(valley, other, level)
        for _, dips in self._dips[:1]:
            yield valley.at_other_minima(dips, level)

    @cached_property
    def _dips(self) -> list[tuple[Minimum, Descent]]:
        """Each order that the intervals span, the best first, with its other minima. Only a single fit is searched."""
        if self.rows > 1 or not self.ok[0]:
            return []
        best = self.orders.first_best
        spanned = [best, self.orders.other_than(best)] if self.ambiguous[0] else [best]
        return [(minimum, other_minima(minimum)) for minimum in spanned]

    def profile_of(self, minimum: Minimum) -> MassProfile:
        """One dispersion serves the whole profile of the masses: that of the splitting, which sets their scale."""
        size = minimum.coordinates.shape[1]
        influences = influences_on(minimum, self.model.keys, np.eye(size)[None, [SPLITTING]])
        by_curvature = minimum.covariance[:, SPLITTING, SPLITTING]
        variance = by_curvature + pair_covariance(influences, self.observed)[:, 0, 0]
        return MassProfile.of_minimum(
            self.model.space, minimum, dispersion_of(variance, by_curvature), self.model.restarts(minimum)
        )

    def calibrated_profile(self, lines: Calibration, rows: Array) -> MassProfile:
        likelihood = LineLikelihood.of(lines, self.raw, self.corrected.values)
        return MassProfile.through_lines(self.model.space, likelihood, rows)

    @cached_property
    def _profiles(self) -> list[tuple[Minimum, Array, MassProfile]]:
        """Each minimum that counts, with the rows in which it does, and their profile."""
        found = [(item.minimum, np.flatnonzero(item.rows & self.ok)) for item in self.whole_contributions]
        return [(minimum, rows, self.profile_of(minimum).take(rows)) for minimum, rows in found]

    def _own_masses(self, level: float) -> Estimates:
        names = self.chain.particles
        masses = Estimates.unknown(names, self.rows)
        if self.lines:
            rows = np.flatnonzero(self._solvable & ~self.ambiguous)
            masses.put(rows, self.calibrated_profile(self.lines, rows).estimates(names, level))
            masses.keep_lower_limits(np.isnan(self.uncalibrated.masses(level).high[:, 0]))
            return masses
        for minimum, rows, profile in self._profiles:
            masses.put(rows, profile.estimates(names, level))
            other = self.profile_of(self.orders.other_than(minimum)).take(rows)
            undecided = self.ambiguous[rows]
            masses.span(rows[undecided], other.take(undecided).estimates(names, level))
            masses.drop_values(rows[undecided])
            beyond = replace(other, valley=self.orders.beyond(profile.valley, other.valley, level))
            masses.span(beyond.valley.rows, beyond.estimates(names, level))
        for minimum, dips in self._dips:
            profile = self.profile_of(minimum)
            around_dips = replace(profile, valley=profile.valley.at_other_minima(dips, level))
            for at in range(len(around_dips.valley.rows)):
                masses.span(np.arange(1), around_dips.take(np.array([at])).estimates(names, level))
        return masses

    def masses_at(self, observables: Array) -> Array:
        """A mass that has only a limit is represented by that limit."""
        reported = self.masses()
        has_value, has_low, has_high = np.isfinite([reported.value[0], reported.low[0], reported.high[0]])
        masses = np.full(observables.shape, np.nan)
        rows = (observables > 0).all(axis=1)
        if (has_value | has_low | has_high).any():
            covariance = np.repeat(self.corrected.covariance, rows.sum(), axis=0)
            profile = MassProfile.of_observables(self.model.space, observables[rows], covariance)
            limits = (np.nan, np.nan) if has_value.all() else profile.intervals(CHI2_95)[:2]
            masses[rows] = np.select([has_value, has_low, has_high], [profile.masses(), *limits], np.nan)
        return masses

    @property
    def observable_map(self) -> ObservableMap:
        return _ChainMap((*self.peak_names, "splitting"), self.model.space)

    def chain_minima(self) -> list[Minimum]:
        best = self.orders.first_best
        other_order = [self.orders.other_than(best)] if self.ambiguous[0] else []
        other_solution = self.second_solution.chain_minima() if self.second_solution else []
        return [best, *other_order, *self._rival_minima(), *other_solution]

    def _rival_minima(self) -> Iterator[Minimum]:
        """The dips that the 95% intervals span, each with the covariance of its order's own minimum."""
        for minimum, dips in self._dips:
            for point in minimum.valley(np.ones(1)).at_other_minima(dips, CHI2_95).points:
                yield replace(minimum, coordinates=point[None])

    def chain_record(self) -> CascadeRecord:
        return chain_record(self)


@dataclass(frozen=True)
class _ChainMap(ObservableMap):
    """zfit moves the peaks and the splitting, and the model takes its shape's rest-frame parameters."""

    space: MassSpace

    @property
    def of_models(self) -> tuple[str, ...]:
        return self.space.shape(0.0, 0).rest_frame.parameters

    def free_values(self, observables: Array) -> Array:
        splitting = self.space.nearest_splitting(np.array(self.space.values(*observables)))
        return np.append(observables[:-1], splitting)

    def observables(self, xp: Any, *free: Numeric) -> Columns:
        return self.space.observables(*self.space.values_at_splitting(xp, *free), xp=xp)

    def model_values(self, xp: Any, *observables: Numeric) -> Columns:
        return self.space.values(*observables, xp=xp)
