"""Calibration and systematic errors, on events whose jets have lost a known share of their energy."""

import awkward as ak
import numpy as np
import pytest
from toy_events import decay_events, write_tree
from toy_spectra import drawn, entry, falling, mass_of, peak
from toy_spectra import top as massless_top

from energypeak import Analysis, Calibration, InputError, calibrate, fill, fit, measure, toys
from energypeak._inference.corrections.line_fit import Point, fit_lines
from energypeak._workflow import known_samples, line_calibration
from energypeak._workflow.datasets import with_pairs
from energypeak._workflow.inputs import as_spectra


def sample(folder, masses, events, seed):
    branches = decay_events(masses, events, seed)
    response = 0.88 * np.random.default_rng(seed).normal(1, 0.06, (events, len(branches["Jet"][0])))
    branches["Jet"] = ak.with_field(branches["Jet"], branches["Jet"].pt * ak.from_regular(response), "pt")
    return {"files": [write_tree(folder / f"{seed}.root", branches)], "metadata": {"masses": masses}}


@pytest.fixture(scope="module")
def top(tmp_path_factory):
    folder = tmp_path_factory.mktemp("top")
    fileset = {f"m{mass}": sample(folder, (mass, 80.37), 150_000, mass) for mass in (160, 170, 180, 190)}
    calibrate(fileset, "top", out=folder)
    return folder / "calibration.json", fill({"left out": sample(folder, (173.0, 80.37), 150_000, 1)}, "top")


def test_a_left_out_top_sample_closes(top):
    calibration, spectra = top
    result = fit(spectra, "top", calibration=calibration)
    mass, raw = result.masses["top"], result.raw.masses["top"]
    assert abs(mass.value - 173) < 3 * mass.error < 3
    assert abs(raw.value - 173) > 5 * raw.error
    assert not any("calibrat" in warning for warning in result.warnings)
    slope = Calibration.load(calibration).lines["peak_top"].slope
    assert result.peaks["top"].error > 1.05 * result.raw.peaks["top"].error / slope  # the calibration's own error
    parts = result.peaks["top"].error_parts
    assert parts["data"] == pytest.approx(result.raw.peaks["top"].error / slope, rel=1e-3)
    assert np.hypot(parts["data"], parts["calibration"]) == pytest.approx(result.peaks["top"].error)
    assert "(stat)" in mass._text().split("(calib)")[0]
    assert {path.name for path in calibration.parent.glob("*.png")} == {"calibration.png", "closure.png"}


def test_toys_carry_the_calibration(top):
    item = toys(top[1], "top", calibration=top[0], n=1000, workers=1).quantities["top"]
    assert (item.mean, item.pull_width) == (pytest.approx(173, abs=2), pytest.approx(1, abs=0.08))


def test_outside_its_range_and_with_other_settings(top, tmp_path):
    far = measure({"far": sample(tmp_path, (230.0, 80.37), 20_000, 2)}, "top", calibration=top[0])
    assert any("outside the calibration's range" in warning for warning in far.warnings)
    for key, value in (
        ("fits.main.window", [45, 150]),
        ("objects.jet_pt", 40),
        ("fits.main.shape", "log_gaussian"),
        ("input.scale_factors", ["genWeight"]),
        ("background.mode", "free"),
    ):
        with pytest.raises(InputError, match=f"other cuts or another fit.*{key}"):
            measure(tmp_path / "2.root", Analysis.load("top", overrides={key: value}), calibration=top[0])


def test_calibrating_from_stored_spectra_gives_the_same(top):
    assert calibrate(top[0].parent / "spectra.root", "top").lines == Calibration.load(top[0]).lines


def test_the_cascade_closes_after_calibration(tmp_path):
    points = [(800, 400, 250), (900, 500, 320), (1100, 500, 380), (1200, 600, 400)]
    calibration = calibrate({str(m): sample(tmp_path, m, 30_000, m[0]) for m in points}, "gluino-jets")
    result = measure(
        {"left out": sample(tmp_path, (1000, 500, 350), 30_000, 1)}, "gluino-jets", calibration=calibration
    )
    assert result.edge is None
    assert result.raw.peaks["gluino"].value == pytest.approx(0.88 * 375, rel=0.03)
    for name, mass in result.masses.items():
        assert abs(mass.value - result.true_masses[name]) < 3 * mass.error < 120
    assert all(point.left_out["peak_gluino"].error for point in calibration.points.values())


def test_the_calibrations_error_is_its_real_spread():
    random, true, pulls = np.random.default_rng(1), np.array([60.0, 64, 68, 72, 76]), []
    for _ in range(500):
        fitted = 20 + 0.6 * true + random.normal(0, 0.1, 5)
        points = [Point(np.array([t]), np.array([f]), np.array([[0.01]])) for t, f in zip(true, fitted, strict=True)]
        calibration = fit_lines(points, ["peak_top"], coupled=1, settings={}, inputs=[])
        value, variance = calibration._apply(
            np.array([[20 + 0.6 * 75 + random.normal(0, 0.05), np.nan]]), np.diag([0.0025, 0])[None]
        )
        pulls.append((value[0, 0] - 75) / np.sqrt(variance[0, 0, 0]))
    assert 0.8 < np.std(pulls) < 1.05  # a chance excess of scatter can only add to the error


