"""Measurements of the shipped samples whose results a release has stored, so that later ones can be held to them."""

from functools import cache
from pathlib import Path

import energypeak
from energypeak import Analysis
from energypeak._workflow.example import SAMPLES

STORED = Path(__file__).parent / "stored"
RELEASE = STORED / "format1_0c8e563"
NO_BACKGROUND = {"background.mode": "none"}
TOP_SETTINGS = STORED / "format1/analysis.toml"

# By name: the spectra, the analysis, its overrides, the signal dataset and the calibration's file.
FITS = {
    "gluino": ("partons", "gluino", {}, "spectrum2", None),
    "gluino without background": ("partons", "gluino", NO_BACKGROUND, "spectrum2", None),
    "gluino with lines": ("partons", "gluino", {}, "spectrum2", RELEASE / "calibration_cascade.json"),
    "gluino, nearly degenerate": ("partons", "gluino", {}, "spectrum1", None),
    "gluino-3body": ("partons", "gluino-3body", {}, "spectrum2", None),
    "gluino-3body without background": ("partons", "gluino-3body", NO_BACKGROUND, "spectrum2", None),
    "spectrum1": ("partons", "spectrum1", {}, "spectrum1", None),
    "spectrum1 without background": ("partons", "spectrum1", NO_BACKGROUND, "spectrum1", None),
    "spectrum1 with lines": ("partons", "spectrum1", {}, "spectrum1", RELEASE / "calibration_peaks.json"),
    "spectrum2": ("partons", "spectrum2", {}, "spectrum2", None),
    "spectrum2 without background": ("partons", "spectrum2", NO_BACKGROUND, "spectrum2", None),
    "gluino-jets": ("delphes", "gluino-jets", {}, None, None),
    "gluino-jets with a response": ("delphes", "gluino-jets", {}, None, RELEASE / "calibration_response.json"),
    "top": ("tops", TOP_SETTINGS, {}, "m170", None),
    "top without background": ("tops", TOP_SETTINGS, NO_BACKGROUND, "m170", None),
    "top with lines": ("tops", TOP_SETTINGS, {}, "m170", RELEASE / "calibration.json"),
}
TOYS = ("gluino", "spectrum2", "top with lines")


@cache
def spectra_of(name):
    if name == "partons":
        return energypeak.fill(SAMPLES / "fileset.json", "gluino")
    if name == "delphes":
        return energypeak.fill(SAMPLES / "delphes_events.root", "gluino-jets")
    return energypeak.Spectra.load(STORED / "format1/spectra.root")


def as_released(name):
    """The settings that name what was then the default. Stored lines must bring their own fit without them."""
    _, analysis, _, _, calibration = FITS[name]
    if calibration or analysis in ("spectrum1", "spectrum2"):
        return {}
    return {"fits.main.shape": "peak"} if analysis == TOP_SETTINGS else {"fits.main.boosts": "rigid"}


def run_case(function, name, settings=None, **options):
    spectra, analysis, overrides, signal, calibration = FITS[name]
    analysis = Analysis.load(analysis, overrides=overrides | (settings or {}))
    return function(spectra_of(spectra), analysis, signal=signal, calibration=calibration, **options)


def answer_of(result):
    """What a user would quote of a result."""
    quantities = {f"peak_{name}": peak for name, peak in result.peaks.items()} | result.masses
    return {
        "valid": result.valid,
        "quantities": {name: quantity.model_dump(mode="json") for name, quantity in quantities.items()},
        "verdict": result.hypothesis.verdict,
        "warnings": result.warnings,
    }


def summary_of(study):
    fields = {"determined", "mean", "spread", "mean_error", "pull_width"}
    return {name: quantity.model_dump(include=fields) for name, quantity in study.quantities.items()}
