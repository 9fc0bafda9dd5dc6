"""Histograms of known shapes, from SciPy's distributions, and a measurement of them that needs no zfit."""

import hist
import numpy as np
from scipy import stats

from energypeak import Analysis
from energypeak._inference.steps import infer, quantities
from energypeak._workflow.datasets import choose_from, fit_input_of
from energypeak._workflow.inputs import as_spectra
from energypeak._workflow.planning import procedure_for

EDGES, PEAK = np.arange(0, 301.0), 67.5
CENTRES = EDGES[1:] - 0.5


def top(**overrides):
    """With a massless b, for which `peak` is the exact shape. A double underscore in a key stands for a dot."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return Analysis.load("top", overrides={"chain.visible_masses": [0]} | changes)


def mass_of(peak):
    return peak + np.hypot(peak, 80.37)


def _shares(density):
    return density / density.sum()


def peak(position=PEAK):
    return _shares(stats.geninvgauss(1, 3, scale=position).pdf(CENTRES))


def falling(slope=0.4):
    return _shares(np.exp(-slope * np.sqrt(CENTRES)) * (CENTRES > 30))


def turning_on():
    """Nothing like exp(−b √E)."""
    return _shares(stats.gamma(2, loc=30, scale=20).pdf(CENTRES))


def exact(expected, weight=1.0):
    """With the variances of entries of that weight."""
    histogram = hist.Hist.new.Var(EDGES).Weight()
    histogram[...] = np.column_stack([expected, weight * expected])
    return histogram


def drawn(random, expected, weight=1.0):
    return exact(weight * random.poisson(expected / weight), weight)


def entry(histograms, **metadata):
    return {"histograms": histograms if isinstance(histograms, dict) else {"energy": histograms}, "metadata": metadata}


def measured(given, analysis):
    """The measurement, and its table of quantities."""
    spectra = as_spectra(given, analysis)
    choice = choose_from(spectra, None)
    fit_input = fit_input_of(spectra, choice.fitted, choice.backgrounds, analysis, choice.signal)
    procedure = procedure_for(fit_input, analysis)
    measurement = infer(procedure, fit_input.observed)
    return measurement, quantities(procedure, measurement)


def pulls(samples, analysis, truth=PEAK):
    """Of the peak, by the arm of its interval that faces the truth."""
    tables = [measured(given, analysis)[1] for given in samples]
    value, low, high = (
        np.array([getattr(table, field)[0, 0] for table in tables]) for field in ("value", "low", "high")
    )
    return (value - truth) / np.where(value > truth, value - low, high - value)
