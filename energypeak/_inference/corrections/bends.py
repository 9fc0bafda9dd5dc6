"""How much freedom F gets: more as the sample grows, or where the spectrum demands it."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._inference.corrections.expansion import with_kernels
from energypeak._inference.fits.chain_fit import fit_each_order
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimum import BestFit
from energypeak._results.binned import Binned
from energypeak.zfit_models._kernels import KernelSource

# Bends of F, from these effective entries on. Fewer would bias Pythia's gluino pairs by over a quarter of an error.
_BY_SIZE = {1: 5e4, 3: 5e5}
_LADDER = (3, 5, 9)
_POOR, _DECISIVE = 0.01, 1e-4  # p-values: of a fit that is worth another try, and of the gain that justifies it


def with_signal_model(
    setup: FitSetup, data: list[Binned], edge: tuple[Array, Array], kernels: KernelSource | None, *, flexible: bool
) -> FitSetup:
    """The setup with its kernels and, if `flexible`, with F's freedom chosen."""

    def anchored(freedom: int) -> FitSetup:
        chosen = setup.with_signal(freedom=freedom)
        return with_kernels(chosen, data, edge, kernels) if kernels else chosen

    if not setup.total:
        return setup
    # Without a kernel or a sharp edge these may be real jets, whose losses a free F would only half absorb.
    if not (flexible and setup.settings.whole_chain and (kernels or np.isfinite(edge[0][0]))):
        return anchored(0)
    # A detector blurs F, so there each bend costs much precision and removes little bias.
    entries = data[0].effective_entries()[0] if setup.settings.acceptance or not kernels else 0.0
    usual = anchored(max((bends for bends, least in _BY_SIZE.items() if entries >= least), default=0))
    demanded = _demanded_freedom(usual, data, edge)
    return anchored(demanded).with_signal(structured=True) if demanded else usual


def _demanded_freedom(setup: FitSetup, data: list[Binned], edge: tuple[Array, Array]) -> int | None:
    signal, size = setup.signal_model, mass_space(setup.chain).size

    def chi2_of(trial: FitSetup) -> tuple[float, BestFit]:
        fits = fit_each_order(trial, data, trial.constraints(), edge)
        return 2 * float(fits.fits[fits.best[0]].minimum.loss[0]), fits.fits[fits.best[0]]

    (chi2, fit), freedom, demanded = chi2_of(setup), signal.freedom, None
    ndf = fit.likelihood.counts.shape[1] + fit.likelihood.active_constraints(0) - len(fit.values[0])
    if ndf < 2 * _LADDER[-1] or not chi2 > chdtri(ndf, _POOR):
        return None
    held = {
        order: replace(k, expansion_point=k.expansion_point[: size + 2], neighbours=())
        for order, k in signal.kernels.items()
    }
    for bends in (bends for bends in _LADDER if bends > signal.freedom):
        freer, fit = chi2_of(setup.with_signal(freedom=bends, kernels=held))
        if fit.ok[0] and chi2 - freer > chdtri(bends - freedom, _DECISIVE):
            chi2, freedom, demanded = freer, bends, bends
    return demanded
