"""Spectra → the expected counts that pseudo-experiments are drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.fits.method import Method
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import build_method
from energypeak._results.binned import Binned, is_companion
from energypeak._results.calibration import Calibration
from energypeak._results.spectra import Spectra
from energypeak._workflow.datasets import choose_from, fit_input_of, with_pairs


@dataclass(frozen=True)
class Parent:
    method: Method
    fit_input: FitInput
    dataset: str
    luminosity: float | None
    size: float  # its effective entries, in units of one pseudo-experiment


def parent_of(
    spectra: Spectra,
    analysis: Analysis,
    signal: str | None,
    lumi: float | None,
    background_scale: float,
    calibration: Calibration | None = None,
) -> Parent:
    choice = choose_from(spectra, signal)
    names = choice.simulated if signal else choice.fitted
    main = [name for name in names if name not in choice.backgrounds]
    fit_input = fit_input_of(spectra, names, choice.backgrounds, analysis, choice.signal)
    record = spectra.cutflow.datasets[main[0]]
    stated = spectra.cutflow.luminosity_of(main) or analysis.luminosity
    filled_at = (stated or (1.0 if record.xsec_fb else None)) if record.normalised else None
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

    def scaled(histograms: Mapping[str, Binned], by: float) -> dict[str, Binned]:
        return {key: histogram.scaled(by) for key, histogram in histograms.items()}

    total = scaled(with_pairs(spectra, main), factor)
    others = with_pairs(spectra, [name for name in names if name not in main])
    for key, part in scaled(others, factor * background_scale).items():
        total[key] = total[key] + part if key in total else part
    # The events of a pseudo-experiment have unit weights.
    expected = {
        key: replace(histogram, variances=histogram.values if is_companion(key) else np.abs(histogram.values))
        for key, histogram in total.items()
    }
    fit_input = replace(
        fit_input, observed=expected, background=scaled(fit_input.background, factor * background_scale)
    )
    method = build_method(fit_input, correction_for(analysis, calibration))
    size = float(total[spectrum].values.sum() / max(total[spectrum].variances.sum(), 1e-300))
    return Parent(method, fit_input, main[0], luminosity, size)
