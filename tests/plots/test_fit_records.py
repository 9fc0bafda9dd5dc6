import numpy as np
import pytest

from energypeak import Analysis, fit


@pytest.fixture(scope="module")
def result(shipped):
    """Free boosts have constrained parameters, which the bins fix only in part, so that they cannot be counted."""
    analysis = Analysis.load("gluino", overrides={"fits.main.boosts": "rigid", "fitter": "batched"})
    return fit(shipped, analysis, signal="spectrum2")


def test_the_smooth_curves_hold_the_same_entries_as_the_bins(result):
    for curve in (result.fits["main"].curve, result.edge.curve):
        window = np.array(curve.edges[curve.first_fitted :][: len(curve.pulls) + 1])
        place = np.searchsorted(window, curve.smooth.energies) - 1
        assert len(place) >= 4 * len(curve.pulls)
        for name, contents in curve.components.items():
            mean = np.bincount(place, curve.smooth.components[name]) / np.bincount(place)
            assert mean * np.diff(window) == pytest.approx(contents, abs=0.005 * max(contents))


def test_the_band_has_as_many_degrees_of_freedom_as_the_fit(result):
    """In least squares, Σ (the fit's error / the bin's error)² is the number of parameters that the bins fix."""
    record = result.fits["main"]
    curve, smooth = record.curve, record.curve.smooth
    bins = slice(curve.first_fitted, curve.first_fitted + len(curve.pulls))
    edges = np.array(curve.edges)
    band = np.interp((edges[1:] + edges[:-1]) / 2, smooth.energies, smooth.error) * np.diff(edges)
    leverage = ((band[bins] / np.array(curve.errors)[bins]) ** 2).sum()
    assert leverage == pytest.approx(len(curve.pulls) - record.ndf, rel=0.2)
