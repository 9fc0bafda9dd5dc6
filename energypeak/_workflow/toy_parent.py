"""A parent holds the expected counts from which pseudo-experiments are drawn. This module scales spectra to one."""

from dataclasses import dataclass, replace

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.fits.method import Method
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import build_method
from energypeak._results.binned import Binned, Histograms, is_companion
from energypeak._results.calibration import Calibration
from energypeak._results.cutflow import DEFAULT_LUMINOSITY, DatasetRecord
from energypeak._results.spectra import Spectra
from energypeak._workflow.datasets import choose_from, fit_input_of, with_pairs


@dataclass(frozen=True)
class Parent:
    """The expected histograms of one pseudo-experiment, and the method by which each is measured."""

    method: Method
    fit_input: FitInput
    dataset: str
    luminosity: float | None  # of one pseudo-experiment, in 1/fb
    size: float  # its effective entries, in units of one pseudo-experiment


def parent_of(
    spectra: Spectra,
    analysis: Analysis,
    signal: str | None,
    lumi: float | None,
    background_scale: float,
    calibration: Calibration | None = None,
) -> Parent:
    """The parent of pseudo-experiments of `lumi` inverse femtobarns, or else of the spectra's own size."""
    choice = choose_from(spectra, signal)
    names = choice.simulated if signal else choice.fitted
    main = [name for name in names if name not in choice.backgrounds]
    fit_input = fit_input_of(spectra, names, choice.backgrounds, analysis, choice.signal)
    record = spectra.cutflow.datasets[main[0]]
    stated = spectra.cutflow.luminosity_of(main) or analysis.luminosity
    filled_at = _luminosity_filled_at(record, stated)
    if lumi and not filled_at:
        remedy = "Set luminosity in the analysis" if record.normalised else "Add xsec to its metadata and fill again"
        raise InputError(f"--lumi: '{main[0]}' has no known luminosity. {remedy}, or leave --lumi out.")
    if background_scale != 1 and (record.role == "data" or not choice.backgrounds):
        raise InputError("--background-scale needs a simulated signal and background. Add them, or leave it out.")
    spectrum = analysis.chain.spectrum_of(analysis.chain.decaying[0])
    luminosity = lumi or (stated if record.normalised else None)
    if luminosity and filled_at:
        factor = luminosity / filled_at
    else:  # as many entries as the sample is worth
        whole = fit_input.observed.get(spectrum, next(iter(fit_input.observed.values())))
        factor = float(whole.values.sum() / whole.variances.sum()) if whole.variances.any() else 1.0
    background_factor = factor * background_scale

    others = with_pairs(spectra, [name for name in names if name not in main])
    total = added(scaled(with_pairs(spectra, main), factor), scaled(others, background_factor))
    background = scaled(fit_input.background, background_factor)
    fit_input = replace(fit_input, observed=with_unit_weights(total), background=background)
    method = build_method(fit_input, correction_for(analysis, calibration))
    size = float(total[spectrum].values.sum() / max(total[spectrum].variances.sum(), 1e-300))
    return Parent(method, fit_input, main[0], luminosity, size)


def _luminosity_filled_at(record: DatasetRecord, stated: float | None) -> float | None:
    """The luminosity in 1/fb to which a dataset's histograms are scaled, if that is known."""
    if not record.normalised:
        return None
    return stated or (DEFAULT_LUMINOSITY if record.xsec_fb else None)


def scaled(histograms: Histograms, factor: float) -> dict[str, Binned]:
    return {key: histogram.scaled(factor) for key, histogram in histograms.items()}


def added(first: Histograms, second: Histograms) -> dict[str, Binned]:
    """A histogram that only one of them has is taken as it is."""
    shared = {key: first[key] + second[key] for key in first if key in second}
    return {**first, **second, **shared}


def with_unit_weights(histograms: Histograms) -> dict[str, Binned]:
    """The events of a pseudo-experiment have unit weights, so a bin's variance is its content."""
    return {
        key: replace(histogram, variances=histogram.values if is_companion(key) else np.abs(histogram.values))
        for key, histogram in histograms.items()
    }
