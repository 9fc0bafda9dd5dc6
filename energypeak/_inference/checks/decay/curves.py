"""These curves show the distributions that the check of the assumed decay tests, beside what it expects."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.corrections.matching.comparison import TESTED
from energypeak._inference.corrections.matching.match import EVENTS, Match, TooFewSelected, roughly_matched
from energypeak._inference.corrections.matching.moments import Distribution
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve
from energypeak._results.spectra import LABELS

_FEWEST_BINS = 4
_MOST_BINS = 24
_ENTRIES_A_BIN = 15
_SHOWN_QUANTILES = np.array([0.002, 0.995])
_BIN_ALLOWANCE = 0.03  # the relative error on a bin's expectation, for what quick events cannot get right


def curves_of(match: Match, *, from_controls: bool) -> dict[str, Curve]:
    """The tested distributions. With `from_controls` they have no say in the masses, so a disagreement shows."""
    moments = match.comparison.moments
    sample = match.sample
    if from_controls:
        allowance = match.comparison.allowance + np.diag(np.isin(moments.names, TESTED))
        controls_only = replace(match.comparison, allowance=allowance, events=EVENTS)
        with suppress(TooFewSelected):
            sample = roughly_matched(controls_only, match.candidate).finished().sample
    tested = {name: item for name, item in moments.distributions.items() if name in TESTED}
    return {name: _curve(name, item, sample.values[name], sample.weights) for name, item in tested.items()}


def _shown_edges(stored: Binned) -> Array:
    first, last = stored.nearest(stored.quantiles(_SHOWN_QUANTILES)[0])
    bins = np.clip(stored.effective_entries()[0] / _ENTRIES_A_BIN, _FEWEST_BINS, _MOST_BINS)
    step = int(np.ceil((last + 1 - first) / bins))
    return stored.edges[first : last + 1 + step : step]


def _curve(name: str, distribution: Distribution, values: Array, weights: Array) -> Curve:
    """One distribution, with the quick events' `values` (entry, event) scaled to its signal."""
    stored = distribution.observed
    edges = _shown_edges(stored)
    quick = Binned(
        stored.edges, distribution.filled(values, weights)[None], distribution.filled(values, weights**2)[None]
    )
    expected = quick.scaled(distribution.signal.values.sum() / quick.values.sum()).rebinned(edges)
    parts = {"Expected": expected}
    total = expected
    if distribution.background:
        parts["Background"] = distribution.background.rebinned(edges)
        total = expected + parts["Background"]

    shown = stored.rebinned(edges)
    entry_weight = shown.variances.sum() / shown.values.sum()
    data_variances = entry_weight * np.maximum(total.values, entry_weight)
    variances = data_variances + total.variances + (_BIN_ALLOWANCE * total.values) ** 2
    pulls = (shown.values - total.values) / np.sqrt(variances)
    components = {part: contents.values[0].tolist() for part, contents in parts.items()}
    return Curve._of(shown, LABELS[name]).model_copy(update={"components": components, "pulls": pulls[0].tolist()})
