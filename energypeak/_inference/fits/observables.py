"""The fitted peaks and edge, with their covariance."""

from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array, errors_of

_LOPSIDED = 1.25


@dataclass(frozen=True)
class Observables:
    """The peaks in chain order, then the edge: the cascade fit's own, if there is one."""

    values: Array
    covariance: Array
    # (row, observable, side): a profile interval's lower and upper arm, over those of the covariance's parabola.
    stretch: Array | None = None

    @property
    def errors(self) -> Array:
        return errors_of(self.covariance)

    @property
    def stretches(self) -> Array:
        return np.ones((*self.values.shape, 2)) if self.stretch is None else self.stretch

    @property
    def quoted(self) -> "Observables":
        """With the errors that are quoted: the curvature's, or the longer arm where that would understate it."""
        longer = self.stretches.max(axis=2)
        return Observables(self.values, self.stretched(np.where(longer > _LOPSIDED, longer, 1.0)))

    def spanning(self, rows: Array, other: "Observables", level: float) -> "Observables":
        """With another solution's intervals, at this Δχ², inside those of these rows."""
        apart = (other.values - self.values)[:, :, None] * [-1, 1] / np.sqrt(level)
        stretch = (apart + other.errors[:, :, None] * other.stretches) / np.maximum(self.errors[:, :, None], 1e-12)
        return replace(self, stretch=np.where(rows[:, None, None], np.fmax(self.stretches, stretch), self.stretches))

    def stretched(self, factors: Array) -> Array:
        """The covariance, with each error times its factor."""
        covariance: Array = self.covariance * factors[:, :, None] * factors[:, None, :]
        return covariance
