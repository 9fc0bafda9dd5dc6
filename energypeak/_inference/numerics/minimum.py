"""A finished batch of fits, with covariances."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.minimiser import Minimum, Objective, held_at_limit, invert, observed_information
from energypeak._inference.numerics.reparametrisation import Chart
from energypeak.zfit_models._likelihood import Likelihood


@dataclass(frozen=True)
class BestFit:
    """`minimum` and `covariance` are in the chart's coordinates, if there is a chart."""

    likelihood: Likelihood
    chart: Chart | None
    minimum: Minimum
    at_limit: Array
    covariance: Array
    ok: Array
    overdispersion: Array | float = 1.0  # by how much the loss overstates Δχ², in each row

    @classmethod
    def at(
        cls, likelihood: Likelihood, minimum: Minimum, chart: Chart | None = None, *, fisher: bool = False
    ) -> "BestFit":
        """With `fisher`, the errors come from the expected curvature and not the observed."""
        objective: Objective = chart.objective(likelihood) if chart else likelihood
        limits = chart.box(likelihood.model.limits) if chart else likelihood.model.limits
        at_limit = held_at_limit(minimum.coordinates, minimum.gradient, limits)
        unfelt = np.einsum("rpp->rp", minimum.information) == 0  # the shape of a term with no entries
        held = at_limit | unfelt
        if chart:  # holding a physical boundary fixed would make the peaks' errors too small
            held[:, : chart.size] = False
        rows = np.arange(likelihood.rows)
        hessian = minimum.information if fisher else observed_information(objective, minimum, limits, rows)
        covariance, definite = invert(hessian, held, limits)
        # Off a stationary point the Hessian means nothing, and the Fisher information stands in.
        on_boundary = (at_limit & ~held).any(axis=1)
        covariance[on_boundary] = invert(minimum.information, held, limits)[0][on_boundary]
        return cls(
            likelihood, chart, minimum, at_limit | unfelt, covariance, minimum.converged & (definite | on_boundary)
        )

    def moved(self, coordinates: Array, loss: Array, covariance: Array, ok: Array) -> "BestFit":
        minimum = replace(self.minimum, coordinates=coordinates, loss=loss)
        return replace(self, minimum=minimum, covariance=covariance, ok=ok)

    @cached_property
    def _in_model(self) -> tuple[Array, Array]:
        if self.chart is None:
            return self.minimum.coordinates, self.covariance
        coordinates, jacobian = self.chart.to_model(self.minimum.coordinates)
        return coordinates, jacobian @ self.covariance @ jacobian.transpose(0, 2, 1)

    @property
    def model_coordinates(self) -> Array:
        return self._in_model[0]

    @property
    def model_covariance(self) -> Array:
        return self._in_model[1]

    @cached_property
    def values(self) -> Array:
        return self.likelihood.model.values(self.model_coordinates)

    @cached_property
    def value_covariance(self) -> Array:
        slope = np.where(self.likelihood.model.logarithmic, self.values, 1.0)
        covariance: Array = self._in_model[1] * slope[:, :, None] * slope[:, None, :]
        return covariance

    def value(self, name: str) -> Array:
        return self.values[:, self.likelihood.model.index[name]]

    def error(self, name: str) -> Array:
        position = self.likelihood.model.index[name]
        error: Array = np.sqrt(np.abs(self.value_covariance[:, position, position]))
        return error

    def is_at_limit(self, name: str) -> Array:
        return self.at_limit[:, self.likelihood.model.index[name]]

    def ran_away(self) -> Array:
        """A whole chain's peaks are as far apart, or as high or low, as its chart allows."""
        if not self.chart:
            return np.zeros(len(self.ok), dtype=bool)
        # The limits that are physical, where the peaks meet and at both ends of the splitting, all lie within ±1.
        physical = np.abs(self.minimum.coordinates) <= 1
        return np.asarray((self.at_limit & ~physical)[:, : self.chart.size].any(axis=1))
