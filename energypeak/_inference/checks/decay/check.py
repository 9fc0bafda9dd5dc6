"""The check of the assumed decay. It reads a finished fit and changes nothing in it."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.checks.decay.comparison import (
    CONTROLS,
    FEWEST_EVENTS,
    TESTED,
    WITH_MET,
    Contamination,
    comparison_of,
    distributions_of,
)
from energypeak._inference.checks.decay.curves import curves_of, warning_of
from energypeak._inference.checks.decay.evidence import Evidence, evidence_against
from energypeak._inference.checks.decay.match import (
    EVENTS,
    Candidate,
    Comparison,
    Match,
    TooFewSelected,
    roughly_matched,
)
from energypeak._inference.fits.chain_fit import fit_each_order
from energypeak._inference.fits.method import Procedure
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import FitSetup, SignalModel
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.steps import Measurement
from energypeak._results.hypothesis import HypothesisCheck, Rival
from energypeak._results.result import Result

_LEVEL = 0.015  # the p-value below which a sample disagrees
_PREFERRED, _CLOSE = 13.0, 10.0  # in χ²; the first is rare even with three more free masses
_MOST_UNKNOWN_BACKGROUND = 0.05
# By how much the chart's coordinates of quick events may differ from the fit's, besides the fit's errors.
_WITH_ACCEPTANCE, _WITH_RESPONSE, _OPEN = 0.01, 0.05, 0.3
_USUAL_LOSS = 0.2  # by which jets lower the logarithm of the edge


def with_hypothesis(result: Result, procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> Result:
    check = check_hypothesis(procedure, fit_input, measurement) if result.valid else _not_run("the fit is not valid.")
    warnings = [warning_of(check, procedure)] if check.verdict == "disagrees" else []
    return result.model_copy(update={"hypothesis": check, "warnings": [*warnings, *result.warnings]})


def _not_run(reason: str) -> HypothesisCheck:
    return HypothesisCheck(verdict="not run", reason=reason)


def _obstacle(procedure: Procedure, fit_input: FitInput) -> str | None:
    analysis, observed = procedure.analysis, fit_input.observed
    if not procedure.cascade:
        return "it needs a fit of a whole cascade or three-body decay."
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


def _comparison(
    procedure: Procedure, fit_input: FitInput, measurement: Measurement, without: Collection[str] = ()
) -> Comparison | str:
    """Or the reason why there is none."""
    if reason := _obstacle(procedure, fit_input):
        return reason
    assert procedure.cascade
    setup, fit = procedure.fits[procedure.cascade], measurement.fits[procedure.cascade]
    background = Contamination.of(setup, fit, fit_input)
    if background.scale is None and background.share > _MOST_UNKNOWN_BACKGROUND:
        return f"{background.share:.0%} of the entries are background, and no dataset gives its MET."
    distributions = distributions_of(fit_input, background)
    if not distributions.keys() >= {"met", "energy"}:
        return f"it needs {FEWEST_EVENTS} effective events of signal."
    kept = {name: item for name, item in distributions.items() if name not in without}
    return comparison_of(procedure, setup, kept, background)


def _best_match(procedure: Procedure, measurement: Measurement, comparison: Comparison) -> Match:
    """Where the result spans both orders of the peaks, or a mirror solution, any of them will do."""
    assert procedure.cascade
    setup, fits = procedure.fits[procedure.cascade], list[BestFit]()
    for cascade in filter(None, (item.cascade for item in (measurement, measurement.mirror) if item)):
        fits += [cascade.fits[cascade.best[0]], *([cascade.fits[1 - cascade.best[0]]] if cascade.ambiguous[0] else [])]
    first, *others = (_fitted(procedure, setup, fit, has_jets=comparison.has_jets) for fit in fits)
    match = roughly_matched(comparison, first)
    for other in others:
        with suppress(TooFewSelected):
            if roughly_matched(comparison, other, like=match).chi2() < match.chi2():
                match = min(match, roughly_matched(comparison, other), key=Match.chi2)
    return match


def chi2_without_met(procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> float | None:
    """Of the visible particles' own distributions. None if they cannot be compared."""
    if isinstance(comparison := _comparison(procedure, fit_input, measurement, WITH_MET), str):
        return None
    try:
        return _best_match(procedure, measurement, comparison).finished().chi2()
    except TooFewSelected:
        return np.inf


