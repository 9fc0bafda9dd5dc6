"""The observables are what a fit measures directly: the peaks in the chain's order, and then the edge."""

from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._thresholds import LOPSIDED_ARM

DOWN_AND_UP = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Observables:
    """Energies are in GeV. For a whole chain, the edge is the one that its fit implies."""

    values: Array  # (row, observable)
    covariance: Array
    stretches: Array  # (row, observable, side): the arms of a profile interval, over those of the covariance's parabola
    converged: Array  # (row, observable): whether the walks to the ends of that interval did

    @classmethod
    def gaussian(cls, values: Array, covariance: Array) -> "Observables":
        return cls(values, covariance, np.ones((*values.shape, 2)), np.ones(values.shape, dtype=bool))

    @property
    def errors(self) -> Array:
        return errors_of(self.covariance)

    @property
    def quoted_covariance(self) -> Array:
        """With the errors that are quoted: the curvature's, or the longer arm where that would understate it."""
        longer = self.stretches.max(axis=2)
        return self.stretched(np.where(longer > LOPSIDED_ARM, longer, 1.0))

    def stretched(self, factors: Array) -> Array:
        """The covariance, with each error multiplied by its factor."""
        covariance: Array = self.covariance * factors[:, :, None] * factors[:, None, :]
        return covariance

    def ends(self, level: float) -> Array:
        """(row, observable, side), of the intervals at the Δχ² for which the stretches were found."""
        arms = np.sqrt(level) * self.errors[:, :, None] * self.stretches
        ends: Array = self.values[:, :, None] + DOWN_AND_UP * arms
        return ends

    def with_ends(self, ends: Array, level: float) -> "Observables":
        """With the stretches that give these intervals. Where an end is NaN, the parabola's stands."""
        arms = DOWN_AND_UP * (ends - self.values[:, :, None])
        parabola = np.maximum(np.sqrt(level) * self.errors, 1e-12)
        return replace(self, stretches=np.nan_to_num(arms / parabola[:, :, None], nan=1.0))

    def spanning(self, rows: Array, other: "Observables", level: float) -> "Observables":
        """With another solution's intervals inside those of these rows."""
        reaching = np.fmax(self.stretches, self.with_ends(other.ends(level), level).stretches)
        return replace(self, stretches=np.where(rows[:, None, None], reaching, self.stretches))
