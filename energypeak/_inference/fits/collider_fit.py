"""The fit of one decay at a lepton collider. Its observables are the peak and the parent's mass."""

from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.parts import Contribution, dispersion_of
from energypeak._inference.fits.peak_fit import PeakFit
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.matrices import sandwich
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Interval, profile_interval
from energypeak._inference.numerics.reparametrisation import Columns, complex_step
from energypeak._physics.kinematics import partner_mass_squared
from energypeak._physics.solving import solve
from energypeak._thresholds import MASSLESS_CHI2


@dataclass(frozen=True, eq=False, kw_only=True)
class ColliderFit(PeakFit):
    implies_edge = True

    @property
    def observable_names(self) -> tuple[str, ...]:
        return (*self.peak_names, self.chain.particles[0])

    def _contribution(self, model: SpectrumModel, minimum: Minimum) -> Contribution:
        among_parameters = [minimum.model.index[name] for name in model.vital]
        values = minimum.values[:, among_parameters]
        slopes = values[:, :, None] * np.eye(len(minimum.model.parameters))[among_parameters]
        return replace(super()._contribution(model, minimum), columns=[0, 1], values=values, own_slopes=slopes)

    def _own_masses(self, level: float) -> Estimates:
        rows = np.flatnonzero(self.ok)
        squares = np.column_stack(self._squared_masses(*self.raw.values[rows].T))
        intervals = [self._interval_of_square(particle, rows, level) for particle in range(2)]
        lowest = np.column_stack([interval.low for interval in intervals])
        highest = np.column_stack([interval.high for interval in intervals])
        converged = np.column_stack([interval.converged for interval in intervals])

        # A square may fit below zero. Its limit is then counted from zero, so that a fluctuation excludes no more.
        highest += np.maximum(-squares, 0)
        may_be_massless = squares < np.sqrt(MASSLESS_CHI2 / level) * (squares - lowest)
        value = np.sqrt(np.where(may_be_massless, np.nan, squares))
        low = np.sqrt(np.where(may_be_massless | (lowest < 0), np.nan, lowest))
        high = np.sqrt(highest)
        masses = Estimates.unknown(self.chain.particles, self.rows)
        masses.put(rows, Estimates(masses.names, value, np.fmax(high - value, value - low), low, high, converged))
        return masses

    def _squared_masses(self, peak: Numeric, mass: Numeric) -> Columns:
        return mass**2, partner_mass_squared(mass, peak, self.chain.emitted_masses[0])

    def _interval_of_square(self, particle: int, rows: Array, level: float) -> Interval:
        (contribution,) = self.contributions
        minimum = contribution.minimum
        columns = [minimum.model.index[name] for name in contribution.model.vital]
        unit = self.raw.values[rows, 1].mean() ** 2 if len(rows) else 1.0

        def of_logarithms(log_peak: Numeric, log_mass: Numeric) -> Columns:
            return [self._squared_masses(np.exp(log_peak), np.exp(log_mass))[particle] / unit]

        def square(points: Array) -> tuple[Array, Array]:
            value, slopes = complex_step(of_logarithms, points[:, columns])
            return value, slopes @ np.eye(points.shape[1])[columns]

        by_logarithms = complex_step(of_logarithms, minimum.coordinates[:, columns])[1]
        by_observables = by_logarithms / self.raw.values[:, None, :]
        variance = sandwich(by_observables, self.raw.covariance)[:, 0, 0]
        by_curvature = sandwich(by_observables, self._by_curvature.covariance)[:, 0, 0]
        found = profile_interval(minimum.valley(dispersion_of(variance, by_curvature)).take(rows), square, level)
        return Interval(unit * found.low, unit * found.high, found.converged)

    def masses_at(self, observables: Array) -> Array:
        covariance = np.repeat(self.corrected.covariance, len(observables), axis=0)
        return solve(self.chain.solve, observables, covariance, self.chain).values
