"""The paper's fits: independent peaks, perhaps the tail of another, and the background."""

import itertools
from collections.abc import Sequence

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.models.background import entries_parameter
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimiser import minimise, race, search
from energypeak._inference.numerics.minimum import BestFit
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import two_body
from energypeak.zfit_models._likelihood import Constraint, Likelihood, Parameter, Term
from energypeak.zfit_models._registry import formula_named
from energypeak.zfit_models._shape import Formula
from energypeak.zfit_models._shapes.boosts import boost_profile

_WIDEST = 0.3  # in w, which is about 1/σ² in log E
# Beside other terms, a narrower peak would only chase the fluctuation of a few bins.
_NARROWEST_ALONE, _NARROWEST_AMONG_OTHERS = 2000.0, 40.0
_STEEPEST_TAIL = 50.0  # e-folds

# A start: the quantiles of the lowest and the highest peak, the lowest's share of the entries
# (with a tail, all the peaks' share), the w of the lowest and the highest, and the tail's e-folds.
_Arrangement = tuple[tuple[float, float], float, tuple[float, float], float]


def _formula(setup: FitSetup) -> Formula:
    """A detector brings energies from far outside the window into it, so under one the peak needs F's tail."""
    folded = setup.signal_model.kernels and setup.settings.shape == "peak"
    return boost_profile() if folded else formula_named(setup.settings.shape)


def peak_likelihood(setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint]) -> Likelihood:
    fit, low, high = setup.settings, setup.edges[0], setup.edges[-1]
    formula, chain, signal = _formula(setup), setup.chain, setup.signal_model
    narrowest = _NARROWEST_AMONG_OTHERS if len(fit.peaks) > 1 or fit.tail else _NARROWEST_ALONE
    widths = sorted(_shape_coordinates(setup, w)[0] for w in (_WIDEST, narrowest))
    limits = {formula.parameters[1]: (widths[0], widths[1]), **formula.limits}
    parameters, terms = [], []
    for particle in fit.peaks:
        step = chain.decaying.index(particle)
        mass = chain.emitted_masses[step] * signal.massive
        limits["peak"] = np.log(max(low / 8, 1.001 * mass)), np.log(2 * high)
        own = [
            Parameter(f"{name}_{particle}", *limits[name], name in formula.logarithmic) for name in formula.parameters
        ]
        parameters += [entries_parameter(f"entries_{particle}", setup.total), *own]
        shape, arguments = two_body(formula, mass, 0.0 if step else signal.polarisation), tuple(p.name for p in own)
        terms.append(Term(f"{particle} decay", shape, f"entries_{particle}", arguments, signal.kernels.get(None)))
    if fit.tail:
        parameters += [
            entries_parameter("entries_of_tail", setup.total),
            Parameter("t", 0.0, _tail_slope(setup, _STEEPEST_TAIL)),
        ]
        tail = formula_named(f"{fit.tail}_tail")
        terms.append(Term("tail of the other peak", tail, "entries_of_tail", ("t",)))
    return setup.likelihood(parameters, terms, data, constraints)


def _shape_coordinates(setup: FitSetup, w: float) -> list[float]:
    """Those after its position, of a peak whose variance in log E is 1/w."""
    formula = _formula(setup)
    values = zip(formula.parameters[1:], formula.start(w), strict=True)
    return [float(np.log(value)) if name in formula.logarithmic else value for name, value in values]


def _block(setup: FitSetup) -> int:
    """How many coordinates each peak has: its entries, its position, and the rest of its shape."""
    return 1 + len(_formula(setup).parameters)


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
            start += [total * part, position, *_shape_coordinates(setup, w)]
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
            ((0.03, 0.33), 0.1, (7, 1.8), 0),
            ((0.2, 0.75), 0.96, (1, 20), 0),
        ]
    spans, widths = ((0.03, 0.35), (0.15, 0.6), (0.3, 0.9), (0.7, 0.95)), ((4, 4), (1.2, 25), (25, 1.2))
    return [*usual, *itertools.product(spans if thorough else (), (0.05, 0.5, 0.95), widths, (3,))]


def fit_peaks(setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint], *, thorough: bool) -> BestFit:
    likelihood = peak_likelihood(setup, data, constraints)
    limits, count, size = likelihood.model.limits, len(setup.settings.peaks), _block(setup)
    starts = peak_starts(setup, data[0], thorough=thorough)
    best = (
        search(likelihood, starts, limits, scouting=5, keep=len(starts))
        if thorough
        else race(likelihood, starts, limits)
    )
    if count > 1:  # the settings name the peaks from the lowest up
        coordinates = best.coordinates.copy()
        blocks = coordinates[:, : size * count].reshape(-1, count, size)
        order = np.argsort(blocks[:, :, 1], axis=1)[:, :, None]
        coordinates[:, : size * count] = np.take_along_axis(blocks, order, axis=1).reshape(-1, size * count)
        best = minimise(likelihood, coordinates, limits, np.arange(likelihood.rows))
    return BestFit.at(likelihood, best)
