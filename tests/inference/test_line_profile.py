"""Calibrated intervals, against Fieller's quadratic and against iminuit."""

import numpy as np
import pytest
from iminuit import Minuit
from released_cases import RELEASE
from toy_spectra import exact, fitted, mass_of, peak, top

from energypeak import Analysis, Calibration, fit
from energypeak._inference.corrections.line_fit import Point, fit_lines
from energypeak._physics.kinematics import observables_of
from energypeak._thresholds import CHI2_95

TRUE = np.array([65.8, 67.6, 69.4])
TOP = top(fitter="batched", fits__main__shape="peak")


def calibrated(error):
    points = [Point(np.array([true]), np.array([65.5 + 0.53 * (true - 67.6)]), np.array([[error**2]])) for true in TRUE]
    lines = fit_lines(points, ["peak_top"], coupled=1, settings=TOP.model_dump(mode="json"), inputs=[])
    return fit(exact(2e6 * peak(66.8)), TOP, calibration=lines), lines.lines["peak_top"]


def fieller(result, line, level):
    """The roots of (raw − offset − slope x)² = level × (its variance at x)."""
    raw = result.raw.peaks["top"]
    distance = raw.value - line.offset
    constant = distance**2 - level * (raw.error**2 + line.offset_error**2)
    roots = np.roots([line.slope**2 - level * line.slope_error**2, -2 * line.slope * distance, constant])
    return line.pivot + np.sort(roots)


def test_a_poorly_known_slope_gives_fiellers_lopsided_interval():
    result, line = calibrated(0.5)
    assert line.slope_error == pytest.approx(0.2, abs=0.01)
    for field, level in (("interval", 1), ("interval_95", CHI2_95)):
        ends = fieller(result, line, level)
        assert getattr(result.peaks["top"], field) == pytest.approx(ends, abs=0.05)
        assert getattr(result.masses["top"], field) == pytest.approx(mass_of(ends), abs=0.08)
    low, high = np.subtract(result.masses["top"].interval_95, result.masses["top"].value)
    assert high > -3 * low
    assert result.peaks["top"].error_parts["data"] == pytest.approx(
        result.raw.peaks["top"].error / line.slope, rel=0.01
    )


def test_a_slope_that_may_be_zero_leaves_the_end_open():
    result, line = calibrated(0.72)
    assert line.slope < 1.96 * line.slope_error
    for quantity in (result.peaks["top"], result.masses["top"]):
        assert quantity.interval_95[1] is None
        assert quantity.interval_95[0] < quantity.interval[0] < quantity.value < quantity.interval[1]
    assert result.peaks["top"].interval_95[0] == pytest.approx(fieller(result, line, CHI2_95)[1], abs=0.05)


def test_a_chains_masses_have_the_lines_profiled(shipped):
    lines = Calibration.load(RELEASE / "calibration_cascade.json")
    lines = lines.model_copy(update={"covariance": (4 * np.array(lines.covariance)).tolist()})
    found = fitted(shipped, Analysis.load("gluino"), "spectrum2", lines)
    pivot, offset = np.array([(line.pivot, line.offset) for line in lines.lines.values()]).T

    def chi2(heavy, middle, light):
        if not heavy > middle > light:
            return 1e9
        distance = np.array(observables_of(heavy, middle, light)) - pivot
        design = np.kron(np.eye(3), np.append(1, distance))
        covariance = found.raw.covariance[0] + lines.scatter + design @ lines.covariance @ design.T
        residual = found.raw.values[0] - offset - lines._slopes() @ distance
        return residual @ np.linalg.solve(covariance, residual)

    masses = found.masses(CHI2_95)
    minuit = Minuit(chi2, *masses.value[0])
    minuit.limits = [(0.7 * mass, 1.5 * mass) for mass in masses.value[0]]
    minuit.errors, minuit.strategy = (0.1, 0.1, 0.1), 2
    minuit.migrad().minos(cl=0.95)
    for at, arms in enumerate(minuit.merrors.values()):
        ours = [masses.low[0, at], masses.high[0, at]] - masses.value[0, at]
        assert ours == pytest.approx([arms.lower, arms.upper], rel=0.02)
