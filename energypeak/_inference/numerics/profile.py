"""Profile-likelihood intervals of the peaks.

A stiff spring draws a parameter toward a target while all else is minimised. Wherever it comes to rest is a point of
the profile, and the spring's force is the profile's slope there. That works in any chart, and at its boundaries.
"""

from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.fits.chain_fit import CascadeFits
from energypeak._inference.fits.fit import Observation, Share, peak_parameters
from energypeak._inference.fits.observables import Observables
from energypeak._inference.models.peaks import peak_starts
from energypeak._inference.numerics.minimiser import Objective, minimise
from energypeak._inference.numerics.minimum import BestFit

_STIFFNESS = 0.15  # the spring's width, in errors
_LARGEST_ERROR = 0.3  # in a logarithm; a curvature that says more says little
_CLOSE = 0.08  # of the root of the level; from there one Newton step is accurate
_STEPS = 10


def with_profiles(observation: Observation, chain: Chain, ok: Array, level: float) -> Observables:
    raw = observation.raw
    stretch = np.ones((*raw.values.shape, 2))
    for share in observation.shares:
        if not len(rows := np.flatnonzero(share.rows & ok)):
            continue
        minima, chi2 = _other_minima(share)
        for at, name in peak_parameters(share.fit, chain).items():
            levels = level * observation.dispersion[rows, at]
            arms = profile_arms(share.fit, name, rows, levels)
            if count := np.count_nonzero(within := chi2 < levels[0]):
                others = profile_arms(share.fit, name, rows.repeat(count), levels.repeat(count), minima[within])
                arms = np.fmax(arms, others.max(axis=0))
            if cascade := observation.spectra.cascade:
                arms = np.fmax(arms, _arms_in_other_order(cascade, share.fit, name, rows, levels))
            lengths = raw.values[rows, at, None] * np.abs(np.expm1(arms * [-1, 1]))
            stretch[rows, at] = lengths / np.maximum(np.sqrt(level) * raw.errors[rows, at, None], 1e-12)
    return replace(raw, stretch=np.nan_to_num(stretch, nan=1.0))


def _arms_in_other_order(cascade: CascadeFits, best: BestFit, name: str, rows: Array, levels: Array) -> Array:
    """The place where two peaks meet bounds each order's fit, and not the likelihood."""
    arms, column = np.zeros((len(rows), 2)), best.likelihood.model.index[name]
    level = np.zeros(len(cascade.best))
    level[rows] = levels
    for order, fit in enumerate(cascade.fits):
        if len(close := rows[near := cascade.beyond(order, level)[rows]]):
            apart = (fit.model_coordinates - best.model_coordinates)[close, column, None]
            arms[near] = profile_arms(fit, name, close, (level - cascade.order_chi2)[close]) + apart * [-1, 1]
    return arms


def _other_minima(share: Share) -> tuple[Array, Array]:
    """And their Δχ². Independent peaks and tails can trade places, so a single fit's interval spans every valley."""
    fit, settings = share.fit, share.setup.settings
    if fit.chart or len(fit.ok) > 1 or (len(settings.peaks) == 1 and not settings.tail):
        return np.empty((0, 0)), np.empty(0)
    model, starts = fit.likelihood.model, peak_starts(share.setup, fit.likelihood.data[0], thorough=True)[:, 0]
    found = minimise(fit.likelihood, starts, model.limits, np.zeros(len(starts), dtype=int), tolerance=1e-3)
    peaks = found.coordinates[:, [model.index[f"peak_{particle}"] for particle in settings.peaks]]
    distinct = np.unique(peaks.round(2), axis=0, return_index=True)[1]
    distinct = distinct[(np.diff(peaks[distinct]) > 0).all(axis=1)]
    return found.coordinates[distinct], 2 * (found.loss[distinct] - fit.minimum.loss[0])


