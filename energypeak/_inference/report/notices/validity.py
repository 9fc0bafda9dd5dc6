"""The notices that say why a result is not valid."""

from collections.abc import Iterator

from energypeak._inference.report.findings import Findings
from energypeak._results.notices import Notice, NoticeKind, Settings
from energypeak._results.result import Result, Signal
from energypeak._thresholds import FEWEST_ENTRIES

_LOOK = "Look at its figure, and check its window."

TOO_FEW_ENTRIES = NoticeKind(
    "too_few_entries",
    "{fit:Fit} has too few entries: {entries:.0f} effective, and it needs {needed}. Add events, or loosen the cuts.",
    public=("entries", "needed"),
)
NO_SIGNAL = NoticeKind(
    "no_signal",
    "{fit:Fit} finds no significant signal over the background: {significance:.1f}σ for a peak anywhere, and a mass "
    "needs {threshold:g}σ.{limit} Add events, or cut harder against the background.",
    public=("significance", "threshold", "limit", "entries_limit"),
)
NOT_CONVERGED = NoticeKind("not_converged", "{fit:Fit} did not converge to a minimum with errors. " + _LOOK)
BACKGROUND_NOT_CONVERGED = NoticeKind(
    "background_not_converged", "The background under {fit:fit} did not converge. Add events to its sample."
)
NO_PEAK = NoticeKind("no_peak", "{fit:Fit} found no peak: the {parameter:quantity} is at its limit. " + _LOOK)
RAN_AWAY = NoticeKind("ran_away", "{fit:Fit} found no peak: the energies have run to the end of their range. " + _LOOK)


def failures(result: Result, findings: Findings) -> Iterator[Notice]:
    settings = result.settings
    for name, record in result.fits.items():
        if record.effective_entries < FEWEST_ENTRIES:
            yield TOO_FEW_ENTRIES(settings, fit=name, entries=record.effective_entries, needed=FEWEST_ENTRIES)
        if record.signal and not record.signal.found:
            yield _no_signal(settings, name, record.signal)
            continue
        if not record.converged:
            yield NOT_CONVERGED(settings, fit=name)
        if record.background_fit and not record.background_fit.converged:
            yield BACKGROUND_NOT_CONVERGED(settings, fit=name)
        if findings.fit.minima[name].ran_away[0]:
            yield RAN_AWAY(settings, fit=name)
        for parameter in record.at_limit:
            if parameter in findings.fit.method.models[name].vital:
                yield NO_PEAK(settings, fit=name, parameter=parameter)


def _no_signal(settings: Settings, name: str, signal: Signal) -> Notice:
    entries = signal.entries_limit
    limit = "" if entries is None else f" Any peak has under {entries:.4g} entries in the window, at 95% CL."
    return NO_SIGNAL(
        settings,
        fit=name,
        significance=signal.significance,
        threshold=signal.threshold,
        limit=limit,
        entries_limit=entries,
    )
