"""Forecasts, against pseudo-experiments on events that share no code with them."""

import hist
import numpy as np
import pytest
from collider_events import lepton_energies, spectrum
from toy_events import decay_events, write_tree

import energypeak
from energypeak import Analysis, Forecast, InputError

ONE_LEPTON = Analysis(
    luminosity=100,
    chain={"particles": ["parent", "unseen"], "visible": ["lepton"], "known": {"unseen": 100}},
    objects={"lepton_pt": 20, "lepton_eta": 1.5},
    cuts={"leptons": 2},
    fits={"main": {"peaks": ["parent"]}},
    fitter="batched",
)
KINETIC = 0.4
MEAN_BOOST = (1 + KINETIC) * np.exp(0.5**2 / 2)  # the toy pairs have a rapidity of 0 ± 0.5


def falling(entries):
    edges = np.arange(0, 2001, 2.0)
    background = hist.Hist(hist.axis.Variable(edges), storage=hist.storage.Weight())
    values = entries * -np.diff(np.exp(-edges / 150))
    background[...] = np.column_stack([values, values / 1000])
    return background


def test_its_rate_and_error_are_those_of_pseudo_experiments(tmp_path):
    events = decay_events((400, 100), 60_000, 1, visible=["lepton"], kinetic=KINETIC)
    fileset = {"signal": {"files": [write_tree(tmp_path / "a.root", events)], "metadata": {"xsec_fb": 50}}}
    spectra = energypeak.fill(fileset, ONE_LEPTON)
    study = energypeak.toys(spectra, ONE_LEPTON, n=40, workers=1)
    (point,) = energypeak.forecast(ONE_LEPTON, [400], xsec_fb=50, mean_boost=MEAN_BOOST).points
    assert point.outcome == "measured"
    assert point.events == pytest.approx(spectra.cutflow.datasets["signal"].cuts[-1].weighted, rel=0.1)
    assert point.quantities["parent"].error == pytest.approx(study.quantities["parent"].mean_error, rel=0.2)


def test_a_cascade_has_the_rate_and_the_errors_of_pythias(shipped):
    analysis = Analysis.load("gluino", overrides={"fitter": "batched"})
    record = energypeak.Spectra.load(shipped).cutflow.datasets["spectrum2"]
    study = energypeak.toys(shipped, analysis, signal="spectrum2", n=8, workers=1)
    (point,) = energypeak.forecast(analysis, record.masses, xsec_fb=record.xsec_fb, background=shipped).points
    assert point.events == pytest.approx(record.cuts[-1].weighted, rel=0.15)
    for name in ("peak_gluino", "peak_sbottom", "gluino"):
        assert point.quantities[name].error == pytest.approx(study.quantities[name].mean_error, rel=0.2)


def test_at_a_lepton_collider_it_gives_the_errors_of_a_fit():
    analysis = Analysis.load("sleptons", overrides={"fitter": "batched"})
    result = energypeak.fit(spectrum(lepton_energies(140, 95, 10_000, 1, resolution=0.001)), analysis)
    (point,) = energypeak.forecast(analysis, [140, 95], xsec_fb=20, lumi=500).points
    for name, mass in result.masses.items():
        assert point.quantities[name].error == pytest.approx(mass.error, rel=0.35)  # one sample's errors vary by 15%


def test_a_background_widens_the_error_and_can_hide_the_signal():
    def point(background):
        return energypeak.forecast(ONE_LEPTON, [400], xsec_fb=10, background=background).points[0]

    assert point(falling(5000)).quantities["parent"].error > 1.3 * point(None).quantities["parent"].error
    assert point(falling(1e8)).outcome == "nothing"


def test_the_command_scans_a_grid(run, tmp_path):
    masses = ("--masses", "200:400:200", "0,300", "--xsec-fb", 100, 10)
    status, text, _ = run("forecast", "--analysis", "photon", *masses, "--lumi", 0.01, 50, "--out", tmp_path)
    forecast = Forecast.load(tmp_path / "forecast.json")
    found = {(*point.masses.values(), point.xsec_fb, point.luminosity): point for point in forecast.points}
    assert status == 0
    assert list(found) == [
        (*point, lumi) for point in [(200, 0, 100), (400, 0, 10), (400, 300, 10)] for lumi in (0.01, 50)
    ]
    assert [point.outcome for point in forecast.points] == ["nothing", "measured"] * 3
    # The grid's own mass of the gravitino is the one that is taken as known.
    assert found[400, 300, 10, 50].quantities["neutralino"].value == pytest.approx(400, abs=3)
    assert forecast.notices[0].values == {"count": 1}
    assert "no measurement" in text
    assert "strong force at 14 TeV" in text
    assert (tmp_path / "forecast_neutralino.png").exists()


def test_a_cut_near_the_peak_is_said_to_bias_it_unless_it_is_folded_in():
    folded = Analysis.load("photon", overrides={"visible.photon.pt": 60})
    assert not energypeak.forecast(folded, [300], xsec_fb=100, lumi=300).notices
    analysis = Analysis.load(folded, overrides={"fits.main.acceptance": False})
    (notice,) = energypeak.forecast(analysis, [300], xsec_fb=100, lumi=300).notices
    assert notice.code == "forecast_biased"
    assert notice.values["bias"] > 0


def test_a_response_loses_events_and_widens_the_errors(repository):
    calibration = repository / "tests/stored/format1_0c8e563/calibration_response.json"
    options = {"masses": [1000, 500, 350], "xsec_fb": 188.6}
    (point,) = energypeak.forecast("gluino-jets", **options, calibration=calibration).points
    # Delphes keeps 7614 of 60,000 such events.
    assert point.events == pytest.approx(300 * 188.6 * 7614 / 60_000, rel=0.25)
    assert point.quantities["peak_gluino"].value == pytest.approx(375, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"masses": [400, 100, 50]}, "for each of parent, unseen"),
        ({"masses": {"parnet": 400}}, "no particle 'parnet'"),
        ({"masses": {"unseen": 10}}, "that of parent is missing"),
        ({"masses": [90]}, "none of these"),
        ({"masses": [float("nan")]}, "nan is not possible"),
        ({"masses": "400"}, "give a number"),
        ({"xsec_fb": [1, 2]}, "2 rates for 1 masses"),
        ({"xsec_fb": 0}, "above zero"),
        ({"lumi": []}, "give a number"),
        ({"mean_boost": 0.5}, "from 1.01 to 6"),
        ({"analysis": "photon"}, "has no luminosity"),
        ({"analysis": "sleptons", "masses": [140, 95], "lumi": 1, "mean_boost": 2}, "sets the boosts already"),
        ({"analysis": "sleptons", "masses": [260, 95], "lumi": 1}, "below half"),
        ({"analysis": "photon", "lumi": 1, "background": falling(10)}, "luminosity that it stands for"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        energypeak.forecast(**{"analysis": ONE_LEPTON, "masses": [400], "xsec_fb": 1} | changes)
