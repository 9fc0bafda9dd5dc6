"""The notices of errors that are only approximate, or that leave something out."""

import itertools
import math
from collections.abc import Iterator

from energypeak._inference.report.findings import Findings
from energypeak._results.error_table import leading_keys, quantities_of, source_rows
from energypeak._results.notices import Notice, NoticeKind, Settings
from energypeak._results.result import Result
from energypeak._results.values import Mass
from energypeak._thresholds import (
    BARELY_LOCATED,
    BEYOND_CLOSURE_ENTRIES,
    FEW_ENTRIES,
    FEWEST_ENTRIES,
    FLAT_LIKELIHOOD_ERRORS,
    MINOR_SYSTEMATIC,
    NOISY_SHIFTS,
)

UNCONVERGED_INTERVAL = NoticeKind(
    "interval_not_converged",
    "An end of the interval could not be found for the {quantities:quantities}, so that interval may be too short. Go "
    "by pseudo-experiments, from `energypeak toys`.",
)
FEW = NoticeKind(
    "few_entries",
    "{fit:Fit} has few entries ({entries:.0f} effective), so its errors are approximate. Check them with "
    "`energypeak toys`.",
    public=("entries",),
)
UNVARIED_ACCEPTANCE = NoticeKind(
    "acceptance_unvaried",
    "With this many entries, what the acceptance assumes about the parents' production can move the masses by more "
    "than their errors. Set systematics.acceptance = true.",
)
AT_LIMIT = NoticeKind(
    "parameter_at_limit",
    "{fit:Fit} has a parameter at its limit ({parameters:quantities}), and the errors hold it there. The shape may not "
    "suit the spectrum: look at the figure, and try another window.",
)
LOOSE_PEAK = NoticeKind(
    "peak_barely_located",
    "The {particle:label} peak is barely located, and its error is only a rough guide. Go by its intervals.",
)
FLAT_PEAK = NoticeKind(
    "flat_likelihood",
    "On one side of the {particle:label} peak the likelihood is so flat that values over three errors away still fit. "
    "Go by the 95% intervals.",
)
OVERLAP = NoticeKind(
    "windows_overlap",
    "The windows of {fit:fit} and {other:fit} overlap, and the errors ignore the entries that they share. Part the "
    "windows.",
)
FAILED_VARIATIONS = NoticeKind(
    "variations_failed",
    "Under {sources:labels} the fit failed or lost its limit, so some systematic errors are unknown and in no limit. "
    "Simulate more events, or check those variations.",
)
NOISY_VARIATIONS = NoticeKind(
    "variations_noisy",
    "The systematic shifts are no larger than their own statistical noise, so their total says little about those "
    "sources. Measure them on more simulated events.",
)


def doubts(result: Result, findings: Findings) -> Iterator[Notice]:
    settings = result.settings
    method = findings.fit.method
    unconverged = findings.intervals.answer.unconverged
    if unconverged:
        yield UNCONVERGED_INTERVAL(settings, quantities=unconverged)
    unvaried = method.correction.assumes_production and not method.analysis.systematics.acceptance
    for name, record in result.fits.items():
        if FEWEST_ENTRIES <= record.effective_entries < FEW_ENTRIES:
            yield FEW(settings, fit=name, entries=record.effective_entries)
        if unvaried and record.effective_entries > BEYOND_CLOSURE_ENTRIES:
            yield UNVARIED_ACCEPTANCE(settings)
        if record.at_limit:
            yield AT_LIMIT(settings, fit=name, parameters=record.at_limit)
        for particle in method.models[name].settings.peaks if result.valid else ():
            yield from _of_peak(findings.intervals.raw.peaks[particle], particle, settings)
    for (name, one), (other_name, other) in itertools.combinations(method.models.items(), 2):
        overlap = max(one.edges[0], other.edges[0]) < min(one.edges[-1], other.edges[-1])
        if overlap and one.spectrum == other.spectrum:
            yield OVERLAP(settings, fit=name, other=other_name)


def _of_peak(peak: Mass, particle: str, settings: Settings) -> Iterator[Notice]:
    value = peak.value or 0.0
    error = peak.error or 0.0
    longer_arm = max(abs((end or value) - value) for end in peak.interval_95)
    if error > BARELY_LOCATED * value:
        yield LOOSE_PEAK(settings, particle=particle)
    elif longer_arm > FLAT_LIKELIHOOD_ERRORS * error:
        yield FLAT_PEAK(settings, particle=particle)


def systematic_doubts(result: Result, _: Findings | None = None) -> Iterator[Notice]:
    errors = result.systematics
    if errors is None:
        return
    quoted = [
        name
        for name, quantity in quantities_of(result).items()
        if name in errors.totals and (quantity.value is not None or any(getattr(quantity, "interval_95", ())))
    ]
    failed = [source for source, shifts in errors.sources.items() if any(shifts[key].error is None for key in quoted)]
    if failed:
        yield FAILED_VARIATIONS(result.settings, sources=failed)
    for name in leading_keys(result)[:1]:
        noise = math.hypot(*(row.entries[name].noise or 0 for row in source_rows(result, [name])))
        total = errors.totals[name]
        if noise > NOISY_SHIFTS * max(total.systematic or 0, MINOR_SYSTEMATIC * (total.statistical or 0)):
            yield NOISY_VARIATIONS(result.settings)
