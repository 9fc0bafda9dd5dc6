"""A bin's influence is how far its content moves what is fitted. From it follows the covariance of correlated bins.

The likelihood takes bins to be independent, but an event's energies come and go together. With the influence A of
the bins, and the variances P of the pairs of energies in one event, the covariance of a fit gains A P Aᵀ. That is
the sandwich formula (Huber, Fifth Berkeley Symposium 1 (1967) 221).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.matrices import sandwich, transposed
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import PAIRS, Histograms, overlaps
from energypeak.zfit_models._likelihood import FLOOR, Likelihood


@dataclass(frozen=True)
class Influence:
    """The change (row, quantity, bin) of some quantities for a unit of weight in each bin of one histogram."""

    key: str
    edges: Array
    slopes: Array


def by_channel(likelihood: Likelihood, keys: Sequence[str], slopes: Array) -> list[Influence]:
    """Split slopes that have the bins of all channels end to end."""
    edges = [channel.edges for channel in likelihood.model.channels]
    ends = np.cumsum([len(borders) - 1 for borders in edges])
    return list(map(Influence, keys, edges, np.split(slopes, ends[:-1], axis=2)))


def scores(likelihood: Likelihood, coordinates: Array) -> tuple[Array, Array]:
    """The expected contents (row, bin), and each bin's pull (row, coordinate, bin) on the loss for a unit of weight."""
    with np.errstate(all="ignore"):
        expected, jacobian = likelihood.model.expected(coordinates)
        expected = np.maximum(expected, FLOOR * likelihood.scale)
        pulls = jacobian / (expected * likelihood.scale)
    return expected, np.nan_to_num(pulls.transpose(1, 0, 2))


def influences_on(minimum: Minimum, keys: Sequence[str], slopes: Array) -> list[Influence]:
    """The bins' influence on quantities that have these derivatives (row, quantity, coordinate) at a minimum."""
    pulls = transposed(minimum.jacobian) @ scores(minimum.likelihood, minimum.model_coordinates)[1]
    return by_channel(minimum.likelihood, keys, np.nan_to_num(slopes @ minimum.covariance @ pulls))


def in_bins(influences: Sequence[Influence], key: str, edges: Array) -> Array:
    """The mean influence (row, quantity, bin) of one histogram in other bins."""
    total: Array = np.zeros((*influences[0].slopes.shape[:2], len(edges) - 1))
    for influence in influences:
        if influence.key == key:
            total += influence.slopes @ overlaps(edges, influence.edges).T
    return total


def keys_of(influences: Sequence[Influence]) -> list[str]:
    return list(dict.fromkeys(influence.key for influence in influences))


def pair_covariance(influences: Sequence[Influence], histograms: Histograms) -> Array:
    """What the pairs add (row, quantity, quantity). A histogram that comes without its pairs adds nothing."""
    rows, size, _ = influences[0].slopes.shape
    covariance = np.zeros((rows, size, size))
    for key in keys_of(influences):
        pairs = histograms.get(key + PAIRS)
        if pairs:
            covariance += sandwich(in_bins(influences, key, pairs.edges), pairs.variances)
    return covariance


def sample_covariance(influences: Sequence[Influence], histograms: Histograms) -> Array:
    """The whole covariance that the fluctuation of one sample's histograms brings about."""
    covariance = pair_covariance(influences, histograms)
    for key in keys_of(influences):
        if key in histograms:
            edges = np.unique(np.concatenate([item.edges for item in influences if item.key == key]))
            slopes = in_bins(influences, key, edges)
            variances = histograms[key].rebinned(edges).variances
            covariance += (slopes * variances[:, None]) @ transposed(slopes)
    return covariance


def total_variance(key: str, edges: Array, histograms: Histograms) -> float:
    """The variance of the entries in a window."""
    counting = Influence(key, edges[[0, -1]], np.ones((1, 1, 1)))
    return float(sample_covariance([counting], histograms)[0, 0, 0])
