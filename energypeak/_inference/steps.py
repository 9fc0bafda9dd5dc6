"""The steps of a measurement that draw on several floors. `_workflow/fitting.py` puts all the steps in order."""

import numpy as np

from energypeak._inference.checks.second_solution import better_solution
from energypeak._inference.checks.significance import with_signal_tested
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.method import Method, method_for
from energypeak._inference.fits.registry import fit_spectra
from energypeak._inference.models.fit_input import FitInput
from energypeak._results.binned import Histograms


def build_method(fit_input: FitInput, correction: Correction) -> Method:
    """Decide from the sample how it is to be measured. Of a cascade's two solutions, the better one is taken."""
    analysis = correction.analysis
    settings = next(iter(analysis.fits.values()))
    if settings.solution or not settings.has_two_solutions(analysis.chain):
        return method_for(fit_input, correction, settings.solution)
    heavier = method_for(fit_input, correction, "heavier")
    lighter = method_for(fit_input, correction, "lighter")
    return better_solution(heavier, lighter, fit_input)


def measure_batch(method: Method, observed: Histograms, random: np.random.Generator | None = None) -> Fit:
    """Minimise, and test for a signal, with no zfit. With `random`, the rows are pseudo-experiments."""
    return with_signal_tested(fit_spectra(method, observed, random))[0]
