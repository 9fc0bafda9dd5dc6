"""A known sample is a simulated signal whose true masses are given. This module fits those of a calibration."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.uncertainties import Background
from energypeak._errors import InputError
from energypeak._inference.corrections.registry import correction_for_making_lines
from energypeak._inference.fits.fit import Fit
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import build_method, measure_batch
from energypeak._results.binned import Binned
from energypeak._results.spectra import Spectra
from energypeak._thresholds import CALIBRATION_PEAK_RATIO
from energypeak._workflow.datasets import fit_input_of, signal_processes, true_masses, true_quantities, with_pairs


@dataclass(frozen=True)
class KnownSample:
    """A signal of known masses, and its fit together with the backgrounds."""

    fit_input: FitInput
    fit: Fit
    signal: Mapping[str, Binned]  # the histograms of the signal alone
    masses: Mapping[str, float]  # GeV, by particle
    truth: Mapping[str, float]  # GeV, by the name of each observable and mass


def fit_known_samples(
    spectra: Spectra, backgrounds: list[str], analysis: Analysis, observables: int
) -> tuple[dict[str, KnownSample], list[str]]:
    """The samples in which the first `observables` were measured, by process; and a warning for each of the others."""
    if analysis.background.control and not backgrounds:  # the regions of a signal alone hold no background to fit
        analysis = analysis.model_copy(update={"background": Background(mode="none")})
    samples = {}
    warnings = []
    for name, datasets in signal_processes(spectra).items():
        masses = true_masses(spectra, datasets[0], analysis)
        if not masses:
            raise InputError(
                f'{name}: calibration needs its true masses. Give "masses" in its metadata, for '
                f"{', '.join(analysis.chain.particles)}; or, if that is not its decay, choose another analysis."
            )
        fit_input = fit_input_of(spectra, [*datasets, *backgrounds], backgrounds, analysis)
        method = build_method(fit_input, correction_for_making_lines(analysis))
        fit = measure_batch(method, fit_input.observed)
        truth = true_quantities(masses, analysis)
        sample = KnownSample(fit_input, fit, with_pairs(spectra, datasets), masses, truth)
        reason = _why_unusable(sample, observables)
        if reason:
            warnings.append(f"'{name}' is left out, because {reason}.")
        else:
            samples[name] = sample
    if len(samples) < 2:
        sentences = ["A calibration needs at least two signal datasets of different masses.", *warnings, "Add more."]
        raise InputError(" ".join(sentences))
    return samples, warnings


def _why_unusable(sample: KnownSample, observables: int) -> str | None:
    """Why this sample cannot be a point of the lines, if it cannot."""
    fit = sample.fit
    if not (fit.ok[0] and np.isfinite(fit.raw.values[0, :observables]).all()):
        return "its fit failed, or found no signal or no edge"
    fitted = fit.raw.values[0, :-1]
    true = np.array([sample.truth[name] for name in fit.peak_names])
    chain_minima = fit.chain_minima()
    if chain_minima and fitted.argmax() != true.argmax():
        return "its fit took the peaks in the wrong order"
    if np.abs(np.log(fitted / true)).max() > np.log(CALIBRATION_PEAK_RATIO):
        return "its fitted peaks are nowhere near the true ones (are its masses in GeV?)"
    if chain_minima and chain_minima[0].at_limit[0, :observables].any():
        return "its fit rests on a physical boundary"
    return None
