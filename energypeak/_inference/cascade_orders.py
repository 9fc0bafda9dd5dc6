"""Which peak belongs to which decay, and the masses that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.background import Refine
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_fit import ORDERS, fit_cascade
from energypeak._inference.estimates import ORDER_CHI2, Estimates, profiled_masses
from energypeak._inference.fit_setup import FitSetup
from energypeak._inference.mass_profile import MassLikelihood
from energypeak._inference.observables import Observables
from energypeak._physics.kinematics import edge_of
from energypeak._physics.solving import propagate
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint


@dataclass(frozen=True)
class CascadeFits:
    fits: Sequence[BestFit]  # in the order of ORDERS
    best: Array  # which of them, for each row
    order_chi2: Array
    ambiguous: Array
    constrained: Array


def cascade_observables(fit: BestFit) -> Observables:
    def with_edge(values: Array) -> Array:
        return np.column_stack([values[:, :2], edge_of(*values.T)])

    return Observables(*propagate(with_edge, fit.values[:, :3], fit.value_covariance[:, :3, :3]))


def fit_both_orders(
    procedure: FitSetup,
    data: list[Binned],
    constraints: list[Constraint],
    edge: tuple[Array, Array],
    refine: Refine | None,
) -> CascadeFits:
    fits = [fit_cascade(procedure, data, constraints, edge, order) for order in ORDERS]
    losses = np.nan_to_num([fit.minimum.loss for fit in fits], posinf=1e30)
    best = losses.argmin(axis=0)
    # A runner-up that rests where the peaks meet is only the flank of the best minimum.
    distinct = ~np.choose(1 - best, [fit.at_limit[:, 0] for fit in fits])
    ambiguous = distinct & (2 * np.abs(losses[0] - losses[1]) < ORDER_CHI2)
    # When the shapes cannot decide, the lighter spectrum comes first: it is far easier to produce.
    lighter = ORDERS.index(False)
    best[ambiguous & fits[lighter].ok] = lighter
    order_chi2 = 2 * (np.choose(1 - best, losses) - np.choose(best, losses))
    if refine:
        fits[best[0]] = refine(fits[best[0]])
    return CascadeFits(fits, best, order_chi2, ambiguous, np.isfinite(edge[0]))


def cascade_masses(cascade: CascadeFits, particles: tuple[str, ...], ok: Array, level: float) -> Estimates:
    masses = Estimates.unknown(particles, len(ok))
    for combine, wanted, is_best in ((masses.put, ok, True), (masses.widen, ok & cascade.ambiguous, False)):
        for index, fit in enumerate(cascade.fits):
            if len(rows := np.flatnonzero(wanted & ((cascade.best == index) == is_best))):
                combine(rows, profiled_masses(MassLikelihood.of_fit(fit, rows), particles, level))
    return masses
