"""The check of the assumed decay compares a sample with quick events at the fitted masses. It changes no fit."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.checks.decay.curves import curves_of
from energypeak._inference.checks.decay.evidence import Evidence, evidence_against
from energypeak._inference.corrections.matching.comparison import (
    WITH_MET,
    Contamination,
    comparison_of,
    distributions_of,
    why_not_comparable,
)
from energypeak._inference.corrections.matching.match import (
    EVENTS,
    Candidate,
    Comparison,
    Match,
    TooFewSelected,
    roughly_matched,
)
from energypeak._inference.fits.chain_fit import Orders
from energypeak._inference.fits.fit import Fit
from energypeak._inference.models.chain import ChainModel, mass_space
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import KnownEdge, Measured, SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.hypothesis import HypothesisCheck, Rival
from energypeak._thresholds import (
    DECAY_P_VALUE,
    FEWEST_CHECKED_EVENTS,
    RIVAL_PREFERRED_CHI2,
    UNKNOWN_BACKGROUND_SHARE,
)

_CLOSE_RIVAL_CHI2 = 10.0  # a rival that a rough match leaves farther behind would only lose more with more events
_START_ERROR = 0.3  # the error on each coordinate of masses that are only a start
_USUAL_LOSS = 0.2  # by which jets lower the logarithm of the edge
_ROUGH_EDGE_ERROR = 0.05  # relative, of the last pair masses taken as an edge


class _CannotCheck(Exception):
    """The reason why the check cannot run, as the end of a sentence. It holds nothing fitted, so blinding keeps it."""


def check_decay(fit: Fit, fit_input: FitInput) -> HypothesisCheck:
    """Whether the sample agrees with the decay that the fit assumes, or why that cannot be checked."""
    try:
        if not fit.ok[0]:
            raise _CannotCheck("the fit is not valid.")
        if not fit.method.analysis.hypothesis.check:
            raise _CannotCheck("hypothesis.check is false.")
        match = _best_match(fit, _comparison(fit, fit_input))
    except _CannotCheck as reason:
        return HypothesisCheck(verdict="not run", reason=str(reason))
    except TooFewSelected:
        return HypothesisCheck(verdict="not run", reason="too few decays at the fitted masses pass the cuts.")
    evidence = evidence_against(match)
    rival = _rival(_model_of(fit), evidence.match)
    return _record(evidence, rival)


def chi2_without_met(fit: Fit, fit_input: FitInput) -> float | None:
    """The χ² of the visible particles' own distributions. None if they cannot be compared."""
    try:
        comparison = _comparison(fit, fit_input, without=WITH_MET)
        return _best_match(fit, comparison).finished().chi2()
    except _CannotCheck:
        return None
    except TooFewSelected:
        return np.inf


def _model_of(fit: Fit) -> SpectrumModel:
    (model,) = fit.method.models.values()
    return model


def _comparison(fit: Fit, fit_input: FitInput, without: Collection[str] = ()) -> Comparison:
    if not fit.chain_minima():
        raise _CannotCheck("it needs a fit of a whole cascade or three-body decay.")
    if reason := why_not_comparable(fit.method.analysis, fit.observed):
        raise _CannotCheck(reason)
    background = Contamination.of(_model_of(fit), fit.chain_minima()[0], fit_input)
    if background.scale is None and background.share > UNKNOWN_BACKGROUND_SHARE:
        raise _CannotCheck(
            f"over {UNKNOWN_BACKGROUND_SHARE:.0%} of the entries are background, and no dataset gives its MET."
        )
    distributions = distributions_of(fit_input, background)
    if not distributions.keys() >= {"met", "energy"}:
        raise _CannotCheck(f"it needs {FEWEST_CHECKED_EVENTS} effective events of signal.")
    kept = {name: item for name, item in distributions.items() if name not in without}
    return comparison_of(fit.method.correction, kept, background)


def _best_match(fit: Fit, comparison: Comparison) -> Match:
    """The best match among the fit's minima: both orders of the peaks, and a second solution, where it spans them."""
    first, *others = (_fitted_candidate(fit, minimum, has_jets=comparison.has_jets) for minimum in fit.chain_minima())
    match = roughly_matched(comparison, first)
    for other in others:
        with suppress(TooFewSelected):
            # Borrowed slopes are cheap, and show whether the other is worth slopes of its own.
            if roughly_matched(comparison, other, like=match).chi2() < match.chi2():
                match = min(match, roughly_matched(comparison, other), key=Match.chi2)
    return match


