"""The paper's fits: independent peaks, perhaps the tail of another, and the background."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from energypeak._arrays import Array
from energypeak._binned import Binned
from energypeak.zfit_models._background import entries_parameter
from energypeak.zfit_models._fit_plan import FitPlan
from energypeak.zfit_models._fitted import Fitted
from energypeak.zfit_models._likelihood import Constraint, Likelihood, Parameter, Term
from energypeak.zfit_models._minimiser import minimise, search
from energypeak.zfit_models._shapes import FALLING_TAIL, LOG_GAUSSIAN, PEAK, RISING_TAIL

_WIDEST = 0.3  # in w, which is about 1/σ² in log E
# Beside other terms, a narrower peak would only chase the fluctuation of a few bins.
_NARROWEST_ALONE, _NARROWEST_AMONG_OTHERS = 2000.0, 40.0
_STEEPEST_TAIL = 50.0  # e-folds


def peak_likelihood(plan: FitPlan, data: list[Binned], constraints: Sequence[Constraint]) -> Likelihood:
    fit, low, high = plan.settings, plan.edges[0], plan.edges[-1]
    shape = PEAK if fit.shape == "peak" else LOG_GAUSSIAN
    narrowest = _NARROWEST_AMONG_OTHERS if len(fit.peaks) > 1 or fit.tail else _NARROWEST_ALONE
    widths = sorted(_width_coordinate(plan, w) for w in (_WIDEST, narrowest))
    parameters, terms = [], []
    for particle in fit.peaks:
        entries, position, width = (f"{name}_{particle}" for name in ("entries", *shape.parameters))
        parameters += [
            entries_parameter(entries, plan.total),
            Parameter(position, np.log(low / 8), np.log(2 * high), logarithmic=True),
            Parameter(width, *widths, logarithmic=True),
        ]
        terms.append(Term(f"{particle} decay", shape, entries, (position, width)))
    if fit.tail:
        parameters += [
            entries_parameter("entries_of_tail", plan.total),
            Parameter("t", 0.0, _tail_slope(plan, _STEEPEST_TAIL)),
        ]
        tail = FALLING_TAIL if fit.tail == "falling" else RISING_TAIL
        terms.append(Term("tail of the other peak", tail, "entries_of_tail", ("t",)))
    return plan.likelihood(parameters, terms, data, constraints)


def _width_coordinate(plan: FitPlan, w: float) -> float:
    return float(np.log(w) * (1.0 if plan.settings.shape == "peak" else -0.5))


def _tail_slope(plan: FitPlan, folds: float) -> float:
    """The t for which the tail changes by that many e-folds over the window's scale."""
    return float(folds / plan.edges[-1] if plan.settings.tail == "falling" else folds * plan.edges[0])


def peak_starts(plan: FitPlan, data: Binned) -> Array:
    return plan.starts(list(_starts(plan, plan.signal(data))))


def _starts(plan: FitPlan, signal: Binned) -> Iterator[list[Array | float]]:
    """Peaks at quantiles of the spectrum, in several arrangements."""
    fit, total = plan.settings, signal.values.sum(axis=1)
    count = len(fit.peaks)
    if fit.tail:
        near_tail = fit.tail == "falling"
        arrangements = [
            (np.linspace(*span, count), [share / count] * count, [w] * count, folds)
            for span, (share, w, folds) in itertools.product(
                [(0.5, 0.8) if near_tail else (0.02, 0.4)],
                [(0.8, 5.0, 5.0), (0.4, 10.0, 2.0), (0.95, 3.0, 20.0)],
            )
        ]
    else:
        shares = np.linspace(1, 4, count) / np.linspace(1, 4, count).sum()
        arrangements = [
            (np.linspace(0.1, 0.65, count), np.full(count, 1 / count), np.full(count, 4.0), 0.0),
            (np.linspace(0.08, 0.45, count), shares**2 / (shares**2).sum(), np.linspace(12, 2.5, count), 0.0),
            (
                np.linspace(0.2, 0.75, count),
                shares[::-1] ** 2 / (shares**2).sum(),
                np.linspace(2, 15, count),
                0.0,
            ),
        ][: 1 if count == 1 else None]
    for fractions, peak_shares, widths, folds in arrangements:
        positions = np.log(signal.quantiles(fractions)).T
        start: list[Array | float] = []
        for position, share, w in zip(positions, peak_shares, widths, strict=True):
            start += [total * share, position, _width_coordinate(plan, w)]
        yield start + ([total * (1 - sum(peak_shares)), _tail_slope(plan, folds)] if fit.tail else [])


def fit_peaks(plan: FitPlan, data: list[Binned], constraints: Sequence[Constraint]) -> Fitted:
    likelihood = peak_likelihood(plan, data, constraints)
    limits, count = likelihood.model.limits, len(plan.settings.peaks)
    best = search(likelihood, peak_starts(plan, data[0]), limits, scouting=6, keep=2)
    if count > 1:  # the settings name the peaks from the lowest up
        coordinates = best.coordinates.copy()
        blocks = coordinates[:, : 3 * count].reshape(-1, count, 3)
        order = np.argsort(blocks[:, :, 1], axis=1)[:, :, None]
        coordinates[:, : 3 * count] = np.take_along_axis(blocks, order, axis=1).reshape(-1, 3 * count)
        best = minimise(likelihood, coordinates, limits, np.arange(likelihood.rows))
    return Fitted.at(likelihood, best)
