"""Minuit on a zfit loss, with the loss's exact gradient and Hessian.

zfit's own minimiser hands Minuit no Hessian. It then spends dozens of evaluations on the diagonal alone, with which
a start that is displaced along a valley passes for a minimum.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import iminuit
import numpy as np

from energypeak._arrays import Array
from energypeak.zfit_models._import_zfit import zfit

_TOLERANCE = 1e-4  # on the loss, of which 0.5 is one standard deviation
_CALLS = 300  # it starts near the minimum, so a fit that needs more is lost
_SAME_POINT = 1e-3  # in errors; so small a step leaves the Hessian as it is


def minimised(loss: Any, parameters: Sequence[Any]) -> tuple[Any, Array]:
    """zfit's `FitResult`, and the covariance. The parameters are left at the minimum."""
    steps = np.array([float(parameter.stepsize) for parameter in parameters])
    start = np.array([float(parameter.value()) for parameter in parameters])
    hessians: list[tuple[Array, Array]] = []  # each with its point

    def move_to(values: Sequence[float]) -> None:
        for parameter, value in zip(parameters, values, strict=True):
            parameter.assign(value)

    @lru_cache(maxsize=2)
    def value_and_gradient(*values: float) -> tuple[float, Array]:
        move_to(values)
        value, gradient = loss.value_gradient(parameters)
        return float(value), np.array(gradient)

    def hessian(values: Array) -> Array:
        for point, matrix in hessians[-1:]:
            if np.abs((values - point) / steps).max() <= _SAME_POINT:
                return matrix
        move_to(list(values))
        matrix = np.array(loss.hessian(parameters))
        hessians.append((np.array(values), matrix))
        return matrix

    minuit = iminuit.Minuit(
        lambda values: value_and_gradient(*values)[0],
        start,
        grad=lambda values: value_and_gradient(*values)[1],
        hessian=hessian,
        name=[parameter.name for parameter in parameters],
    )
    minuit.limits = [(float(parameter.lower), float(parameter.upper)) for parameter in parameters]
    minuit.errors = steps
    minuit.errordef = loss.errordef
    minuit.strategy = 1
    minuit.tol = _TOLERANCE / (0.002 * loss.errordef)  # Minuit stops at a distance of 0.002 × tol × errordef
    minuit.migrad(ncall=_CALLS, iterate=2, use_simplex=False)

    units = np.outer(steps, steps)  # in these the Hessian is well enough conditioned to invert
    covariance = units * np.linalg.pinv(hessian(np.array(minuit.values)) * units, hermitian=True)
    move_to(list(minuit.values))
    result = zfit.result.FitResult.from_minuit(loss, parameters, minuit, minuit, valid=None)
    return result, covariance
