"""The check of the assumed decay, on decays and a detector that share no code with it."""

import numpy as np
import pytest
import random_problems
from toy_detector import detector_file
from toy_events import background_events, decay_events, joined, write_tree
from toy_spectra import method_of

from energypeak import Analysis, Result, Spectra, calibrate, fill, measure
from energypeak._inference.checks.decay.check import check_decay
from energypeak._inference.report.notices.decay import likely_causes
from energypeak._inference.steps import measure_batch
from energypeak._workflow.datasets import choose_from, fit_input_of

MASSES, ENDS, EVENTS = (1300, 620, 440), (1300, 440), 10_000


def checked(spectra, analysis, calibration=None):
    """The check, and the warning that it would give."""
    choice = choose_from(spectra, None)
    fit_input = fit_input_of(spectra, choice.fitted, choice.backgrounds, analysis)
    method = method_of(fit_input, analysis, calibration)
    check = check_decay(measure_batch(method, fit_input.observed), fit_input)
    return check, "Likely causes: " + "; ".join(likely_causes(check, method.correction))


@pytest.fixture
def check(tmp_path):
    def check(events, preset="gluino", **overrides):
        analysis = Analysis.load(preset, overrides={key.replace("__", "."): value for key, value in overrides.items()})
        return checked(fill(write_tree(tmp_path / "events.root", events), analysis), analysis)

    return check


def mean(curve, contents):
    return np.average(np.add(curve.edges[1:], curve.edges[:-1]) / 2, weights=contents)


def test_a_right_sample_agrees_and_its_met_is_predicted(check):
    found, _ = check(decay_events(MASSES, EVENTS, 1))
    assert (found.verdict, found.rival.decay, found.rival.preferred) == ("agrees", "three-body", False)
    assert found.rival.chi2 > found.chi2 + 100
    met = found.distributions["met"]
    assert mean(met, met.components["Expected"]) == pytest.approx(mean(met, met.values), rel=0.015)
    assert 0.4 < np.std(met.pulls) < 1.5


@pytest.mark.parametrize(
    "problem",
    [("tuning", 2), ("tuning", 3), ("tuning", 4), ("unseen", 1), ("last", 4)],
    ids=["forward", "resonance", "mixture", "recoil", "half recoil"],
)
def test_a_right_decay_agrees_whatever_its_production(tmp_path, problem):
    path = random_problems.cascade(*problem).write(tmp_path / "events.root")
    assert checked(fill(path, "gluino"), Analysis.load("gluino"))[0].verdict == "agrees"


def test_a_polarised_sample_is_flagged_until_its_polarisation_is_allowed_for(check):
    events = decay_events(MASSES, EVENTS, 2, polarisation=-0.5)
    found, warning = check(events)
    assert found.verdict == "disagrees"
    assert "Likely causes: a lower polarisation" in warning
    met = found.distributions["met"]
    assert mean(met, met.values) > 1.05 * mean(met, met.components["Expected"])
    assert check(events, chain__polarisation=-0.5)[0].verdict == "agrees"
    assert check(events, chain__polarisation=[-0.6, 0.0])[0].verdict == "agrees"


def test_a_second_way_to_decay_is_flagged(check):
    found, _ = check(joined(decay_events(MASSES, 7500, 3), decay_events((1300, 900, 440), 2500, 4)))
    assert (found.verdict, found.rival.preferred) == ("disagrees", False)
    assert found.departures["heavier_intermediate"] > 3


def test_each_kind_of_decay_is_preferred_when_it_is_the_true_one(check):
    three_body = decay_events(ENDS, EVENTS, 5, three_body=True)
    found, warning = check(three_body)
    assert (found.verdict, found.rival.preferred) == ("disagrees", True)
    assert "Likely causes: a three-body decay" in warning
    assert check(three_body, "gluino-3body")[0].verdict == "agrees"
    found, warning = check(decay_events(MASSES, EVENTS, 5), "gluino-3body")
    assert (found.verdict, found.rival.decay, found.rival.preferred) == ("disagrees", "cascade", True)


def test_slow_parents_and_a_small_gap_agree_and_have_a_rival(check):
    for events in (decay_events(MASSES, 20_000, 1, kinetic=0.04), decay_events((1000, 930, 100), 4000, 1)):
        found, _ = check(events)
        assert (found.verdict, found.rival.preferred) == ("agrees", False)


