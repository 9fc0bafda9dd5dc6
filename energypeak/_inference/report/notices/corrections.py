"""The notices of a correction that is missing, or that is used beyond its limits."""

from collections.abc import Iterator

from energypeak._inference.corrections.correction import Corrected
from energypeak._inference.errors.kernel_shifts import kernel_trial
from energypeak._inference.report.findings import Findings
from energypeak._results.notices import Notice, NoticeKind
from energypeak._results.result import Result

UNCALIBRATED = NoticeKind(
    "uncalibrated",
    "These values are uncalibrated. Real jets put a peak as much as a third low, and on partons too the cuts and the "
    "fitted shape can shift it by more than its error. Run `energypeak calibrate`, for jets with --response, and give "
    "its result as --calibration.",
)


def missing(result: Result, findings: Findings) -> Iterator[Notice]:
    fit = findings.fit
    folds_cuts = all(model.kernels for model in fit.method.models.values())
    are_partons = fit.edge.fit is not None and fit.edge.sharp[0]  # jets would blur the edge
    if not (fit.method.correction.covers_detector or (folds_cuts and are_partons)):
        yield UNCALIBRATED(result.settings)


def limits(result: Result, findings: Findings) -> Iterator[Notice]:
    """Each correction words its own."""
    fit = findings.fit
    return fit.method.correction.notices(Corrected(fit.corrected.values[0], kernel_trial(fit)), result.settings)
