"""The list of all that can be noticed about a result."""

from collections.abc import Callable, Iterator

from energypeak._inference.report.findings import Findings
from energypeak._inference.report.notices import (
    backgrounds,
    corrections,
    decay,
    edge,
    errors,
    masses,
    quality,
    validity,
)
from energypeak._results.notices import Notice
from energypeak._results.result import Result

# A source reads the result, whose notices are still empty, and the findings behind it.
Source = Callable[[Result, Findings], Iterator[Notice]]

# The weightiest come first: why a fit failed, then what may bias its values, then what its errors leave out.
SOURCES: list[Source] = [
    validity.failures,
    corrections.unknown_cuts,
    decay.disagreement,
    backgrounds.missing,
    quality.biases,
    corrections.missing,
    masses.limits,
    edge.doubts,
    backgrounds.doubts,
    backgrounds.left_out,
    corrections.limits,
    errors.doubts,
    errors.systematic_doubts,
]

# Where there is no signal, the peaks are a fluctuation's, and only these have anything to say.
WITHOUT_SIGNAL: list[Source] = [validity.failures, backgrounds.missing, backgrounds.doubts]


def notices_of(result: Result, findings: Findings) -> list[Notice]:
    sources = SOURCES if findings.has_signal else WITHOUT_SIGNAL
    return [notice for source in sources for notice in source(result, findings)]
