"""The check of the assumed decay. It reads a finished fit and changes nothing in it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr

from energypeak._arrays import Array
from energypeak._inference.anchoring import SignalPoint
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_fit import mass_space
from energypeak._inference.cascade_orders import fit_each_order
from energypeak._inference.fit_input import FitInput
from energypeak._inference.fit_setup import FitSetup, SignalModel
from energypeak._inference.hypothesis_comparison import (
    CONTROLS,
    FEWEST_EVENTS,
    TESTED,
    Contamination,
    comparison_of,
    distributions_of,
)
from energypeak._inference.hypothesis_match import Candidate, Match, TooFewSelected, finished, roughly_matched
from energypeak._inference.hypothesis_records import curves_of, warning_of
from energypeak._inference.measurement import Measurement
from energypeak._inference.procedure import Procedure
from energypeak._results.hypothesis import HypothesisCheck, Rival
from energypeak._results.result import Result

_LEVEL = 0.015  # the p-value below which a sample disagrees
_PREFERRED, _HOPELESS = 13.0, 50.0  # in χ²; the first is rare even with three more free masses
_MOST_UNKNOWN_BACKGROUND = 0.05
# By how much the chart's coordinates of quick events may differ from the fit's, besides the fit's errors.
_WITH_ACCEPTANCE, _WITH_RESPONSE, _OPEN = 0.01, 0.05, 0.3
_USUAL_LOSS = 0.18  # by which jets lower the logarithm of the edge
_POLARISATION_STEP = 0.5
_OTHER_DECAYS = {"heavier_intermediate": (0, 0.45), "lighter_intermediate": (2, 0.6)}  # towards which mass, how far


def with_hypothesis(result: Result, procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> Result:
    check = check_hypothesis(procedure, fit_input, measurement) if result.valid else _not_run("the fit is not valid.")
    warnings = [warning_of(check, procedure)] if check.verdict == "disagrees" else []
    return result.model_copy(update={"hypothesis": check, "warnings": [*warnings, *result.warnings]})


def _not_run(reason: str) -> HypothesisCheck:
    return HypothesisCheck(verdict="not run", reason=reason)


def _obstacle(procedure: Procedure, fit_input: FitInput) -> str | None:
    analysis, observed = procedure.analysis, fit_input.observed
    if not analysis.hypothesis.check:
        return "hypothesis.check is false."
    if not procedure.cascade:
        return "it needs a fit of the whole chain, of shape cascade or three_body."
    if (analysis.chain.parents, *analysis.chain.emitted) != (2, "bjet", "bjet"):
        return "it needs two parents that give b jets."
    if not analysis.cuts.bjets or analysis.cuts.bjets.min < 4:
        return "it needs all four b jets, which cuts.bjets does not demand."
    if missing := [name for name in (*TESTED, *CONTROLS) if name not in observed]:
        return f"the input has no '{missing[0]}' histogram. Fill it from the events with this version."
    for name in (*TESTED, *CONTROLS):
        if not np.allclose(edges := observed[name].edges, edges[1] * np.arange(len(edges))):
            return f"the '{name}' histogram needs even bins that start at 0."
    return None


def check_hypothesis(procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> HypothesisCheck:
    if reason := _obstacle(procedure, fit_input):
        return _not_run(reason)
    assert procedure.cascade
    assert measurement.cascade
    setup, fit = procedure.fits[procedure.cascade], measurement.fits[procedure.cascade]
    background = Contamination.of(setup, fit, fit_input)
    if background.scale is None and background.share > _MOST_UNKNOWN_BACKGROUND:
        return _not_run(f"{background.share:.0%} of the entries are background, and no dataset gives its MET.")
    distributions = distributions_of(fit_input, background)
    if not distributions.keys() >= {"met", "energy"}:
        return _not_run(f"it needs {FEWEST_EVENTS} effective events of signal.")
    comparison = comparison_of(procedure, SignalPoint.of(setup, fit), distributions, background)
    # Where the energies cannot tell the order of the peaks, either will do.
    fits = [item for item in measurement.cascade.fits if item.ok[0]] if measurement.cascade.ambiguous[0] else [fit]
    try:
        candidates = (_fitted(procedure, setup, item, has_jets="loss" in comparison.unknowns) for item in fits)
        match = finished(min((roughly_matched(comparison, item) for item in candidates), key=Match.chi2))
        return _judged(match, _rival(setup, match))
    except TooFewSelected:
        return _not_run("too few decays at the fitted masses pass the cuts.")


def _fitted(procedure: Procedure, setup: FitSetup, fit: BestFit, *, has_jets: bool) -> Candidate:
    """The fit's errors count double, since its energies are among the moments too."""
    size = mass_space(setup.chain).size
    point, covariance = fit.minimum.coordinates[0, :size], 4 * np.nan_to_num(fit.covariance[0, :size, :size])
    room = _WITH_RESPONSE if procedure.response else _WITH_ACCEPTANCE
    uncorrected = has_jets and not procedure.response
    if uncorrected or not setup.signal_model.kernels or isinstance(setup.chain.polarisation, tuple):
        room = _OPEN  # the fit's masses are not those of the decay, so the energies must set them again
    return Candidate(setup.chain, _raised(point, _USUAL_LOSS * uncorrected), covariance + room**2 * np.eye(size))


