"""Pseudo-experiments: draws from a parent's histograms, each measured in full."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.method import EDGE_KEY, Procedure
from energypeak._inference.fits.observables import Observables
from energypeak._inference.steps import infer, quantities
from energypeak._parallel import ordered_map
from energypeak._results.binned import PAIRS, Binned, is_companion, overlaps

# Each block has its own seed, so nothing depends on the workers; and memory holds one block at a time.
BLOCK = 250
_WELL_FILLED = 4.0  # entries


@dataclass(frozen=True)
class Outcomes:
    ok: Array
    has_signal: Array
    ambiguous: Array
    quantities: Estimates
    observables: Observables

    @classmethod
    def joined(cls, blocks: list["Outcomes"]) -> "Outcomes":
        def join(parts: list[object]) -> list[Array]:
            columns = zip(
                *([v for v in vars(part).values() if isinstance(v, np.ndarray)] for part in parts), strict=True
            )
            return [np.concatenate(column) for column in columns]

        ok, has_signal, ambiguous = join(list(blocks))
        masses = Estimates(blocks[0].quantities.particles, *join([block.quantities for block in blocks]))
        return cls(ok, has_signal, ambiguous, masses, Observables(*join([block.observables for block in blocks])))


def expected_counts(procedure: Procedure, parent: Mapping[str, Binned]) -> dict[str, Binned]:
    """The parent in the coarsest bins that serve every fit; fits that overlap then share their entries."""
    edges: dict[str, Array] = {}
    for fit in procedure.fits.values():
        edges |= {key: np.union1d(edges.get(key, []), fit.edges) for key in fit.keys}
    if procedure.measures_edge:
        last = np.flatnonzero(parent[EDGE_KEY].values[0]).max(initial=10)
        edges[EDGE_KEY] = parent[EDGE_KEY].edges[: round(1.3 * last) + 2]
    pairs = {key + PAIRS: parent[key + PAIRS] for key in edges if key + PAIRS in parent}
    return {key: parent[key].rebinned(borders) for key, borders in edges.items()} | pairs


def draw(expected: Mapping[str, Binned], rows: int, random: np.random.Generator) -> dict[str, Binned]:
    """The pairs are passed on as they are."""
    drawn = dict(expected)
    for key, parent in ((key, parent) for key, parent in expected.items() if not is_companion(key)):
        mean = _without_negatives(parent.values[0])
        counts = random.poisson(mean, (rows, len(mean))).astype(float)
        if pairs := expected.get(key + PAIRS):
            counts = _correlated(counts, mean, overlaps(pairs.edges, parent.edges), pairs.values)
        drawn[key] = Binned(parent.edges, counts, counts)
    return drawn


def _correlated(counts: Array, mean: Array, shares: Array, pairs: Array) -> Array:
    """Mix the fluctuations of the well-filled bins, so that they have the covariance of whole events."""
    filled = mean > _WELL_FILLED
    root, shares = np.sqrt(mean[filled]), shares[:, filled]
    variances, axes = np.linalg.eigh(shares.T @ pairs @ shares / np.outer(root, root))
    mixing = (axes * np.sqrt(np.maximum(1 + variances, 0))) @ axes.T
    counts[:, filled] = np.maximum(mean[filled] + (counts[:, filled] - mean[filled]) / root @ mixing * root, 0)
    return counts


def _without_negatives(values: Array) -> Array:
    """A negative bin is cancelled against those after it; clipping alone would add entries."""
    return np.diff(np.maximum.accumulate(np.cumsum(np.append(0.0, values))))


def _run_block(procedure: Procedure, expected: Mapping[str, Binned], seed: int, block: tuple[int, int]) -> Outcomes:
    index, rows = block
    random = np.random.default_rng([seed, index])
    measurement = infer(procedure, draw(expected, rows, random), random=random)
    ambiguous = measurement.cascade.ambiguous if measurement.cascade else np.zeros(rows, dtype=bool)
    found = quantities(procedure, measurement)
    return Outcomes(measurement.ok, measurement.has_signal, ambiguous, found, measurement.observables)


def run_blocks(
    procedure: Procedure, parent: Mapping[str, Binned], count: int, seed: int, workers: int
) -> Iterator[Outcomes]:
    blocks = [(index, min(BLOCK, count - start)) for index, start in enumerate(range(0, count, BLOCK))]
    run = partial(_run_block, procedure, expected_counts(procedure, parent), seed)
    return ordered_map(run, blocks, workers) if min(workers, len(blocks)) > 1 else map(run, blocks)
