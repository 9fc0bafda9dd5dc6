"""The notice of a sample that disagrees with the assumed decay."""

import math
from collections.abc import Iterator

from energypeak._inference.checks.decay.evidence import POLARISATION
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.report.findings import Findings
from energypeak._results.hypothesis import HypothesisCheck
from energypeak._results.notices import Notice, NoticeKind
from energypeak._results.result import Result
from energypeak._thresholds import DEPARTURE_HINT_SIGMAS

WRONG_DECAY = NoticeKind(
    "decay_disagrees",
    "MET and the jets' other distributions disagree with the assumed decay at the fitted masses, so the masses may be "
    "far off. Likely causes: {causes}.",
    public=("causes",),
)


def disagreement(result: Result, findings: Findings) -> Iterator[Notice]:
    check = result.hypothesis
    if check and check.verdict == "disagrees":
        yield WRONG_DECAY(result.settings, causes="; ".join(likely_causes(check, findings.fit.method.correction)))


def likely_causes(check: HypothesisCheck, correction: Correction) -> list[str]:
    """Those that the sample itself points to come first, the strongest leading."""
    evidence = _evidence_by_cause(check)
    causes = sorted(evidence, key=lambda cause: -evidence[cause])
    if check.rival and correction.analysis.chain.is_cascade:
        causes.append("massive visible particles (chain.visible_masses)")
    causes.append("a background that is not in the fit")
    causes.append("a detector unlike the response's" if correction.detector else "a detector that needs a response")
    if correction.analysis.input.prepare:
        causes.append("cuts in the hook, which the check does not know")
    return causes


def _evidence_by_cause(check: HypothesisCheck) -> dict[str, float]:
    """In standard deviations."""
    departures = dict(check.departures)
    polarisation = departures.pop(POLARISATION, None)
    evidence = {"a second way to decay": max([0.0, *departures.values()])}
    if polarisation is None:
        evidence["another matrix element (chain.matrix_element)"] = DEPARTURE_HINT_SIGMAS
    else:
        side = "lower" if polarisation < 0 else "higher"
        how = side if abs(polarisation) > DEPARTURE_HINT_SIGMAS else "different"
        evidence[f"a {how} polarisation (chain.polarisation)"] = abs(polarisation)
    if check.rival and check.rival.preferred:
        preset = "gluino" if check.rival.decay == "cascade" else "gluino-3body"
        evidence[f"a {check.rival.decay} decay, which fits better (see the preset {preset})"] = math.inf
    return evidence