def test_massive_visible_particles_agree_and_have_no_rival(check):
    found, _ = check(decay_events(MASSES, EVENTS, 6, visible_masses=[125, 91]), chain__visible_masses=[125, 91])
    assert (found.verdict, found.rival) == ("agrees", None)


def test_a_smeared_met_is_allowed_for_and_a_wrong_one_is_not(check):
    events, random = decay_events(MASSES, EVENTS, 7), np.random.default_rng(7)
    met = events["MET_pt"] * np.exp(1j * events["MET_phi"])
    smeared = met + [1, 1j] @ random.normal(0, 40, (2, EVENTS))
    assert check(events | {"MET_pt": np.abs(smeared), "MET_phi": np.angle(smeared)})[0].verdict == "agrees"
    assert check(events | {"MET_pt": 1.4 * np.abs(met)})[0].verdict == "disagrees"


def test_a_detector_with_its_response_agrees(tmp_path):
    analysis = Analysis.load("gluino-jets")
    response = calibrate(
        detector_file(tmp_path / "reference.root", (1000, 500, 350), 15_000, 1), analysis, response=True
    )
    spectra = fill(detector_file(tmp_path / "events.root", (1150, 560, 400), 10_000, 2), analysis)
    assert checked(spectra, analysis, response)[0].verdict == "agrees"


def test_a_simulated_background_is_subtracted_and_an_unknown_one_is_not_passed(tmp_path):
    files = {
        "signal": (decay_events(MASSES, EVENTS, 8), 100),
        "background": (background_events(30_000, 9), 300),
    }
    fileset = {
        role: {"files": [write_tree(tmp_path / f"{role}.root", events)], "metadata": {"role": role, "xsec_fb": xsec}}
        for role, (events, xsec) in files.items()
    }
    spectra = fill(fileset, analysis := Analysis.load("gluino"))
    found, _ = checked(spectra, analysis)
    parts = found.distributions["met"].components
    assert found.verdict == "agrees"
    assert sum(parts["Background"]) > 0.15 * sum(parts["Expected"])
    assert checked(spectra, Analysis.load("gluino", overrides={"background.mode": "none"}))[0].verdict == "disagrees"
    together = fill([entry["files"][0] for entry in fileset.values()], analysis)
    found, _ = checked(together, Analysis.load("gluino", overrides={"background.mode": "free"}))
    assert (found.verdict, "no dataset gives its MET" in found.reason) == ("not run", True)


@pytest.mark.parametrize(
    ("preset", "overrides", "reason"),
    [
        ("gluino", {"hypothesis__check": False}, "hypothesis.check"),
        ("spectrum2", {}, "whole cascade"),
        ("gluino", {"cuts__bjets": {"min": 3}}, "cuts.bjets"),
    ],
)
def test_it_says_why_it_was_not_run(check, preset, overrides, reason):
    found, _ = check(decay_events((1000, 500, 350), 1000, 10), preset, **overrides)
    assert (found.verdict, found.distributions) == ("not run", {})
    assert reason in found.reason


def test_spectra_without_its_histograms_say_so(tmp_path):
    spectra = fill(write_tree(tmp_path / "events.root", decay_events(MASSES, 1000, 11)), "gluino")
    kept = {name: {key: item[key] for key in item if key != "recoil"} for name, item in spectra.histograms.items()}
    assert "no 'recoil' histogram" in checked(Spectra(kept, spectra.cutflow), Analysis.load("gluino"))[0].reason


def test_a_fit_warns_and_stores_the_check_and_its_masses_owe_it_nothing(tmp_path):
    path = write_tree(tmp_path / "events.root", decay_events(MASSES, EVENTS, 12, polarisation=-0.5))
    result = measure(path, "gluino")
    assert "disagree with the assumed decay" in result.warnings[0]
    assert Result.model_validate_json(result.model_dump_json()).hypothesis == result.hypothesis
    unchecked = measure(path, Analysis.load("gluino", overrides={"hypothesis.check": False}))
    assert (unchecked.masses, unchecked.warnings) == (result.masses, result.warnings[1:])
