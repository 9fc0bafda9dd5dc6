"""A reparametrisation is a change of a fit's first coordinates, made so that the physical region becomes a box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.numerics.matrices import sandwich, transposed
from energypeak._inference.numerics.minimiser import Objective
from energypeak.zfit_models._shape import STEP

Columns = Sequence[Numeric]


def complex_step(function: Callable[..., Columns], points: Array) -> tuple[Array, Array]:
    """A function of the columns of `points`, as (row, output), and its Jacobian (row, output, input).

    The derivatives are exact to rounding (Squire and Trapp, SIAM Review 40 (1998) 110).
    """
    steps = 1j * STEP * np.eye(points.shape[1])[:, :, None]
    stepped = np.array(function(*(points.T[:, None, :] + steps)))
    return stepped[:, 0].real.T, stepped.imag.transpose(2, 0, 1) / STEP


class Span(NamedTuple):
    """The limits of one coordinate. A physical limit is a true boundary; any other only stops a fit that runs away."""

    low: float
    high: float
    low_is_physical: bool = False
    high_is_physical: bool = False


@dataclass(frozen=True)
class Reparametrisation:
    """`values` maps the first coordinates to the values of the model's first parameters, which are all logarithmic.

    The later coordinates are the model's own.
    """

    values: Callable[..., Columns]
    spans: tuple[Span, ...]

    @property
    def size(self) -> int:
        return len(self.spans)

    def to_model(self, coordinates: Array) -> tuple[Array, Array]:
        """The model's coordinates, and their Jacobian (row, model's coordinate, coordinate)."""
        jacobian = np.tile(np.eye(coordinates.shape[1]), (len(coordinates), 1, 1))
        if not self.size:
            return coordinates, jacobian
        values, slopes = complex_step(self.values, coordinates[:, : self.size])
        jacobian[:, : self.size, : self.size] = slopes / values[:, :, None]
        return np.hstack([np.log(values), coordinates[:, self.size :]]), jacobian

    def objective(self, of_model: Objective) -> Objective:
        """The same loss, as a function of these coordinates."""

        def reparametrised(coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
            inner, jacobian = self.to_model(coordinates)
            loss, gradient, information = of_model(inner, rows)
            return loss, np.einsum("rp,rpq->rq", gradient, jacobian), sandwich(transposed(jacobian), information)

        return reparametrised if self.size else of_model

    def limits(self, of_model: Array) -> Array:
        limits = of_model.copy()
        for at, span in enumerate(self.spans):
            limits[:, at] = span.low, span.high
        return limits

    def ran_away(self, coordinates: Array, at_limit: Array) -> Array:
        """The rows in which one of the changed coordinates rests at a limit that is not physical."""
        found = np.zeros(len(coordinates), dtype=bool)
        for at, span in enumerate(self.spans):
            is_high = coordinates[:, at] > (span.low + span.high) / 2
            physical = np.where(is_high, span.high_is_physical, span.low_is_physical)
            found |= at_limit[:, at] & ~physical
        return found


UNCHANGED = Reparametrisation(tuple, ())
