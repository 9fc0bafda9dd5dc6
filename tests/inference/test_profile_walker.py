"""The profile walker, on likelihoods with known intervals; and every kind of interval against a brute-force scan."""

import numpy as np
import pytest
from toy_events import decay_events, write_tree
from toy_spectra import fitted

from energypeak import Analysis, fill, fit
from energypeak._inference.numerics import profile
from energypeak._inference.numerics.minimiser import minimise
from energypeak._inference.numerics.profile import Restarts, Valley, profile_interval
from energypeak._inference.numerics.reparametrisation import Reparametrisation, Span
from energypeak._physics import kinematics
from energypeak._thresholds import CHI2_95

LEVELS = (1.0, CHI2_95)
BOX = np.array([[-50.0, -50.0], [50.0, 50.0]])


def valley_of(residuals, start, limits=BOX, variance=0.01):
    """χ² is the sum of the squares of `residuals(x, y)`."""

    def objective(points, _):
        here = np.array(residuals(*points.T))
        slopes = np.array([np.array(residuals(*(points + step).T)) - here for step in 1e-7 * np.eye(2)]) / 1e-7
        return (
            (here**2).sum(axis=0) / 2,
            np.einsum("pkr,kr->rp", slopes, here),
            np.einsum("pkr,qkr->rpq", slopes, slopes),
        )

    point = np.array([start], dtype=float)
    floor = objective(point, None)[0]
    return Valley(objective, limits, np.zeros(1, dtype=int), point, variance * np.eye(2)[None], floor, np.ones(1))


def first(points):
    return points[:, :1], np.broadcast_to([[1.0, 0.0]], (len(points), 1, 2))


def ends(valley, level=4.0, **options):
    found = profile_interval(valley, first, level, **options)
    assert found.converged[0]
    return found.low[0], found.high[0]


@pytest.mark.parametrize("variance", [1e-8, 0.01, 1e4])
def test_a_curved_valley_whatever_the_first_guess_of_its_width(variance):
    valley = valley_of(lambda x, y: [np.expm1(3 * x) * 4, 30 * (y - x**2)], (0, 0), variance=variance)
    assert ends(valley) == pytest.approx(np.log([0.5, 1.5]) / 3, rel=0.005)


def test_a_plateau_just_below_the_level_is_crossed():
    valley = valley_of(lambda x, y: [1.95 * np.tanh(10 * x), np.maximum(np.abs(x) - 3, 0), y], (0, 0))
    assert ends(valley) == pytest.approx(np.array([-1, 1]) * (3 + np.sqrt(4 - 1.95**2)), rel=0.02)


def test_a_minimum_that_is_pressed_against_a_boundary():
    valley = valley_of(lambda x, y: [x + 300, y], (0, 0), np.array([[0.0, -50.0], [50.0, 50.0]]), variance=1)
    assert ends(valley) == pytest.approx((0, np.sqrt(300**2 + 4) - 300), rel=0.01, abs=1e-7)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.5, 50)], ids=["unannounced", "announced"])
def test_an_interval_ends_at_a_boundary(bounds):
    valley = valley_of(lambda x, y: [x, y], (0, 0), np.array([[-0.5, -50.0], [50.0, 50.0]]))
    assert ends(valley, bounds=bounds) == pytest.approx((-0.5, 2), rel=0.005)


def test_an_interval_ends_where_the_model_does():
    valley = valley_of(lambda x, y: [np.where(x < 1, x, np.nan), y], (0, 0))
    assert ends(valley) == pytest.approx((-2, 1), rel=0.03)


def test_restarts_find_a_second_valley_that_reaches_farther():
    def two_valleys(x, y):
        return [np.where(y < 0, x, x / 3), 5 * (y**2 - 1), np.where(y < 0, 0, 1.0)]

    valley = valley_of(two_valleys, (0, -1))
    assert ends(valley) == pytest.approx((-2, 2), rel=0.005)
    starts = np.array([[0.0, -2.0], [0.0, 2.0]])
    anywhere = Restarts(starts)
    assert ends(valley, restarts=anywhere) == pytest.approx(np.array([-3, 3]) * np.sqrt(3), rel=0.005)
    assert ends(valley, restarts=Restarts(starts, lambda points: points[:, 1] < 0)) == pytest.approx((-2, 2), rel=0.005)


def test_a_walk_that_stops_short_says_so(shipped, monkeypatch):
    analysis = Analysis.load("spectrum1", overrides={"fitter": "batched"})
    assert "interval_not_converged" not in {item.code for item in fit(shipped, analysis, signal="spectrum1").notices}
    monkeypatch.setattr(profile, "_MOST_PROBES", 1)
    (notice,) = (
        item for item in fit(shipped, analysis, signal="spectrum1").notices if item.code == "interval_not_converged"
    )
    assert {"peak_gluino", "gluino"} <= set(notice.values["quantities"])


