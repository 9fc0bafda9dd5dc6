"""The check of the assumed decay, written down: its curves, and the warning."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.checks.decay.comparison import TESTED
from energypeak._inference.checks.decay.evidence import POLARISATION
from energypeak._inference.checks.decay.match import EVENTS, Match, TooFewSelected, roughly_matched
from energypeak._inference.checks.decay.moments import Distribution
from energypeak._inference.fits.method import Procedure
from energypeak._inference.report.fit_records import plain_curve
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve
from energypeak._results.hypothesis import HypothesisCheck
from energypeak._results.spectra import LABELS

_BINS, _FEWEST_IN_A_BIN = 24, 15
_BIN_ALLOWANCE = 0.03
_HINT = 2.5  # standard deviations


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
    return plain_curve(shown, LABELS[name]).model_copy(update=update)


def warning_of(check: HypothesisCheck, procedure: Procedure) -> str:
    """The causes that the sample itself points to come first."""
    analysis, rival, departures = procedure.analysis, check.rival, check.departures
    causes = {"a second way to decay": max([0.0, *(z for name, z in departures.items() if name != POLARISATION)])}
    if POLARISATION in departures:
        side = "lower" if departures[POLARISATION] < 0 else "higher"
        evidence = abs(departures[POLARISATION])
        causes[f"a {side if evidence > _HINT else 'different'} polarisation (chain.polarisation)"] = evidence
    else:
        causes["another matrix element (chain.matrix_element)"] = _HINT
    if rival and rival.preferred:
        preset = "gluino" if rival.decay == "cascade" else "gluino-3body"
        causes[f"a {rival.decay} decay, which fits better (see the preset {preset})"] = np.inf
    others = ["massive visible particles (chain.visible_masses)"] * bool(rival and analysis.chain.is_cascade)
    others += ["a background that is not in the fit"]
    others += ["a detector unlike the response's" if procedure.response else "a detector that needs a response"]
    others += ["cuts in the hook, which the check does not know"] * bool(analysis.input.prepare)
    listed = "; ".join([*sorted(causes, key=lambda cause: -causes[cause]), *others])
    return (
        "MET and the jets' other distributions disagree with the assumed decay at the fitted masses, so the masses "
        f"may be far off. Likely causes: {listed}."
    )
