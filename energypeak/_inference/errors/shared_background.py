"""The errors of calibration points that were all fitted with one background sample added.

That sample's noise is the same in every point, so it does not average away. Where the same sample also gives the fit
its background, the part of its noise that the background's shape can follow cancels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.fits.fit import Observation, Share
from energypeak._inference.numerics.influence import Influence, sample_covariance, scores
from energypeak._results.binned import Binned


def own_covariance(observation: Observation, signal: Mapping[str, Binned]) -> Array:
    """Of the observables, from the signal's events and the edge alone."""
    covariance = sample_covariance(observation.influences, signal)
    for share in observation.shares:
        # The background's come first. Those of a control region stay, since its bins do not show what they add.
        skipped = 0 if len(share.setup.keys) > 1 else len(share.setup.constraints())
        covariance += share.from_constraints(list(share.fit.likelihood.constraints[skipped:]))
    if observation.spectra.cascade is None:
        covariance[:, -1, -1] = observation.raw.covariance[:, -1, -1]
    own: Array = covariance[0]
    return own


def shared_causes(observations: Sequence[Observation], background: Mapping[str, Binned]) -> Array:
    """(point, observable, cause), for causes that are independent and of unit variance."""
    count, size = len(observations), observations[0].raw.values.shape[1]
    influences = [
        replace(item, slopes=np.pad(item.slopes, ((0, 0), (at * size, (count - 1 - at) * size), (0, 0))))
        for at, observation in enumerate(observations)
        for share in observation.shares
        for item in _left_over(share)
    ]
    variances, axes = np.linalg.eigh(sample_covariance(influences, background)[0])
    causes: Array = (axes * np.sqrt(np.maximum(variances, 0))).reshape(count, size, -1)
    return causes


def _left_over(share: Share) -> list[Influence]:
    influences, background = share.influences(), share.setup.background
    if background is None or background.region or background.source is None:
        return influences
    (main,) = influences
    if background.own_fit is None:  # a template follows every bin
        return [replace(main, slopes=0 * main.slopes)]
    own = background.own_fit
    mean, score = (item[0] for item in scores(own.likelihood, own.model_coordinates))
    followed = main.slopes @ (score * mean * own.likelihood.scale[0]).T @ own.covariance[0] @ score
    return [replace(main, slopes=main.slopes - followed)]
