"""Estimates are named quantities, each with a value, an error and an interval, for every row of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.profile import Interval
from energypeak._results.solutions import finite, value_of
from energypeak._results.values import Mass


@dataclass(frozen=True)
class Estimates:
    """The arrays are (row, quantity), in GeV, with NaN for whatever the data do not bound. They are filled in place."""

    names: tuple[str, ...]
    value: Array
    error: Array
    low: Array
    high: Array
    converged: Array  # the walks to the ends of the interval did

    @classmethod
    def unknown(cls, names: tuple[str, ...], rows: int) -> "Estimates":
        value, error, low, high = np.full((4, rows, len(names)), np.nan)
        return cls(names, value, error, low, high, np.ones(value.shape, dtype=bool))

    @classmethod
    def side_by_side(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Different quantities of the same rows."""
        names = tuple(name for part in parts for name in part.names)
        return cls(names, *map(np.hstack, zip(*(part._arrays for part in parts), strict=True)))

    @classmethod
    def stacked(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """The same quantities of different rows."""
        return cls(parts[0].names, *map(np.vstack, zip(*(part._arrays for part in parts), strict=True)))

    @property
    def _arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    def interval(self, name: str) -> Interval:
        at = self.names.index(name)
        return Interval(self.low[:, at], self.high[:, at], self.converged[:, at])

    def take(self, rows: Array) -> "Estimates":
        return Estimates(self.names, *(array[rows] for array in self._arrays))

    def put(self, rows: Array, part: "Estimates") -> None:
        for array, new in zip(self._arrays, part._arrays, strict=True):
            array[rows] = new

    def drop_values(self, rows: Array) -> None:
        self.value[rows] = np.nan
        self.error[rows] = np.nan

    def keep_lower_limits(self, rows: Array) -> None:
        self.drop_values(rows)
        self.high[rows] = np.nan

    def span(self, rows: Array, other: "Estimates") -> None:
        """Widen the intervals and errors of these rows to hold another solution's. An open end leaves only a limit."""
        self.low[rows] = np.minimum(self.low[rows], other.low)
        self.high[rows] = np.maximum(self.high[rows], other.high)
        self.converged[rows] &= other.converged
        self.error[rows] = np.maximum(self.high - self.value, self.value - self.low)[rows]
        self.value[np.isnan(self.error)] = np.nan

    def records(self, wide: "Estimates") -> dict[str, Mass]:
        """The first row as it is stored. `wide` has the 95% intervals."""
        return {
            name: Mass(
                **dict(value_of(self.value[0, at], self.error[0, at])),
                interval=(finite(self.low[0, at]), finite(self.high[0, at])),
                interval_95=(finite(wide.low[0, at]), finite(wide.high[0, at])),
            )
            for at, name in enumerate(self.names)
        }
