"""A minimum is the best point of one likelihood for each row of a batch, with its covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._inference.numerics.matrices import diagonal, sandwich
from energypeak._inference.numerics.minimiser import Descent, covariance_of, held_at_limit, observed_information
from energypeak._inference.numerics.profile import Valley
from energypeak._inference.numerics.reparametrisation import UNCHANGED, Reparametrisation
from energypeak.zfit_models._likelihood import Likelihood, Model


@dataclass(frozen=True)
class Minimum:
    """`coordinates`, `at_limit` and `covariance` are in the coordinates of the reparametrisation."""

    likelihood: Likelihood
    reparametrisation: Reparametrisation
    coordinates: Array  # (row, coordinate)
    loss: Array
    at_limit: Array
    covariance: Array  # (row, coordinate, coordinate)
    ok: Array  # the minimiser converged, and the curvature gives errors

    @classmethod
    def at(
        cls,
        likelihood: Likelihood,
        found: Descent,
        reparametrisation: Reparametrisation = UNCHANGED,
        *,
        fisher: bool = False,
    ) -> "Minimum":
        """With `fisher`, the errors come from the expected curvature, and not from the observed one."""
        limits = reparametrisation.limits(likelihood.model.limits)
        pressed = held_at_limit(found.coordinates, found.gradient, limits)
        unfelt = diagonal(found.information) == 0  # such as the shape of a term that has no entries
        held = pressed | unfelt
        held[:, : reparametrisation.size] = False  # holding a physical boundary would make the peaks' errors too small

        curvature = found.information
        if not fisher:
            objective = reparametrisation.objective(likelihood)
            curvature = observed_information(objective, found, limits, np.arange(likelihood.rows))
        covariance, definite = covariance_of(curvature, held, limits)

        # Off a stationary point the Hessian means nothing, and the Fisher information stands in.
        on_boundary = (pressed & ~held).any(axis=1)
        covariance[on_boundary] = covariance_of(found.information[on_boundary], held[on_boundary], limits)[0]
        finite = np.isfinite(covariance).all(axis=(1, 2))
        ok = found.converged & finite & (definite | on_boundary)
        return cls(likelihood, reparametrisation, found.coordinates, found.loss, pressed | unfelt, covariance, ok)

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def limits(self) -> Array:
        return self.reparametrisation.limits(self.model.limits)

    @cached_property
    def _to_model(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.reparametrisation.to_model(self.coordinates)

    @property
    def model_coordinates(self) -> Array:
        return self._to_model[0]

    @property
    def jacobian(self) -> Array:
        """The derivatives of the model's coordinates by the minimum's own."""
        return self._to_model[1]

    @cached_property
    def model_covariance(self) -> Array:
        return sandwich(self.jacobian, self.covariance)

    @cached_property
    def values(self) -> Array:
        """The parameters themselves (row, parameter), where their coordinates may be logarithms."""
        return self.model.values(self.model_coordinates)

    @cached_property
    def value_covariance(self) -> Array:
        slope = np.where(self.model.logarithmic, self.values, 1.0)
        covariance: Array = self.model_covariance * slope[:, :, None] * slope[:, None, :]
        return covariance

    def value(self, name: str) -> Array:
        return self.values[:, self.model.index[name]]

    def error(self, name: str) -> Array:
        return errors_of(self.value_covariance)[:, self.model.index[name]]

    def is_at_limit(self, name: str) -> Array:
        return self.at_limit[:, self.model.index[name]]

    @property
    def ran_away(self) -> Array:
        return self.reparametrisation.ran_away(self.coordinates, self.at_limit)

    def valley(self, dispersion: Array) -> Valley:
        """The likelihood around this minimum, for the profile walker."""
        return Valley(
            objective=self.reparametrisation.objective(self.likelihood),
            limits=self.limits,
            rows=np.arange(len(self.ok)),
            points=self.coordinates,
            covariance=self.covariance,
            floor=self.loss,
            dispersion=dispersion,
        )