def profile_arms(fit: BestFit, name: str, rows: Array, level: Array, origins: Array | None = None) -> Array:
    """How far (row, side) below and above the best value Δχ² reaches `level`, in the parameter's coordinate.

    The walks start from the minimum, or from `origins`: other minima that lie within the level, one for each row.
    """
    column, likelihood = fit.likelihood.model.index[name], fit.likelihood
    limits = fit.chart.box(likelihood.model.limits) if fit.chart else likelihood.model.limits
    which, sign, goal = np.tile(rows, 2), np.repeat([-1.0, 1.0], len(rows)), np.tile(np.sqrt(level), 2)
    origin = np.tile(fit.minimum.coordinates[rows] if origins is None else origins, (2, 1))

    def coordinate(points: Array) -> Array:
        return (fit.chart.to_model(points)[0] if fit.chart else points)[:, column]

    gradient = (
        fit.chart.to_model(origin)[1][:, column] if fit.chart else np.eye(origin.shape[1])[[column] * len(origin)]
    )
    tangent = np.einsum("rpq,rq->rp", fit.covariance[which], gradient)
    variance = np.maximum(np.einsum("rp,rp->r", tangent, gradient), 1e-16)
    error, centre = np.minimum(np.sqrt(variance), _LARGEST_ERROR), coordinate(origin)
    reach, inside, outside = goal * error, np.zeros(len(goal)), np.full(len(goal), np.inf)
    point, active = origin + tangent * (sign * reach / variance)[:, None], np.arange(len(goal))
    spring = (_STIFFNESS * error) ** -2

    def pulled(points: Array, walks: Array) -> tuple[Array, Array, Array]:
        loss, slope, information = likelihood(points, which[walks])
        stretch = points[:, column] - (centre + sign * reach)[walks]
        slope[:, column] += spring[walks] * stretch
        information[:, column, column] += spring[walks]
        return loss + spring[walks] * stretch**2 / 2, slope, information

    objective: Objective = fit.chart.objective(pulled) if fit.chart else pulled
    for _ in range(_STEPS):
        found = minimise(objective, point[active], limits, active, iterations=30, tolerance=2e-3)
        distance = sign[active] * (coordinate(found.coordinates) - centre[active])
        force = spring[active] * (reach[active] - distance)
        with np.errstate(all="ignore"):
            rise = found.loss - force**2 / (2 * spring[active]) - fit.minimum.loss[which[active]]
            root = np.sqrt(2 * np.maximum(rise, 1e-6))
            step = np.where(force > 0, (goal[active] - root) * root / force, np.inf)
        short, arrived = root < goal[active], np.abs(root / goal[active] - 1) < _CLOSE
        inside[active[short]], outside[active[~short]] = distance[short], np.fmin(distance, reach[active])[~short]
        low, high, wanted = inside[active], outside[active], distance + step
        fallback = np.where(np.isfinite(high), (low + high) / 2, 2.5 * reach[active])
        wanted = np.where((low <= wanted) & (wanted <= np.minimum(high, 2.5 * reach[active])), wanted, fallback)
        # A parameter that lags far behind the spring has met a boundary.
        stuck = short & (np.abs(step) < 0.02 * distance)
        ahead = np.clip(wanted / np.maximum(distance, 1e-12), 0.2, 2.0)[:, None]
        point[active] = origin[active] + (np.nan_to_num(found.coordinates) - origin[active]) * ahead
        done = (arrived & (np.abs(step) < 0.25 * distance)) | stuck
        spring[active] = np.minimum(spring[active], (_STIFFNESS * wanted / goal[active]) ** -2)
        reach[active] = wanted + np.where(done, 0, np.clip(force / spring[active], 0, 0.1 * wanted))
        if not len(active := active[~done]):
            break
    ends = centre + sign * reach
    ends = np.clip(ends, *likelihood.model.limits[:, column])
    arms: Array = (sign * (ends - fit.model_coordinates[which, column])).reshape(2, -1).T
    return arms
