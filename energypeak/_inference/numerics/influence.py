"""How each bin's content moves what is fitted, and the covariance that follows when bins are correlated.

The likelihood takes bins to be independent, but an event's energies come and go together. With the influence A of
the bins, and the variances P of the pairs of energies in one event, the covariance of a fit gains A P Aᵀ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.minimum import BestFit
from energypeak._results.binned import PAIRS, Binned, overlaps
from energypeak.zfit_models._likelihood import FLOOR, Likelihood


@dataclass(frozen=True)
class Influence:
    """The change (row, quantity, bin) in some quantities for a unit of weight in a bin of one histogram."""

    key: str
    edges: Array
    slopes: Array


def by_channel(likelihood: Likelihood, keys: Sequence[str], slopes: Array) -> list[Influence]:
    """`slopes` has the bins of all channels end to end."""
    edges = [channel.edges for channel in likelihood.model.channels]
    parts = np.split(slopes, np.cumsum([len(borders) - 1 for borders in edges])[:-1], axis=2)
    return list(map(Influence, keys, edges, parts))


def scores(likelihood: Likelihood, coordinates: Array) -> tuple[Array, Array]:
    """The expected contents, and each bin's pull (row, coordinate, bin) on the loss for a unit of weight."""
    with np.errstate(all="ignore"):
        expected, jacobian = likelihood.model.expected(coordinates)
        expected = np.maximum(expected, FLOOR * likelihood.scale)
        return expected, np.nan_to_num((jacobian / (expected * likelihood.scale)).transpose(1, 0, 2))


def own_scores(fit: BestFit) -> Array:
    """In the coordinates of the fit's covariance."""
    found = scores(fit.likelihood, fit.model_coordinates)[1]
    return fit.chart.to_model(fit.minimum.coordinates)[1].transpose(0, 2, 1) @ found if fit.chart else found


def in_bins(influences: Sequence[Influence], key: str, edges: Array) -> Array:
    """The mean influence (row, quantity, bin) of one histogram in other bins."""
    total: Array = np.zeros((*influences[0].slopes.shape[:2], len(edges) - 1))
    return sum((item.slopes @ overlaps(edges, item.edges).T for item in influences if item.key == key), total)


def pair_covariance(influences: Sequence[Influence], histograms: Mapping[str, Binned]) -> Array:
    """What the pairs add, (row, quantity, quantity). A histogram that comes without pairs adds nothing."""
    rows, size, _ = influences[0].slopes.shape
    covariance = np.zeros((rows, size, size))
    for key in dict.fromkeys(item.key for item in influences):
        if pairs := histograms.get(key + PAIRS):
            slopes = in_bins(influences, key, pairs.edges)
            covariance += slopes @ pairs.variances @ slopes.transpose(0, 2, 1)
    return covariance


def sample_covariance(influences: Sequence[Influence], histograms: Mapping[str, Binned]) -> Array:
    """All that the fluctuation of one sample's histograms brings about."""
    covariance = pair_covariance(influences, histograms)
    for key in dict.fromkeys(item.key for item in influences if item.key in histograms):
        edges = np.unique(np.concatenate([item.edges for item in influences if item.key == key]))
        slopes = in_bins(influences, key, edges)
        covariance += (slopes * histograms[key].rebinned(edges).variances[:, None]) @ slopes.transpose(0, 2, 1)
    return covariance


def total_variance(key: str, edges: Array, histograms: Mapping[str, Binned]) -> float:
    """Of the entries in a window."""
    return float(sample_covariance([Influence(key, edges[[0, -1]], np.ones((1, 1, 1)))], histograms)[0, 0, 0])
