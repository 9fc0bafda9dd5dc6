"""How many shape parameters a chain's boosts get: more as the sample grows, or where the spectrum demands them.

The parameters beyond the first two of the boosts' profile F are called its bends.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from energypeak._inference.corrections.expansion import with_kernels
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak._thresholds import POOR_FIT_P_VALUE
from energypeak.zfit_models._kernels import KernelSource

# The bends from so many effective entries on. Fewer would bias Pythia's gluino pairs by over a quarter of an error.
_BY_SIZE = {1: 5e4, 3: 5e5}
_LADDER = (3, 5, 9)
_DECISIVE_P_VALUE = 1e-4  # of the gain that justifies the next rung


def with_bends_chosen(
    model: SpectrumModel, measured: Measured, source: KernelSource | None, *, by_size: bool
) -> SpectrumModel:
    """The model with its bends chosen, and its kernels expanded for them.

    A detector blurs F, so that each bend costs much precision and removes little bias. `by_size` is then false.
    """
    # Without a kernel or a sharp edge these may be real jets, whose losses a free F would only half absorb.
    is_understood = source is not None or np.isfinite(measured.edge.value[0])
    if not (model.holds_masses and model.total and is_understood):
        return with_kernels(model, measured, source)
    entries = measured.channels[0].effective_entries()[0] if by_size else 0.0
    usual_bends = max((bends for bends, least in _BY_SIZE.items() if entries >= least), default=0)
    usual = with_kernels(replace(model, bends=usual_bends), measured, source)
    demanded = _demanded_bends(usual, measured)
    if demanded == usual_bends:
        return usual
    return with_kernels(replace(model, bends=demanded, structured=True), measured, source)


def _best_minimum(model: SpectrumModel, measured: Measured) -> Minimum:
    minima = [model.minimise(measured, order) for order in model.orders]
    return min(minima, key=lambda minimum: minimum.loss[0])


def _demanded_bends(model: SpectrumModel, measured: Measured) -> int:
    """A poor fit climbs the ladder for as long as each rung gains decisively."""
    minimum = _best_minimum(model, measured)
    chi2 = 2 * minimum.loss[0]
    bins = minimum.likelihood.counts.shape[1]
    ndf = bins + minimum.likelihood.active_constraints(0) - len(minimum.values[0])
    if ndf < 2 * _LADDER[-1] or not chi2 > chdtri(ndf, POOR_FIT_P_VALUE):
        return model.bends

    # The kernels stay where they are, since their slopes belong to the present bends.
    held = {
        order: replace(kernel, expansion_point=kernel.expansion_point[: -model.bends or None], neighbours=())
        for order, kernel in model.kernels.items()
    }
    demanded = model.bends
    for bends in (bends for bends in _LADDER if bends > model.bends):
        freer = _best_minimum(replace(model, bends=bends, kernels=held), measured)
        gain = chi2 - 2 * freer.loss[0]
        if freer.ok[0] and gain > chdtri(bends - demanded, _DECISIVE_P_VALUE):
            chi2 -= gain
            demanded = bends
    return demanded