@pytest.mark.parametrize("samples", [2, 7])
def test_peaks_that_feel_each_other(samples):
    """With enough samples the cross slopes are measured; with few, the error allows for them."""
    random, misses, pulls = np.random.default_rng(2), [], []
    for _ in range(300):
        slopes = 0.8 * np.eye(2) + random.normal(0, 0.3, (2, 2)) * [[0, 3], [1 / 3, 0]] / 2
        true = random.normal([375, 125], [50, 20], (samples + 1, 2))
        true[:2] = [300, 100], [450, 150]
        *fitted, measured = true @ slopes.T + random.normal(0, 0.5, true.shape)
        points = [Point(t, f, np.eye(2) / 4) for t, f in zip(true[:-1], fitted, strict=True)]
        calibration = fit_lines(points, ["one", "other"], coupled=2, settings={}, inputs=[])
        value, variance = calibration._apply(np.array([[*measured, np.nan]]), np.diag([0.25, 0.25, np.nan])[None])
        misses.append(value[0, :2] - true[-1])
        pulls.append(misses[-1] / np.sqrt(np.diag(variance[0])[:2]))
    assert (np.abs(pulls) < 1).mean() > 0.64
    assert (np.median(np.abs(misses)) < 1) == (samples == 7)


@pytest.mark.parametrize(
    ("masses", "message"),
    [
        ([(170, 80.37)], "at least two"),
        ([(170, 80.37), None], "true masses"),
        ([(170, 80.37)] * 2, "no slope"),
        ([(1720, 80.37)] * 2, "in GeV"),
    ],
)
def test_samples_that_cannot_calibrate(tmp_path, masses, message):
    fileset = {
        f"s{at}": sample(tmp_path, (170, 80.37), 5000, at) | {"metadata": {"masses": m}} for at, m in enumerate(masses)
    }
    with pytest.raises(InputError, match=message):
        calibrate(fileset, "top")


def test_systematic_errors_by_source(tmp_path, repository):
    systematics = {
        "jet_scale": 0.02,
        "jet_resolution": 0.005,
        "window": 0.1,
        "background": True,
        "acceptance": True,
    }
    result = measure(
        repository / "fileset.json",
        Analysis.load("gluino", overrides={"systematics": systematics, "background.shape": "exp_sqrt"}),
        signal="spectrum2",
        out=tmp_path,
    )
    sources = result.systematics.sources
    assert set(sources) == {
        "jet_scale",
        "jet_resolution",
        "window_low",
        "window_high",
        "background_yield",
        "background_shape",
        "acceptance",
    }
    assert sources["jet_scale"]["edge"].variations == pytest.approx({"up": 12.4, "down": -12.4}, abs=1)
    assert sources["jet_scale"]["peak_gluino"].error == pytest.approx(7.5, rel=0.3)
    assert 0 < sources["jet_scale"]["gluino"].noise < 0.3 * result.masses["gluino"].error
    total = np.linalg.norm([shifts["gluino"].error for shifts in sources.values()])
    assert result.masses["gluino"].systematic == result.systematics.totals["gluino"].systematic == pytest.approx(total)
    assert result.masses["gluino"].error == result.systematics.totals["gluino"].statistical
    assert (tmp_path / "systematics.pdf").exists()


def test_scatter_about_the_lines_is_in_the_calibrated_error():
    true = np.linspace(60, 80, 40)
    fitted = true + 0.5 * (-1) ** np.arange(40)
    points = [Point(np.array([t]), np.array([f]), np.array([[1e-4]])) for t, f in zip(true, fitted, strict=True)]
    calibration = fit_lines(points, ["peak_top"], coupled=1, settings={}, inputs=[])
    _, variance = calibration._apply(np.array([[70, np.nan]]), np.zeros((1, 2, 2)))
    assert np.sqrt(variance[0, 0, 0]) == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("mode", ["none", "auto"])
def test_one_background_sample_moves_all_points_together(mode):
    """Ignored by the fit, its noise does not average away. Fitted, most of its noise cancels."""
    random, analysis, lines = np.random.default_rng(1), massless_top(background__mode=mode), []
    for _ in range(30):
        given = {f"m{at}": entry(drawn(random, 2e4 * peak(at)), masses=[mass_of(at)]) for at in (60, 67, 74)}
        given["background"] = drawn(random, 3000 * falling(), 10)
        spectra = as_spectra(given, analysis)
        samples, _ = known_samples.fit_known_samples(spectra, ["background"], analysis, 1)
        points = line_calibration._points(samples, ["peak_top"], with_pairs(spectra, ["background"]))
        lines.append(
            fit_lines(list(points.values()), ["peak_top"], coupled=1, settings={}, inputs=[]).lines["peak_top"]
        )
    assert np.std([line.offset for line in lines]) == pytest.approx(
        np.median([line.offset_error for line in lines]), rel=0.3
    )


def test_a_measured_edge_is_calibrated_with_the_peaks(tmp_path):
    analysis = Analysis.load(
        "spectrum1", overrides={"fits.low": {"window": [45, 120], "tail": False}, "fits.high.tail": False}
    )
    points = [(1000, 930, 100), (1250, 1160, 100), (820, 765, 100)]

    def scaled(masses):
        events = decay_events(masses, 30_000, masses[0])
        events["Jet"] = ak.with_field(events["Jet"], 0.9 * events["Jet"].pt, "pt")
        return {"files": [write_tree(tmp_path / f"{masses[0]}.root", events)], "metadata": {"masses": masses}}

    spectra = fill({str(masses[0]): scaled(masses) for masses in points}, analysis)
    result = fit(spectra, analysis, signal="1000", calibration=calibrate(spectra, analysis))
    assert result.edge.calibrated
    assert (result.edge.value, result.raw.edge.value) == (pytest.approx(365.4, abs=1.5), pytest.approx(328.9, abs=1.5))