def _fitted_candidate(fit: Fit, minimum: Minimum, *, has_jets: bool) -> Candidate:
    """The assumed decay at a minimum's masses. Their errors count double, since the energies are moments too."""
    correction = fit.method.correction
    size = mass_space(fit.chain).size
    point = minimum.coordinates[0, :size]
    covariance = 4 * np.nan_to_num(minimum.covariance[0, :size, :size])
    uncorrected = has_jets and correction.detector is None
    biased = uncorrected or not _model_of(fit).kernels or isinstance(fit.chain.polarisation, tuple)
    if biased or np.diag(covariance).max() > _START_ERROR**2:
        return _loose_candidate(fit.chain, point, uncorrected=uncorrected)
    return Candidate(fit.chain, point, covariance + correction.accuracy**2 * np.eye(size))


def _loose_candidate(chain: Chain, point: Array, *, uncorrected: bool) -> Candidate:
    """Masses that are only a start, so that the moments set them. `uncorrected` ones come from jets as they are."""
    start = point.copy()
    if uncorrected:
        start[mass_space(chain).log_edge] += _USUAL_LOSS
    return Candidate(chain, start, _START_ERROR**2 * np.eye(len(point)))


def _rival(model: SpectrumModel, match: Match) -> Rival | None:
    """The other kind of decay. There is none for massive visible particles, which a three-body decay cannot have."""
    if any(model.chain.emitted_masses):
        return None
    comparison = match.comparison
    chain = _other_decay(model.chain)
    rival_model = ChainModel(model.settings, chain, model.spectrum, model.edges, model.total)
    start = _rival_start(rival_model, comparison)
    candidate = _loose_candidate(chain, start, uncorrected=comparison.has_jets)
    try:
        rival = roughly_matched(replace(comparison, events=EVENTS // 2), candidate, like=match)
        if rival.chi2() < match.chi2() + _CLOSE_RIVAL_CHI2:
            rival = roughly_matched(comparison, candidate, like=match, start=rival.next_point()).finished()
    except TooFewSelected:
        return None
    preferred = rival.chi2() < match.chi2() - RIVAL_PREFERRED_CHI2
    return Rival(decay="cascade" if chain.is_cascade else "three-body", chi2=rival.chi2(), preferred=preferred)


def _other_decay(chain: Chain) -> Chain:
    first, *_, last = chain.particles
    if chain.is_cascade:
        return chain.model_copy(update={"particles": (first, last), "bodies": 3, "polarisation": 0.0})
    return chain.model_copy(update={"particles": (first, "intermediate", last), "bodies": 2, "polarisation": 0.0})


def _rival_start(model: ChainModel, comparison: Comparison) -> Array:
    """The coordinates at which the rival decay best fits the signal's energies, near the end of its pair masses."""
    signal = {name: item.signal for name, item in comparison.moments.distributions.items()}
    energies = signal["energy"].rebinned(model.edges)
    energies = replace(energies, values=np.maximum(energies.values, 0))
    edge = signal.get("edge_mass", signal["energy"]).quantiles(np.array([0.99]))[0]
    measured = Measured([energies], [], KnownEdge(edge, _ROUGH_EDGE_ERROR * edge))
    orders = Orders.fitted(model, measured)
    start: Array = orders.first_best.coordinates[0, : model.space.size]
    # A decay that cannot give these energies runs off to a tiny edge and huge boosts.
    at = model.space.log_edge
    log_edge = np.log(edge[0])
    start[at] = np.clip(start[at], log_edge - _START_ERROR, log_edge + _START_ERROR)
    return start


def _record(evidence: Evidence, rival: Rival | None) -> HypothesisCheck:
    match = evidence.match
    moments = match.comparison.moments
    disagrees = evidence.p_value < DECAY_P_VALUE or bool(rival and rival.preferred)
    return HypothesisCheck(
        verdict="disagrees" if disagrees else "agrees",
        chi2=match.chi2(),
        ndf=match.ndf,
        p_value=evidence.p_value,
        shares={name: match.chi2() - match.chi2(moments.names != name) for name in moments.distributions},
        departures=evidence.departures,
        distributions=curves_of(match, from_controls=disagrees),
        rival=rival,
    )
