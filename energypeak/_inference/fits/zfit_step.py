"""The zfit step: all of a fit's spectra are minimised again as one zfit loss, from the batched minimiser's best point.

What is reported is then zfit's minimum and covariance. Importing this module loads TensorFlow.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.matrices import diagonal, sandwich
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.reparametrisation import complex_step
from energypeak.zfit_models._analysis_model import AnalysisModel
from energypeak.zfit_models._import_zfit import zfit
from energypeak.zfit_models._minuit import minimised


def confirmed_minima(
    models: Mapping[str, SpectrumModel], minima: Mapping[str, Minimum]
) -> tuple[dict[str, Minimum], Any]:
    """The minima of a single fit as zfit finds them, and its `FitResult`. Parameters at a limit stay there."""
    if not all(map(_can_be_confirmed, minima.values())):
        return dict(minima), None
    moving = ~np.concatenate([models[name].zfit_held(minimum) for name, minimum in minima.items()])
    # zfit runs eagerly, since tracing graphs takes longer than the fit, and they are never freed.
    with zfit.run.set_graph_mode(False), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # what went wrong is reported through `ok`
        whole = AnalysisModel({name: models[name].zfit_part(minimum) for name, minimum in minima.items()})
        parameters = list(whole.parameters.values())
        floating = [parameter for parameter, moves in zip(parameters, moving, strict=True) if moves]
        covariance = np.zeros((len(parameters), len(parameters)))
        result, covariance[np.ix_(moving, moving)] = minimised(whole.loss, floating)
        values = np.array([float(parameter.value()) for parameter in parameters])

        confirmed = {}
        first = 0
        for name, minimum in minima.items():
            own = slice(first, first + len(minimum.model.parameters))
            moved = _moved(models[name], minimum, values[own], covariance[own, own])
            confirmed[name] = replace(moved, ok=moved.ok & bool(result.converged))
            first = own.stop
    return confirmed, result


def _can_be_confirmed(minimum: Minimum) -> bool:
    return bool(minimum.ok[0] and not minimum.at_limit[0].all() and not minimum.ran_away[0])


def _moved(model: SpectrumModel, minimum: Minimum, free: Array, of_free: Array) -> Minimum:
    """The minimum at these values of zfit's free parameters, which have that covariance."""
    coordinates, jacobian = complex_step(partial(model.coordinates_from_zfit, minimum), free[None])
    covariance = sandwich(jacobian, of_free)
    # Holding a physical boundary fixed would make the peaks' errors too small.
    on_boundary = minimum.at_limit[0, : minimum.reparametrisation.size].any()
    # Along a parameter that the data hardly feel, the curvature can be negative in zfit's coordinates alone.
    if on_boundary or (diagonal(covariance) < 0).any():
        covariance = minimum.covariance
    loss = minimum.reparametrisation.objective(minimum.likelihood)(coordinates, np.zeros(1, dtype=int))[0]
    ok = np.array([np.isfinite(covariance).all()])
    return replace(minimum, coordinates=coordinates, loss=loss, covariance=covariance, ok=ok)
