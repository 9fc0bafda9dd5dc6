"""A fit's input is histograms. It holds nothing about the true masses."""

from dataclasses import dataclass, field

from energypeak._results.binned import Histograms


@dataclass(frozen=True)
class FitInput:
    observed: Histograms
    background: Histograms  # the simulated background; empty if there is none
    signal: Histograms = field(default_factory=dict)  # simulated; only its ratios between regions are used
    is_data: bool = False
