"""What a fit is given: histograms, and nothing about the true masses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from energypeak._results.binned import Binned


@dataclass(frozen=True)
class FitInput:
    """Each mapping is by histogram key, and holds the spectra's pairs too where they are known."""

    observed: Mapping[str, Binned]
    background: Mapping[str, Binned]  # the simulated background; empty if there is none
    signal: Mapping[str, Binned] = field(default_factory=dict)  # simulated; only its ratios between regions are used
    is_data: bool = False
