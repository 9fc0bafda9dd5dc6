"""Pseudo-experiments are draws from a parent sample's histograms, each of which is measured in full."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.method import EDGE_KEY, Method
from energypeak._parallel import ordered_map
from energypeak._results.binned import PAIRS, Binned, Histograms, is_companion, overlaps

BLOCK = 250  # each block has its own seed, so nothing depends on the workers; and memory holds one at a time
_WELL_FILLED = 4.0  # entries
_BEYOND_THE_EDGE = 1.3  # the pair masses are drawn up to this multiple of the parent's last

Measure = Callable[[Method, Histograms, np.random.Generator], Fit]


@dataclass(frozen=True)
class Outcomes:
    """What pseudo-experiments gave, one a row."""

    quantities: Estimates
    ok: Array
    has_signal: Array
    ambiguous: Array
    observables: Array
    covariance: Array  # of the observables, as it is quoted

    @classmethod
    def of(cls, fit: Fit) -> "Outcomes":
        observables = fit.observables()
        has_signal = np.broadcast_to(fit.has_signal, fit.rows)
        return cls(
            fit.quantities(), fit.ok, has_signal, fit.ambiguous, observables.values, observables.quoted_covariance
        )

    @classmethod
    def joined(cls, blocks: Sequence["Outcomes"]) -> "Outcomes":
        quantities, *arrays = zip(*(vars(block).values() for block in blocks), strict=True)
        return cls(Estimates.stacked(quantities), *map(np.concatenate, arrays))


def run_blocks(
    measure: Measure, method: Method, parent: Histograms, count: int, seed: int, workers: int
) -> Iterator[Outcomes]:
    blocks = [(index, min(BLOCK, count - start)) for index, start in enumerate(range(0, count, BLOCK))]
    run = partial(_run_block, measure, method, expected_counts(method, parent), seed)
    return ordered_map(run, blocks, workers) if min(workers, len(blocks)) > 1 else map(run, blocks)


def _run_block(measure: Measure, method: Method, expected: Histograms, seed: int, block: tuple[int, int]) -> Outcomes:
    index, rows = block
    random = np.random.default_rng([seed, index])
    with np.errstate(all="ignore"):  # a row that fails is marked by NaN
        return Outcomes.of(measure(method, draw(expected, rows, random), random))


def expected_counts(method: Method, parent: Histograms) -> dict[str, Binned]:
    """The parent in the coarsest bins that serve every model. Windows that overlap then share their entries."""
    edges: dict[str, Array] = {}
    for model in method.models.values():
        edges |= {key: np.union1d(edges.get(key, []), own) for key, own in model.edges_by_key.items()}
    if method.measures_edge:
        last = np.flatnonzero(parent[EDGE_KEY].values[0]).max(initial=10)
        edges[EDGE_KEY] = parent[EDGE_KEY].edges[: round(_BEYOND_THE_EDGE * last) + 2]
    pairs = {key + PAIRS: parent[key + PAIRS] for key in edges if key + PAIRS in parent}
    return {key: parent[key].rebinned(borders) for key, borders in edges.items()} | pairs


def draw(expected: Histograms, rows: int, random: np.random.Generator) -> dict[str, Binned]:
    """Poisson counts, correlated as the energies of whole events are. The companions are passed on as they are."""
    drawn = dict(expected)
    for key, parent in expected.items():
        if is_companion(key):
            continue
        mean = _without_negatives(parent.values[0])
        counts = random.poisson(mean, (rows, len(mean))).astype(float)
        pairs = expected.get(key + PAIRS)
        if pairs:
            counts = _correlated(counts, mean, overlaps(pairs.edges, parent.edges), pairs.values)
        drawn[key] = Binned(parent.edges, counts, counts)
    return drawn


def _correlated(counts: Array, mean: Array, shares: Array, pairs: Array) -> Array:
    """Mix the fluctuations of the well-filled bins, so that they have the covariance of whole events."""
    filled = mean > _WELL_FILLED
    errors = np.sqrt(mean[filled])
    added = shares[:, filled].T @ pairs @ shares[:, filled] / np.outer(errors, errors)
    variances, axes = np.linalg.eigh(added)
    mixing = (axes * np.sqrt(np.maximum(1 + variances, 0))) @ axes.T
    pulls = (counts[:, filled] - mean[filled]) / errors
    counts[:, filled] = np.maximum(mean[filled] + pulls @ mixing * errors, 0)
    return counts


def _without_negatives(values: Array) -> Array:
    """A negative bin is cancelled against those after it, since clipping alone would add entries."""
    return np.diff(np.maximum.accumulate(np.cumsum(np.append(0.0, values))))
