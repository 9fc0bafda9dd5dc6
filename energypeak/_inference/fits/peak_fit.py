"""Every fit of an analysis, on a batch of spectra."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.fits.chain_fit import CascadeFits, cascade_observables, fit_each_order
from energypeak._inference.fits.observables import Observables
from energypeak._inference.models.peaks import fit_peaks
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimum import BestFit
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint

# Fits of one spectrum each → the same, minimised together by zfit, and its FitResult.
Refine = Callable[[Mapping[str, BestFit], Chain], tuple[dict[str, BestFit], Any]]


@dataclass(frozen=True)
class SpectrumFits:
    fits: Mapping[str, BestFit]  # for a whole chain, the first row's best order
    cascade: CascadeFits | None
    zfit_result: Any = None

    def refined(self, refine: Refine, chain: Chain) -> "SpectrumFits":
        fits, result = refine(self.fits, chain)
        cascade = self.cascade and self.cascade.with_first_best(next(fit for fit in fits.values() if fit.chart))
        return replace(self, fits=fits, cascade=cascade, zfit_result=result)

    def observables(self, chain: Chain, edge: Array, edge_error: Array) -> tuple[Observables, Array]:
        """With the edge given, unless the fit has its own; and in which rows every fit found its peaks."""
        rows, size = len(edge), len(chain.particles)
        found, ok = Observables(np.full((rows, size), np.nan), np.zeros((rows, size, size))), np.ones(rows, dtype=bool)
        found.values[:, -1], found.covariance[:, -1, -1] = edge, edge_error**2
        if self.cascade:
            for order, fit in enumerate(self.cascade.fits):
                chosen, own = self.cascade.best == order, cascade_observables(fit, chain)
                found.values[chosen], found.covariance[chosen] = own.values[chosen], own.covariance[chosen]
                ok[chosen] &= (fit.ok & ~fit.is_at_limit("entries") & ~fit.ran_away())[chosen]
            return found, ok
        for fit in self.fits.values():
            index = fit.likelihood.model.index
            here, there = np.array(
                [(at, index[f"peak_{p}"]) for at, p in enumerate(chain.decaying) if f"peak_{p}" in index]
            ).T
            found.values[:, here] = fit.values[:, there]
            found.covariance[:, here[:, None], here] = fit.value_covariance[:, there[:, None], there]
            ok &= fit.ok & ~fit.at_limit[:, there].any(axis=1)
        return found, ok


def fit_spectra(
    setups: Mapping[str, FitSetup],
    data: Mapping[str, list[Binned]],
    constraints: Mapping[str, list[Constraint]],
    edge: tuple[Array, Array],
    *,
    thorough: bool,
) -> SpectrumFits:
    """`edge` is the value and error that constrain a whole chain's fit. `thorough` searches from more starts."""
    fits, cascade = {}, None
    for name, setup in setups.items():
        if setup.settings.whole_chain:
            cascade = fit_each_order(setup, data[name], constraints[name], edge)
            fits[name] = cascade.fits[cascade.best[0]]
        else:
            fits[name] = fit_peaks(setup, data[name], constraints[name], thorough=thorough)
    return SpectrumFits(fits, cascade)
