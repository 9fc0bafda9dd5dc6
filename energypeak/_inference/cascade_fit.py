"""The cascade fit, for both orders of the peaks."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.background import entries_parameter
from energypeak._inference.best_fit import BestFit
from energypeak._inference.charts import chain_masses, fit_chart, mass_ratio
from energypeak._inference.fit_setup import FitSetup
from energypeak._inference.minimiser import search
from energypeak._physics.kinematics import edge_of
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint, Parameter, Term
from energypeak.zfit_models._shapes import Acceptance, boost_profile, cascade_shape

# (m_C, m_B, m_A), and the mean of log²(E/E*) for the first decay → the acceptance of the cuts
AcceptanceModel = Callable[[tuple[float, float, float], float], Acceptance]

ORDERS = (True, False)  # whether the first decay's peak is the higher
_PEAK_RATIOS, _QS = (1.3, 2.5, 6.0), (0.3, 0.8)
_TYPICAL_W, _TYPICAL_N = 5.0, 0.13
_HOPELESS_CHI2 = 100.0
_ACCEPTANCE_ROUNDS = 4


def edge_constraint(value: Array, error: Array) -> Constraint:
    """log edge = log 2 + (log E_b + log E_a + log r) / 2. A row whose value is NaN is not constrained."""
    known = np.isfinite(value)
    value = np.where(known, value, 1.0)
    relative = np.where(known, np.maximum(error / value, 1e-4), np.inf)
    return Constraint(dict.fromkeys(("first_peak", "second_peak", "ratio"), 0.5), np.log(value / 2), relative)


def fit_cascade(
    setup: FitSetup,
    data: list[Binned],
    constraints: Sequence[Constraint],
    edge: tuple[Array, Array],
    first_is_higher: bool,
) -> BestFit:
    shape = cascade_shape(setup.acceptances.get(first_is_higher))
    parameters = [
        # The chart sets the limits of these three.
        *(Parameter(name, -np.inf, np.inf, logarithmic=True) for name in shape.parameters[:3]),
        Parameter("w", np.log(0.3), np.log(300.0), logarithmic=True),
        Parameter("n", 1e-3, 0.8),
        entries_parameter("entries", setup.total),
    ]
    term = Term("cascade", shape, "entries", shape.parameters)
    likelihood = setup.likelihood(parameters, [term], data, [*constraints, edge_constraint(*edge)])
    chart = fit_chart(first_is_higher)
    starts = _starts(setup, setup.signal(data[0]), edge[0], first_is_higher)
    best = search(chart.objective(likelihood), starts, chart.box(likelihood.model.limits), scouting=1, keep=2)
    return BestFit.at(likelihood, best, chart)


def _starts(setup: FitSetup, signal: Binned, edge: Array, first_is_higher: bool) -> Array:
    # Each decay gives half the entries, so the upper quartile is near the higher peak.
    higher = 0.8 * signal.quantiles(np.array([0.72]))[:, 0]
    starts = []
    for peak_ratio in _PEAK_RATIOS:
        t = peak_ratio if first_is_higher else 1 / peak_ratio
        for q in _QS:
            guess = edge_of(higher, higher / peak_ratio, mass_ratio(t, q))
            log_edge = np.log(np.where(np.isfinite(edge), edge, guess))
            starts.append([np.log(t), q, log_edge, np.log(_TYPICAL_W), _TYPICAL_N, signal.values.sum(axis=1)])
    return setup.starts(starts)


def with_acceptance(setup: FitSetup, data: list[Binned], edge: tuple[Array, Array], model: AcceptanceModel) -> FitSetup:
    """Alternate between the fit and the acceptance at its masses, for each order of the peaks."""
    orders: Sequence[bool] = ORDERS
    for done in range(_ACCEPTANCE_ROUNDS):
        fits = {order: fit_cascade(setup, data, setup.constraints(), edge, order) for order in orders}
        losses = {order: float(fit.minimum.loss[0]) for order, fit in fits.items()}
        acceptances = dict(setup.acceptances)
        for order in (order for order in orders if np.isfinite(losses[order])):
            new = _acceptance_at(fits[order], model)
            if done > 1:  # half steps, because full ones overshoot
                old = acceptances[order]
                new = Acceptance(new.log_energy, (new.first + old.first) / 2, (new.second + old.second) / 2)
            acceptances[order] = new
        setup = replace(setup, acceptances=acceptances)
        orders = [
            o
            for o in orders
            if o in acceptances and (not done or 2 * (losses[o] - min(losses.values())) < _HOPELESS_CHI2)
        ]
    return setup


def _acceptance_at(fit: BestFit, model: AcceptanceModel) -> Acceptance:
    heavy, middle, light = chain_masses(fit.minimum.coordinates)[0]
    log_x = np.linspace(-3, 3, 301)
    density = np.exp(log_x) * boost_profile(np, np.exp(log_x), fit.value("w")[0], fit.value("n")[0])
    return model((heavy, middle, light), float(np.average(log_x**2, weights=density)))