def least_loss(objective, starts, limits, column, value, admissible=lambda points: True):
    """The least loss with one coordinate held at a value, from every start."""
    starts = np.where(np.arange(starts.shape[1]) == column, value, starts)
    found = minimise(objective, starts, limits, np.zeros(len(starts), dtype=int), fixed=(column,))
    return np.where(admissible(found.coordinates), found.loss, np.inf).min()


def assert_crossed(chi2_at, best, interval, level):
    """The scan is below the level a little inside each end, and above it a little outside."""
    for end in interval:
        margin = 0.02 * (end - best)
        assert chi2_at(end - margin) < level < chi2_at(end + margin), (end, level)


@pytest.mark.parametrize(("preset", "name"), [("spectrum2", "main"), ("spectrum1", "high")])
def test_the_intervals_of_independent_peaks(shipped, preset, name):
    found = fitted(shipped, Analysis.load(preset), signal=preset)
    minimum = found.minima[name]
    columns = [minimum.model.index[key] for key in found.method.models[name].vital]
    low, high = minimum.limits
    starts = np.random.default_rng(1).uniform(
        low, np.where(minimum.model.logarithmic, high, high / 15), (150, len(low))
    )
    for column, key in zip(columns, found.method.models[name].vital, strict=True):
        dispersion = (found.raw.errors[0, found.peak_names.index(key)] / minimum.error(key)[0]) ** 2

        def chi2_at(peak, column=column, dispersion=dispersion):
            def rising(points):
                return (np.diff(points[:, columns]) > 0).all(axis=1)

            loss = least_loss(minimum.likelihood, starts, minimum.limits, column, np.log(peak), rising)
            return 2 * (loss - minimum.loss[0]) / dispersion

        for level in LEVELS:
            interval = found.interval(key, level)
            assert_crossed(chi2_at, minimum.value(key)[0], (interval.low[0], interval.high[0]), level)


def in_peaks(log_first, log_second, splitting):
    first, second = np.exp(log_first), np.exp(log_second)
    return first, second, kinematics.ratio_at_splitting(first, second, splitting)


def in_masses(heavy, middle, light):
    return kinematics.peaks_and_ratio(heavy, middle, light**2)


def in_three_body_masses(heavy, light):
    return kinematics.rest_energy(heavy, light), heavy - light


@pytest.mark.parametrize(
    "masses",
    [(1000, 500, 350), (1400, 920, 330), (1500, 600, 1), (1000, 300)],
    ids=["plain", "peaks that meet", "at the massless boundary", "three-body"],
)
def test_the_intervals_of_a_whole_chain(tmp_path, masses):
    """The scan moves the peaks or the masses themselves, and knows nothing of their order."""
    is_cascade = len(masses) == 3
    analysis = Analysis.load("gluino" if is_cascade else "gluino-3body", overrides={"fits.main.acceptance": False})
    events = decay_events(masses, 10_000, seed=3, three_body=not is_cascade)
    found = fitted(fill(write_tree(tmp_path / "a.root", events), analysis), analysis)
    minimum = found.minima["main"]
    size = len(masses)
    random = np.random.default_rng(1)

    def check(values, spans, best, column, key, dispersion, scale=lambda end: end, spread=0.05):
        changed = Reparametrisation(values, spans)
        starts = np.tile(np.append(best, minimum.coordinates[0, size:]), (16, 1))
        starts[:, :size] *= random.normal(1, spread, (16, size))
        objective, limits = changed.objective(minimum.likelihood), changed.limits(minimum.model.limits)

        def chi2_at(value):
            return 2 * (least_loss(objective, starts, limits, column, value) - minimum.loss[0]) / dispersion

        for level in LEVELS:
            interval = found.interval(key, level)
            closed = [scale(end) for end in (interval.low[0], interval.high[0]) if np.isfinite(end)]
            assert closed
            assert_crossed(chi2_at, best[column], closed, level)

    best_masses = found.model.space.masses_at(minimum.coordinates)[0] + 1e-3
    for column, particle in enumerate(analysis.chain.particles):
        dispersion = found.profile_of(minimum).valley.dispersion[0]
        values = in_masses if is_cascade else in_three_body_masses
        check(values, (Span(0, 1e4),) * size, best_masses, column, particle, dispersion)
    for column, key in enumerate(found.peak_names if is_cascade else ()):
        dispersion = found.raw.covariance[0, column, column] / minimum.value_covariance[0, column, column]
        best = np.append(np.log(minimum.values[0, :2]), minimum.coordinates[0, 1])
        check(in_peaks, (Span(0, 10), Span(0, 10), Span(0.002, 1)), best, column, key, dispersion, np.log, 0.01)
