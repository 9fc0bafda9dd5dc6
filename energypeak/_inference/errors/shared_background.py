"""The errors of calibration points that were all fitted with one background sample added.

That sample's noise is the same in every point, so it does not average away. Where the same sample also gives the fit
its background, the part of its noise that the background's shape can follow cancels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.parts import Contribution
from energypeak._inference.numerics.influence import Influence, sample_covariance, scores
from energypeak._results.binned import Histograms


def own_covariance(fit: Fit, signal: Histograms) -> Array:
    """Of one point's raw observables, from the signal's events and the edge alone."""
    covariance = sample_covariance(fit.influences, signal)
    for contribution in fit.contributions:
        model = contribution.model
        # The background's constraints come first. A control region's stay, since its bins do not show what they add.
        skipped = 0 if len(model.keys) > 1 else len(model.constraints())
        covariance += contribution.covariance_from(contribution.minimum.likelihood.constraints[skipped:])
    if not fit.implies_edge:
        covariance[:, -1, -1] = fit.raw.covariance[:, -1, -1]
    own: Array = covariance[0]
    return own


def shared_causes(fits: Sequence[Fit], background: Histograms) -> Array:
    """How far each cause moves each point (point, observable, cause). The causes are independent, of unit variance."""
    size = fits[0].raw.values.shape[1]
    influences = []
    for at, fit in enumerate(fits):
        # All points' observables are laid end to end.
        padding = ((0, 0), (at * size, (len(fits) - 1 - at) * size), (0, 0))
        for contribution in fit.contributions:
            influences += [replace(item, slopes=np.pad(item.slopes, padding)) for item in _left_over(contribution)]
    variances, axes = np.linalg.eigh(sample_covariance(influences, background)[0])
    causes: Array = (axes * np.sqrt(np.maximum(variances, 0))).reshape(len(fits), size, -1)
    return causes


def _left_over(contribution: Contribution) -> list[Influence]:
    """The influence of the background's sample, less what the background's own fit follows of it."""
    influences = contribution.influences()
    background = contribution.model.background
    if background is None or background.region or background.source is None:
        return influences
    (main,) = influences
    own = background.own_fit
    if own is None:  # a template follows every bin
        return [replace(main, slopes=0 * main.slopes)]
    mean, score = (item[0] for item in scores(own.likelihood, own.model_coordinates))
    jacobian = score * mean * own.likelihood.scale[0]
    followed = main.slopes @ jacobian.T @ own.covariance[0] @ score
    return [replace(main, slopes=main.slopes - followed)]
