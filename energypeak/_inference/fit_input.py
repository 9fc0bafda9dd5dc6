"""What a fit is given: histograms, and nothing about the true masses."""

from collections.abc import Mapping
from dataclasses import dataclass

from energypeak._results.binned import Binned


@dataclass(frozen=True)
class FitInput:
    observed: Mapping[str, Binned]  # by histogram key
    background: Mapping[str, Binned]  # the simulated background; empty if there is none
    # An event's entries come and go together, which makes a total less precise than its entries suggest.
    entries_per_event: float = 1.0
