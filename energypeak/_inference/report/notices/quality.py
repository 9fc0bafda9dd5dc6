"""The notices of a fit whose shape does not suit its spectrum, so that its values may be biased."""

from collections.abc import Iterator

from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.report.findings import Findings
from energypeak._results.notices import Notice, NoticeKind
from energypeak._results.result import Result
from energypeak._thresholds import POOR_FIT_P_VALUE, UNEQUAL_YIELDS

POOR_FIT = NoticeKind(
    "poor_fit",
    "{fit:Fit} is a poor fit (χ²/ndf = {chi2:.0f}/{ndf}): values may be biased beyond their errors. Look at its "
    "figure, and check the background and the window.",
    public=("chi2", "ndf"),
)
LOPSIDED_YIELDS = NoticeKind(
    "unequal_yields",
    "In {fit:fit} one peak has only {share:.0%} of the entries, although every decay gives as many. The peaks may be "
    "far off, whatever their errors. Fit a cascade.",
)
OUTSIDE_WINDOW = NoticeKind(
    "peak_outside_window",
    "The {particle:label} peak lies outside its window, so it rests on the shape of a tail, and may not be there at "
    "all. Move the window, or lower the cuts.",
)


def biases(result: Result, findings: Findings) -> Iterator[Notice]:
    for name, model in findings.fit.method.models.items():
        record = result.fits[name]
        if record.p_value is not None and record.p_value < POOR_FIT_P_VALUE:
            yield POOR_FIT(result.settings, fit=name, chi2=record.chi2, ndf=record.ndf)
        if result.valid:
            yield from _of_peaks(result, findings, name, model)


def _of_peaks(result: Result, findings: Findings, name: str, model: SpectrumModel) -> Iterator[Notice]:
    record = result.fits[name]
    yields = [record.parameters[parameter].value or 0.0 for parameter in model.yields]
    if min(yields) < UNEQUAL_YIELDS * max(yields):
        yield LOPSIDED_YIELDS(result.settings, fit=name, share=min(yields) / sum(yields))
    if model.settings.tail:  # such a fit is made for a peak near the end of its window
        return
    low, high = record.window
    for particle in model.settings.peaks:
        if not low < (findings.intervals.raw.peaks[particle].value or 0) < high:
            yield OUTSIDE_WINDOW(result.settings, particle=particle)
