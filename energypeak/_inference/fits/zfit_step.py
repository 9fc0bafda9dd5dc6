"""The analysis's model in zfit, at the best point that the search has found; and its minimum and covariance."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from energypeak._arrays import Array, Numeric, errors_of
from energypeak._config.chain import Chain
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.mass_space import SMALLEST_SPLITTING, SPLITTING, MassSpace
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.numerics.reparametrisation import Columns, complex_step
from energypeak.zfit_models._analysis_model import AnalysisModel
from energypeak.zfit_models._import_zfit import zfit
from energypeak.zfit_models._minuit import minimised
from energypeak.zfit_models._parts import Derived, Free, Part

_PEAK_RANGE = 5.0  # a factor either way


def parts_of(fits: Mapping[str, BestFit], chain: Chain) -> dict[str, Part]:
    return {name: _part(fit, chain) for name, fit in fits.items()}


def _part(fit: BestFit, chain: Chain) -> Part:
    """The free parameters are in the model's order. In a whole chain's, the splitting follows the peaks."""
    model, values = fit.likelihood.model, np.nan_to_num(fit.values[0])
    with np.errstate(all="ignore"):
        (lows, highs), errors = model.values(model.limits), errors_of(fit.value_covariance)[0]
    steps = np.where((errors > 0) & (errors < highs - lows), errors, (highs - lows) / 1000)
    margin = 1e-12 * (highs - lows)  # zfit refuses a value that is exactly at a large limit
    free = dict(zip(model.index, map(Free, values, lows - margin, highs + margin, steps), strict=True))
    if not fit.chart:
        return Part(fit.likelihood, free)
    space, names = mass_space(chain), list(free)
    peaks = {
        f"peak_{particle}": Free(peak, max(peak / _PEAK_RANGE, 1.0001 * mass), peak * _PEAK_RANGE, min(step, peak / 10))
        for particle, mass, peak, step in zip(chain.decaying, chain.emitted_masses, values, steps, strict=False)
    }
    splitting = splitting_at(space, values[: space.size])
    step = np.clip(np.nan_to_num(errors_of(fit.covariance)[0, SPLITTING]), 1e-4, 0.1)
    own = peaks | {"splitting": Free(splitting, SMALLEST_SPLITTING / 2, 1.0, step)}
    links: dict[str, str | Derived] = dict(zip(names, peaks, strict=False))
    links[names[len(peaks)]] = Derived(space.last_value, tuple(own))
    masses = {name: Derived(partial(_mass, space, at), tuple(own)) for at, name in enumerate(chain.particles)}
    return Part(fit.likelihood, own | {name: free[name] for name in names[space.size :]}, links, masses)


def splitting_at(space: MassSpace, values: Array) -> float:
    """The nearest physical one. With massive visible particles it is not quite the chart's."""
    last = np.clip(values[-1], *(space.last_value(np, *values[:-1], q) for q in (0.0, 1.0)))
    return float(brentq(lambda q: space.last_value(np, *values[:-1], q) - last, 0.0, 1.0, xtol=1e-14))


def _mass(space: MassSpace, particle: int, xp: Any, *free: Numeric) -> Numeric:
    return space.masses(xp, *free[:-1], space.last_value(xp, *free))[particle]


def _coordinates(fit: BestFit, chain: Chain, *free: Numeric) -> Columns:
    """The fit's own, from the values of zfit's free parameters."""
    size = fit.chart.size if fit.chart else 0
    logarithmic = fit.likelihood.model.logarithmic[size:]
    later = [np.log(value) if log else value for value, log in zip(free[size:], logarithmic, strict=True)]
    if not size:
        return later
    space = mass_space(chain)
    return [*space.coordinates(*free[: size - 1], space.last_value(np, *free[:size])), *later]


def _held(fit: BestFit) -> Array:
    """Of zfit's free parameters, those that rest at a limit."""
    held: Array = fit.at_limit[0].copy()
    if fit.chart:
        # The chart's other limits, such as that on the peaks' ratio, are on no single one of zfit's parameters.
        peaks = np.delete(held[: fit.chart.size], SPLITTING).any()
        held[: fit.chart.size] = [peaks] * (fit.chart.size - 1) + [held[SPLITTING]]
    return held


def refine(fits: Mapping[str, BestFit], chain: Chain) -> tuple[dict[str, BestFit], Any]:
    """Minimise all the fits' one loss with zfit. Parameters at a limit stay there."""
    if not all(fit.ok[0] and not fit.at_limit[0].all() and not fit.ran_away()[0] for fit in fits.values()):
        return dict(fits), None
    # Eagerly: tracing graphs takes longer than the fit, and they are never freed.
    with zfit.run.set_graph_mode(False), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # what went wrong is reported through `ok`
        model = AnalysisModel(parts_of(fits, chain))
        parameters, moving = list(model.parameters.values()), ~np.concatenate([_held(fit) for fit in fits.values()])
        floating = [parameter for parameter, moves in zip(parameters, moving, strict=True) if moves]
        covariance = np.zeros((len(parameters), len(parameters)))
        result, covariance[np.ix_(moving, moving)] = minimised(model.loss, floating)
        values = np.array([float(parameter.value()) for parameter in parameters])
        refined, start = {}, 0
        for name, fit in fits.items():
            own = slice(start, start := start + len(fit.values[0]))
            refined[name] = _moved(fit, chain, values[own], covariance[own, own], converged=bool(result.converged))
    return refined, result


def _moved(fit: BestFit, chain: Chain, values: Array, covariance: Array, *, converged: bool) -> BestFit:
    coordinates, jacobian = complex_step(partial(_coordinates, fit, chain), values[None])
    covariance = jacobian @ covariance @ jacobian.transpose(0, 2, 1)
    # Holding a physical boundary fixed would make the peaks' errors too small. And along a parameter that the data
    # hardly feel, the curvature can be negative in these coordinates, although it is not in the search's.
    if (fit.chart and fit.at_limit[0, : fit.chart.size].any()) or (np.diag(covariance[0]) < 0).any():
        covariance = fit.covariance
    point = fit.chart.to_model(coordinates)[0] if fit.chart else coordinates
    loss = fit.likelihood(point, np.zeros(1, dtype=int))[0]
    ok = converged and np.isfinite(covariance).all()
    return fit.moved(coordinates, loss, covariance, np.array([ok]))