def check_hypothesis(procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> HypothesisCheck:
    if not procedure.analysis.hypothesis.check:
        return _not_run("hypothesis.check is false.")
    if isinstance(comparison := _comparison(procedure, fit_input, measurement), str):
        return _not_run(comparison)
    try:
        match = _best_match(procedure, measurement, comparison)
    except TooFewSelected:
        return _not_run("too few decays at the fitted masses pass the cuts.")
    evidence = evidence_against(match)
    return _record(evidence, _rival(next(iter(procedure.fits.values())), evidence.match))


def _fitted(procedure: Procedure, setup: FitSetup, fit: BestFit, *, has_jets: bool) -> Candidate:
    """The fit's errors count double, since its energies are among the moments too."""
    size = mass_space(setup.chain).size
    point, covariance = fit.minimum.coordinates[0, :size], 4 * np.nan_to_num(fit.covariance[0, :size, :size])
    uncorrected = has_jets and not procedure.response
    biased = uncorrected or not setup.signal_model.kernels or isinstance(setup.chain.polarisation, tuple)
    if biased or np.diag(covariance).max() > _OPEN**2:
        return _open(setup.chain, point, uncorrected=uncorrected)
    room = _WITH_RESPONSE if procedure.response else _WITH_ACCEPTANCE
    return Candidate(setup.chain, point, covariance + room**2 * np.eye(size))


def _edge_axis(chain: Chain) -> int:
    """Which of the chart's coordinates is the logarithm of the edge."""
    return -1 if chain.is_cascade else 0


def _open(chain: Chain, point: Array, *, uncorrected: bool) -> Candidate:
    """Masses that are only a start, so that the moments set them. `uncorrected` ones come from jets as they are."""
    unit = np.eye(len(point))
    return Candidate(chain, point + uncorrected * _USUAL_LOSS * unit[_edge_axis(chain)], _OPEN**2 * unit)


def _rival(setup: FitSetup, match: Match) -> Rival | None:
    """A fit of the energies gives its masses a start. Three-body decays have no massive visible particles."""
    chain, comparison = setup.chain, match.comparison
    if any(chain.emitted_masses):
        return None
    first, last = chain.particles[0], chain.particles[-1]
    particles, bodies = ((first, last), 3) if chain.is_cascade else ((first, "intermediate", last), 2)
    chain = chain.model_copy(update={"particles": particles, "bodies": bodies, "polarisation": 0.0})
    signal = {name: item.signal for name, item in comparison.moments.distributions.items()}
    energies = signal["energy"].rebinned(setup.edges)
    edge = signal.get("edge_mass", signal["energy"]).quantiles(np.array([0.99]))[0]
    plain = replace(setup, chain=chain, background=None, signal_model=SignalModel())
    fits = fit_each_order(plain, [replace(energies, values=np.maximum(energies.values, 0))], [], (edge, 0.05 * edge))
    start = fits.fits[fits.best[0]].minimum.coordinates[0, : mass_space(chain).size]
    # A decay that cannot give these energies runs off to a tiny edge and huge boosts.
    start[_edge_axis(chain)] = np.clip(start[_edge_axis(chain)], np.log(edge[0]) - _OPEN, np.log(edge[0]) + _OPEN)
    candidate = _open(chain, start, uncorrected=comparison.has_jets)
    try:
        rival = roughly_matched(replace(comparison, events=EVENTS // 2), candidate, like=match)
        if rival.chi2() < match.chi2() + _CLOSE:  # more events would only make it worse
            rival = roughly_matched(comparison, candidate, like=match, start=rival.next_point()).finished()
    except TooFewSelected:
        return None
    preferred = rival.chi2() < match.chi2() - _PREFERRED
    return Rival(decay="cascade" if chain.is_cascade else "three-body", chi2=rival.chi2(), preferred=preferred)


def _record(evidence: Evidence, rival: Rival | None) -> HypothesisCheck:
    match, moments = evidence.match, evidence.match.comparison.moments
    disagrees = evidence.p_value < _LEVEL or bool(rival and rival.preferred)
    return HypothesisCheck(
        verdict="disagrees" if disagrees else "agrees",
        chi2=match.chi2(),
        ndf=match.ndf,
        p_value=evidence.p_value,
        shares={name: match.chi2() - match.chi2(moments.names != name) for name in moments.distributions},
        departures=evidence.departures,
        distributions=curves_of(match, held=disagrees),
        rival=rival,
    )
