"""The distributions that the check of the assumed decay tests, as they are drawn."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.checks.decay.comparison import TESTED
from energypeak._inference.checks.decay.match import EVENTS, Match, TooFewSelected, roughly_matched
from energypeak._inference.checks.decay.moments import Distribution
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve
from energypeak._results.spectra import LABELS

_BINS, _FEWEST_IN_A_BIN = 24, 15
_BIN_ALLOWANCE = 0.03


def curves_of(match: Match, *, held: bool) -> dict[str, Curve]:
    """With `held`, the tested distributions have no say in the masses, so that the disagreement shows in them."""
    moments, sample = match.comparison.moments, match.sample
    if held:
        allowance = match.comparison.allowance + np.diag(np.isin(moments.names, TESTED))
        deaf = replace(match.comparison, allowance=allowance, events=EVENTS)
        with suppress(TooFewSelected):
            sample = roughly_matched(deaf, match.candidate).finished().sample
    items = moments.distributions.items()
    return {name: _curve(name, item, sample.values[name], sample.weights) for name, item in items if name in TESTED}


def _curve(name: str, distribution: Distribution, values: Array, weights: Array) -> Curve:
    stored = distribution.observed
    first, last = stored.nearest(stored.quantiles(np.array([0.002, 0.995]))[0])
    bins = np.clip(stored.effective_entries()[0] / _FEWEST_IN_A_BIN, 4, _BINS)
    step = int(np.ceil((last + 1 - first) / bins))
    edges = stored.edges[first : last + 1 + step : step]
    made = Binned(stored.edges, *(distribution.filled(values, weights**power)[None] for power in (1, 2)))
    parts = {"Expected": made.scaled(distribution.signal.values.sum() / made.values.sum()).rebinned(edges)}
    if distribution.background:
        parts["Background"] = distribution.background.rebinned(edges)
    shown, total = stored.rebinned(edges), sum(list(parts.values())[1:], parts["Expected"])
    weight = shown.variances.sum() / shown.values.sum()
    variances = weight * np.maximum(total.values, weight) + total.variances + (_BIN_ALLOWANCE * total.values) ** 2
    update = {
        "components": {part: contents.values[0].tolist() for part, contents in parts.items()},
        "pulls": ((shown.values - total.values) / np.sqrt(variances))[0].tolist(),
    }
    return Curve._of(shown, LABELS[name]).model_copy(update=update)
