"""Other coordinates for a fit's first parameters, in which the physical region is a box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.numerics.minimiser import Objective
from energypeak.zfit_models._shape import STEP

Columns = Sequence[Numeric]


def complex_step(function: Callable[..., Columns], points: Array) -> tuple[Array, Array]:
    """A function of the columns of `points`, and its Jacobian (row, output, input)."""
    shifted = np.array(function(*(points.T[:, None, :] + 1j * STEP * np.eye(points.shape[1])[:, :, None])))
    return shifted[:, 0].real.T, shifted.imag.transpose(2, 0, 1) / STEP


@dataclass(frozen=True)
class Chart:
    """`physics` maps the chart's coordinates to the values of the model's first parameters, all logarithmic."""

    physics: Callable[..., Columns]
    limits: tuple[tuple[float, float], ...]

    @property
    def size(self) -> int:
        return len(self.limits)

    def to_model(self, coordinates: Array) -> tuple[Array, Array]:
        """All the model's coordinates, and their Jacobian. The later ones pass through."""
        values, slopes = complex_step(self.physics, coordinates[:, : self.size])
        jacobian = np.tile(np.eye(coordinates.shape[1]), (len(coordinates), 1, 1))
        jacobian[:, : self.size, : self.size] = slopes / values[:, :, None]
        return np.hstack([np.log(values), coordinates[:, self.size :]]), jacobian

    def objective(self, objective: Objective) -> Objective:
        def in_chart(coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
            inner, jacobian = self.to_model(coordinates)
            loss, gradient, information = objective(inner, rows)
            return (
                loss,
                np.einsum("rp,rpq->rq", gradient, jacobian),
                jacobian.transpose(0, 2, 1) @ information @ jacobian,
            )

        return in_chart

    def box(self, limits: Array) -> Array:
        return np.hstack([np.array(self.limits).T, limits[:, self.size :]])
