"""The check reduces each distribution to a few smooth moments, as in Neyman's smooth test.

The moments are means of Legendre polynomials in a variable that is about uniform, so each has a spread near 1.
Unlike bins they are never empty, and they do not feel fine structure, which quick events would get wrong.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from energypeak._arrays import Array
from energypeak._inference.corrections.matching.events import QuickSample
from energypeak._results.binned import Binned

_USUAL_ORDERS = 4
_ORDERS = {"energy": 8, "recoil": 2}  # of the recoil, only the size and the width matter
_PEDESTALS = {"recoil": 0.2}  # some events may have none at all, which would dominate a logarithm
_QUANTILES = np.array([0.16, 0.5, 0.84])


@dataclass(frozen=True)
class Distribution:
    """A distribution is one histogram of the sample. `background` is None where none is known."""

    observed: Binned
    background: Binned | None

    @property
    def signal(self) -> Binned:
        return self.observed + self.background.scaled(-1) if self.background else self.observed

    def quantiles(self, shares: Array = _QUANTILES) -> Array:
        """Of the signal; by default at 16%, 50% and 84%. Negative bins count, or a subtraction's noise would."""
        running = np.cumsum(self.signal.values[0])
        bins = np.searchsorted(np.maximum.accumulate(running), shares * running[-1])
        quantiles: Array = self.observed.centres[bins]
        return quantiles

    def bins_of(self, values: Array) -> Array:
        """Each value's index among its even bins, which start at 0. The overflow follows the last."""
        edges = self.observed.edges
        index: Array = np.minimum(values / edges[1], len(edges) - 1).astype(np.intp)
        return index

    def filled(self, values: Array, weights: Array) -> Array:
        """Its bins, filled with `values` (entry, event) and the events' weights."""
        size = len(self.observed.edges)
        return np.bincount(self.bins_of(values).ravel(), np.tile(weights, len(values)), size)[:-1]

    def polynomials(self, orders: int, pedestal: float = 0.0) -> Array:
        """The Legendre polynomials (bin, order) from the first order on, each scaled to a variance near 1.

        `pedestal` is a share of its high values. Values that are well below that are not told apart.
        """
        offset = pedestal * self.quantiles(np.array([0.95]))[0]
        low, middle, high = np.log(self.quantiles() + offset)
        width = max(0.57 * (high - low), 0.05)
        uniform = np.tanh((np.log(self.observed.centres + offset) - middle) / width)
        terms: Array = legvander(uniform, orders)[:, 1:] * np.sqrt(2 * np.arange(1, orders + 1) + 1)
        return terms


def _mean(contents: Array, terms: Array) -> Array:
    mean: Array = contents @ terms / (contents.sum() or 1.0)
    return mean


class Moments:
    """The moments of several distributions, in one vector. `names` and `orders` say what each element is."""

    def __init__(self, distributions: Mapping[str, Distribution]) -> None:
        self.distributions = distributions
        self._terms = {
            name: item.polynomials(_ORDERS.get(name, _USUAL_ORDERS), _PEDESTALS.get(name, 0.0))
            for name, item in distributions.items()
        }
        self.names = np.array([name for name, terms in self._terms.items() for _ in terms.T])
        self.orders = np.concatenate([np.arange(len(terms.T)) for terms in self._terms.values()])
        self.observed = self.of_contents({name: item.signal.values[0] for name, item in distributions.items()})

    def of_contents(self, contents: Mapping[str, Array]) -> Array:
        return np.concatenate([_mean(contents[name], terms) for name, terms in self._terms.items()])

    def of(self, sample: QuickSample) -> Array:
        items = self.distributions.items()
        return self.of_contents({name: item.filled(sample.values[name], sample.weights) for name, item in items})

    def covariances(self, sample: QuickSample) -> tuple[Array, Array]:
        """The covariances of the observed moments, and of the sample's own.

        The correlations come from the sample's events, each of which enters every histogram. The sizes come from
        the histograms' variances, and so allow for weights and for the background.
        """
        weights = sample.weights
        influences = []  # of each event on each moment
        scales = []  # each observed moment's error over the sample's
        for name, distribution in self.distributions.items():
            values = sample.values[name]
            contents = distribution.filled(values, weights)
            centred = self._terms[name] - _mean(contents, self._terms[name])
            with_overflow = np.vstack([centred, np.zeros_like(centred[0])])
            influences.append(with_overflow[distribution.bins_of(values)].sum(axis=0) / contents.sum())

            signal = distribution.signal
            observed_variance = signal.variances[0] @ centred**2 / signal.values.sum() ** 2
            sample_variance = distribution.filled(values, weights**2) @ centred**2 / contents.sum() ** 2
            scales.append(np.sqrt(observed_variance / sample_variance))
        weighted = np.hstack(influences) * weights[:, None]  # (event, moment)
        of_sample = weighted.T @ weighted
        scale = np.concatenate(scales)
        return of_sample * np.outer(scale, scale), of_sample
