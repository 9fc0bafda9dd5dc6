"""Which peak belongs to which decay, and the masses that follow. A three-body decay has only one order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.fits.estimates import ORDER_CHI2, Estimates, profiled_masses
from energypeak._inference.fits.mass_profile import MassLikelihood
from energypeak._inference.fits.observables import Observables
from energypeak._inference.models.chain import fit_cascade, mass_space
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.numerics.reparametrisation import complex_step
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint


@dataclass(frozen=True)
class CascadeFits:
    fits: Sequence[BestFit]  # one for each of the mass space's orders
    best: Array  # which of them, for each row
    order_chi2: Array
    ambiguous: Array
    constrained: Array

    def beyond(self, order: int, level: Array | float) -> Array:
        """The rows whose intervals at this Δχ² pass the place where the peaks meet, and go on in this order."""
        rows: Array = (self.best != order) & ~self.ambiguous & (self.order_chi2 < level)
        return rows

    def with_first_best(self, fit: BestFit) -> "CascadeFits":
        return replace(self, fits=[fit if at == self.best[0] else other for at, other in enumerate(self.fits)])


def cascade_observables(fit: BestFit, chain: Chain) -> Observables:
    space = mass_space(chain)
    with np.errstate(all="ignore"):
        values, slopes = complex_step(space.observables, fit.values[:, : space.size])
        covariance = np.nan_to_num(fit.value_covariance[:, : space.size, : space.size])
        return Observables(values, slopes @ covariance @ slopes.transpose(0, 2, 1))


def fit_each_order(
    setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint], edge: tuple[Array, Array]
) -> CascadeFits:
    orders, constrained = mass_space(setup.chain).orders, np.isfinite(edge[0])
    fits = [fit_cascade(setup, data, constraints, edge, order) for order in orders]
    losses = np.nan_to_num([fit.minimum.loss for fit in fits], posinf=1e30)
    best = losses.argmin(axis=0)
    if len(orders) == 1:
        return CascadeFits(fits, best, np.full(len(best), np.inf), np.zeros(len(best), dtype=bool), constrained)
    # A runner-up that rests where the peaks meet is only the flank of the best minimum.
    distinct = ~np.choose(1 - best, [fit.at_limit[:, 0] for fit in fits])
    ambiguous = distinct & (2 * np.abs(losses[0] - losses[1]) < ORDER_CHI2)
    # When the shapes cannot decide, the lighter spectrum comes first: it is far easier to produce.
    lighter = orders.index(False)
    best[ambiguous & fits[lighter].ok] = lighter
    order_chi2 = 2 * (np.choose(1 - best, losses) - np.choose(best, losses))
    return CascadeFits(fits, best, order_chi2, ambiguous, constrained)


def cascade_masses(cascade: CascadeFits, chain: Chain, ok: Array, level: float) -> Estimates:
    masses = Estimates.unknown(chain.particles, len(ok))
    for combine, wanted, is_best in ((masses.put, ok, True), (masses.widen, ok & cascade.ambiguous, False)):
        for index, fit in enumerate(cascade.fits):
            if len(rows := np.flatnonzero(wanted & ((cascade.best == index) == is_best))):
                combine(rows, profiled_masses(MassLikelihood.of_fit(fit, rows, chain), chain.particles, level))
    for index, fit in enumerate(cascade.fits):
        for row in np.flatnonzero(ok & cascade.beyond(index, level * fit.overdispersion))[:, None]:
            left = level - (cascade.order_chi2 / fit.overdispersion)[row].item()
            masses.extend(row, profiled_masses(MassLikelihood.of_fit(fit, row, chain), chain.particles, left))
    return masses
