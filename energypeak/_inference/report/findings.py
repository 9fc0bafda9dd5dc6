"""The findings are all that the steps of one measurement have found. The report reads them, and nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from energypeak._inference.checks.significance import Significance
from energypeak._inference.errors.budget import Budget
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.intervals import Intervals
from energypeak._inference.models.fit_input import FitInput
from energypeak._results.hypothesis import HypothesisCheck


@dataclass(frozen=True)
class Findings:
    fit_input: FitInput
    fit: Fit
    significances: Mapping[str, Significance]  # by the name of each model that has a background
    intervals: Intervals
    budget: Budget
    check: HypothesisCheck | None
    own_cuts: Sequence[str] = ()  # the user's triggers and hook's cuts, which no quick event can be put through

    @property
    def has_signal(self) -> bool:
        threshold = self.fit.method.analysis.background.min_significance
        return all(item.anywhere[0] >= threshold for item in self.significances.values())
