"""The paper's fits: independent peaks, perhaps the tail of another, and the background."""

import itertools
from collections.abc import Sequence

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.background import entries_parameter
from energypeak._inference.best_fit import BestFit
from energypeak._inference.fit_setup import FitSetup
from energypeak._inference.minimiser import minimise, search
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint, Likelihood, Parameter, Term
from energypeak.zfit_models._shapes import FALLING_TAIL, LOG_GAUSSIAN, PEAK, RISING_TAIL

_WIDEST = 0.3  # in w, which is about 1/σ² in log E
# Beside other terms, a narrower peak would only chase the fluctuation of a few bins.
_NARROWEST_ALONE, _NARROWEST_AMONG_OTHERS = 2000.0, 40.0
_STEEPEST_TAIL = 50.0  # e-folds

# A start: the quantiles of the lowest and the highest peak, the lowest's share of the entries
# (with a tail, all the peaks' share), the w of the lowest and the highest, and the tail's e-folds.
_Arrangement = tuple[tuple[float, float], float, tuple[float, float], float]


def peak_likelihood(setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint]) -> Likelihood:
    fit, low, high = setup.settings, setup.edges[0], setup.edges[-1]
    shape = PEAK if fit.shape == "peak" else LOG_GAUSSIAN
    narrowest = _NARROWEST_AMONG_OTHERS if len(fit.peaks) > 1 or fit.tail else _NARROWEST_ALONE
    widths = sorted(_width_coordinate(setup, w) for w in (_WIDEST, narrowest))
    parameters, terms = [], []
    for particle in fit.peaks:
        entries, position, width = (f"{name}_{particle}" for name in ("entries", *shape.parameters))
        parameters += [
            entries_parameter(entries, setup.total),
            Parameter(position, np.log(low / 8), np.log(2 * high), logarithmic=True),
            Parameter(width, widths[0], widths[1], logarithmic=True),
        ]
        terms.append(Term(f"{particle} decay", shape, entries, (position, width)))
    if fit.tail:
        parameters += [
            entries_parameter("entries_of_tail", setup.total),
            Parameter("t", 0.0, _tail_slope(setup, _STEEPEST_TAIL)),
        ]
        tail = FALLING_TAIL if fit.tail == "falling" else RISING_TAIL
        terms.append(Term("tail of the other peak", tail, "entries_of_tail", ("t",)))
    return setup.likelihood(parameters, terms, data, constraints)


def _width_coordinate(setup: FitSetup, w: float) -> float:
    return float(np.log(w) * (1.0 if setup.settings.shape == "peak" else -0.5))


def _tail_slope(setup: FitSetup, folds: float) -> float:
    """The t for which the tail changes by that many e-folds over the window's scale."""
    return float(folds / setup.edges[-1] if setup.settings.tail == "falling" else folds * setup.edges[0])


def peak_starts(setup: FitSetup, data: Binned, *, thorough: bool = False) -> Array:
    signal, starts = setup.signal(data), []
    total, count = signal.values.sum(axis=1), len(setup.settings.peaks)
    for span, share, widths, folds in _arrangements(setup, thorough):
        positions = np.log(signal.quantiles(np.linspace(*span, count))).T
        shares = np.linspace(share, share if setup.settings.tail else 1 - share, count)
        shares *= (share if setup.settings.tail else 1.0) / shares.sum()
        start: list[Array | float] = []
        for position, part, w in zip(positions, shares, np.linspace(*widths, count), strict=True):
            start += [total * part, position, _width_coordinate(setup, w)]
        starts.append(start + ([total * (1 - share), _tail_slope(setup, folds)] if setup.settings.tail else []))
    return setup.starts(starts)


def _arrangements(setup: FitSetup, thorough: bool) -> list[_Arrangement]:
    fit = setup.settings
    usual: list[_Arrangement]
    if fit.tail:
        span = (0.5, 0.8) if fit.tail == "falling" else (0.02, 0.4)
        usual = [(span, 0.8, (5, 5), 5), (span, 0.35, (15, 15), 1), (span, 0.98, (3.5, 3.5), 30)]
    elif len(fit.peaks) == 1:
        usual = [((0.3, 0.3), 0.5, (4, 4), 0)]
    else:  # along the valley: from a narrow low peak on a broad one, to a broad peak with a bump on its side
        usual = [
            ((0.1, 0.65), 0.8, (2.5, 5), 0),
            ((0.08, 0.45), 0.8, (1.5, 8), 0),
            ((0.2, 0.75), 0.05, (15, 2), 0),
            ((0.2, 0.75), 0.96, (1, 20), 0),
        ]
    spans, widths = ((0.03, 0.35), (0.15, 0.6), (0.3, 0.9), (0.7, 0.95)), ((4, 4), (1.2, 25), (25, 1.2))
    return [*usual, *itertools.product(spans if thorough else (), (0.05, 0.5, 0.95), widths, (3,))]


def fit_peaks(setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint], *, thorough: bool) -> BestFit:
    likelihood = peak_likelihood(setup, data, constraints)
    limits, count = likelihood.model.limits, len(setup.settings.peaks)
    starts = peak_starts(setup, data[0], thorough=thorough)
    best = search(likelihood, starts, limits, scouting=5, keep=len(starts) if thorough else 2)
    if count > 1:  # the settings name the peaks from the lowest up
        coordinates = best.coordinates.copy()
        blocks = coordinates[:, : 3 * count].reshape(-1, count, 3)
        order = np.argsort(blocks[:, :, 1], axis=1)[:, :, None]
        coordinates[:, : 3 * count] = np.take_along_axis(blocks, order, axis=1).reshape(-1, 3 * count)
        best = minimise(likelihood, coordinates, limits, np.arange(likelihood.rows))
    return BestFit.at(likelihood, best)


def rival_value(setup: FitSetup, fit: BestFit, particle: str) -> tuple[float, float]:
    """Of the two peak positions three errors away, the one that fits better, and its Δχ²; a parabola gives 9."""
    likelihood, name = fit.likelihood, f"peak_{particle}"
    column, value = likelihood.model.index[name], fit.value(name)[0]
    starts = np.vstack([fit.minimum.coordinates, peak_starts(setup, likelihood.data[0])[:, 0]])
    rivals = []
    for position in value * np.exp(np.array([-3, 3]) * min(fit.error(name)[0] / value, 0.5)):
        starts[:, column] = np.log(position)
        there = minimise(likelihood, starts, likelihood.model.limits, np.zeros(len(starts), dtype=int), fixed=(column,))
        ordered = (np.diff(there.coordinates[:, 1 : 3 * len(setup.settings.peaks) : 3]) > 0).all(axis=1)
        rivals.append((2 * float(there.loss[ordered].min(initial=np.inf) - fit.minimum.loss[0]), float(position)))
    chi2, position = min(rivals)
    return position, chi2
