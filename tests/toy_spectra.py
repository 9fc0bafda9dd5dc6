"""Histograms of known shapes, from SciPy's distributions, and a measurement of them that needs no zfit."""

import hist
import numpy as np
from scipy import stats

from energypeak import Analysis
from energypeak._inference.checks.significance import with_signal_tested
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.steps import build_method, measure_batch
from energypeak._workflow.chosen_data import choose_data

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


def method_of(fit_input, analysis, calibration=None):
    return build_method(fit_input, correction_for(analysis, calibration))


def fitted(given, analysis, signal=None, calibration=None):
    data = choose_data(given, analysis, signal, calibration)
    return measure_batch(method_of(data.fit_input, data.analysis, data.calibration), data.fit_input.observed)


def table_of(given, analysis):
    return fitted(given, analysis).quantities()


def significance_of(given, analysis):
    return with_signal_tested(fitted(given, analysis))[1]["main"]


def pulls(samples, analysis, truth=PEAK):
    """Of the peak, by the arm of its interval that faces the truth."""
    tables = [table_of(given, analysis) for given in samples]
    value, low, high = (
        np.array([getattr(table, field)[0, 0] for table in tables]) for field in ("value", "low", "high")
    )
    return (value - truth) / np.where(value > truth, value - low, high - value)