def _raised(point: Array, log_factor: float) -> Array:
    """A cascade's chart ends with the edge, and a three-body decay's begins with it."""
    raised: Array = point + log_factor * np.eye(len(point))[-1 if len(point) == 3 else 0]
    return raised


def _rival(setup: FitSetup, match: Match) -> Rival | None:
    """A fit of the energies gives its masses a start. Three-body decays have no massive visible particles."""
    chain, comparison = setup.chain, match.comparison
    if any(chain.emitted_masses):
        return None
    first, last = chain.particles[0], chain.particles[-1]
    other = (
        {"particles": (first, last), "bodies": 3} if chain.is_cascade else {"particles": (first, "", last), "bodies": 2}
    )
    chain = chain.model_copy(update=other | {"polarisation": 0.0})
    signal = {name: item.signal for name, item in comparison.moments.distributions.items()}
    energies = signal["energy"].rebinned(setup.edges)
    edge = signal.get("edge_mass", signal["energy"]).quantiles(np.array([0.99]))[0]
    plain = replace(setup, chain=chain, background=None, signal_model=SignalModel())
    fits = fit_each_order(plain, [replace(energies, values=np.maximum(energies.values, 0))], [], (edge, 0.05 * edge))
    size = mass_space(chain).size
    start = fits.fits[fits.best[0]].minimum.coordinates[0, :size]
    candidate = Candidate(chain, _raised(start, _USUAL_LOSS * ("loss" in comparison.unknowns)), _OPEN**2 * np.eye(size))
    try:
        rival = roughly_matched(comparison, candidate, like=match)
        chi2 = (finished(rival) if rival.chi2() < match.chi2() + _HOPELESS else rival).chi2()
    except TooFewSelected:
        return None
    decay = "cascade" if chain.is_cascade else "three-body"
    return Rival(decay=decay, chi2=chi2, preferred=chi2 < match.chi2() - _PREFERRED)


def _departures(match: Match) -> Iterator[tuple[str, Array]]:
    """How the moments of a cascade would change with a greater polarisation, or with another intermediate particle."""
    comparison, chain, point = match.comparison, match.candidate.chain, match.point
    if not chain.is_cascade:
        return
    decay, sign = comparison.decay(chain, point), -1 if chain.assumed_polarisation >= 0 else 1
    polarised = chain.model_copy(update={"polarisation": chain.assumed_polarisation + sign * _POLARISATION_STEP})
    usual = comparison.moments.of(comparison.sample(decay, point))
    yield (
        "polarisation",
        sign * (comparison.moments.of(comparison.sample(replace(decay, chain=polarised), point)) - usual),
    )
    heavy, middle, light = decay.masses
    limits = {0: heavy - chain.emitted_masses[0], 2: light + chain.emitted_masses[1]}
    for name, (towards, share) in _OTHER_DECAYS.items():
        other = replace(decay, second_masses=(heavy, middle + share * (limits[towards] - middle), light))
        yield name, comparison.moments.of(comparison.sample(other, point)) - usual


def _judged(match: Match, rival: Rival | None) -> HypothesisCheck:
    """χ² notices anything; a test along one likely departure notices that one much sooner."""
    directions, polarisation = dict(_departures(match)), match.candidate.chain.polarisation
    if isinstance(polarisation, tuple):  # within its range it is one more unknown
        change = directions["polarisation"] * (polarisation[1] - polarisation[0]) / 2 / _POLARISATION_STEP
        match = replace(match, noise=match.noise + np.outer(change, change))
    departures = {name: match.significance(direction) for name, direction in directions.items()}
    tails = [2 * ndtr(-abs(z)) if name == "polarisation" else ndtr(-z) for name, z in departures.items()]
    chi2, names = match.chi2(), match.comparison.moments.names
    p_value = min(float(min([chdtrc(match.ndf, chi2), *tails]) * (1 + len(tails))), 1.0)  # Bonferroni's bound
    disagrees = p_value < _LEVEL or bool(rival and rival.preferred)
    return HypothesisCheck(
        verdict="disagrees" if disagrees else "agrees",
        chi2=chi2,
        ndf=match.ndf,
        p_value=p_value,
        shares={name: chi2 - match.chi2(names != name) for name in match.comparison.moments.distributions},
        departures=departures,
        distributions=curves_of(match, held=disagrees),
        rival=rival,
    )
