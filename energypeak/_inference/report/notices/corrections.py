"""The notices of a correction that is missing, or that is used beyond its limits."""

import math
from collections.abc import Iterator

from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Corrected
from energypeak._inference.errors.kernel_shifts import kernel_trial
from energypeak._inference.report.findings import Findings
from energypeak._results.names import listed
from energypeak._results.notices import Notice, NoticeKind
from energypeak._results.result import Result

UNCALIBRATED = NoticeKind(
    "uncalibrated",
    "These values are uncalibrated. Real jets put a peak as much as a third low, and on partons too the cuts and the "
    "fitted shape can shift it by more than its error. Run `energypeak calibrate`, for jets with --response, and give "
    "its result as --calibration.",
)
UNCORRECTED_CUTS = NoticeKind(
    "uncorrected_cuts",
    "Nothing corrects for the hook's or the triggers' cuts ({cuts:labels}). One that depends on the visible particles' "
    "energies can move a peak by many errors. Run `energypeak calibrate` on simulation with the same cuts, or state "
    "them in [objects] and [cuts], which the acceptance can follow.",
)
UNCALIBRATED_PARTICLES = NoticeKind(
    "energy_scale_assumed",
    "These values are uncalibrated: the energies are taken as true, and {cuts}. A cut near a peak can shift it by more "
    "than its error. To correct for the cuts and the detector, run `energypeak calibrate` on simulated samples.",
    public=("cuts",),
)


def unknown_cuts(result: Result, findings: Findings) -> Iterator[Notice]:
    if findings.own_cuts and not findings.fit.method.correction.covers_detector:
        yield UNCORRECTED_CUTS(result.settings, cuts=list(findings.own_cuts))


def missing(result: Result, findings: Findings) -> Iterator[Notice]:
    fit = findings.fit
    folds_cuts = all(model.kernels for model in fit.method.models.values())
    are_partons = fit.edge.fit is not None and fit.edge.sharp[0]  # jets would blur the edge
    if fit.method.correction.covers_detector or (folds_cuts and are_partons):
        return
    if {"bjet", "jet"} & set(fit.chain.emitted):
        yield UNCALIBRATED(result.settings)
    elif not fit.chain.collision_energy:
        cuts = "only the stated cuts are folded in" if folds_cuts else _object_cuts_in_words(fit.method.analysis)
        yield UNCALIBRATED_PARTICLES(result.settings, cuts=cuts)


def _object_cuts_in_words(analysis: Analysis) -> str:
    words = []
    for kind in dict.fromkeys(analysis.chain.emitted):
        pt, eta = analysis._object_cuts(kind)
        words += [f"{kind} pT > {pt:g} GeV"] if pt else []
        words += [f"{kind} |η| < {eta:g}"] if math.isfinite(eta) else []
    return f"the cuts ({listed(words)}) are not corrected for" if words else "no cut is corrected for"


def limits(result: Result, findings: Findings) -> Iterator[Notice]:
    """Each correction words its own."""
    fit = findings.fit
    return fit.method.correction.notices(Corrected(fit.corrected.values[0], kernel_trial(fit)), result.settings)
