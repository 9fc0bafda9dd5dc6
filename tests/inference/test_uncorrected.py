"""What is not corrected for, or not described, is said first."""

import awkward as ak
import numpy as np
import pytest
from toy_events import decay_events, write_tree
from toy_spectra import drawn, peak, top

from energypeak import Analysis, InputError, fit, measure

QUICK = {"fitter": "batched", "hypothesis.check": False, "input.leptons": []}


def hard_jets(events, shift):
    return {"cuts": {"hard jets": ak.all(events.Jet.pt > 70, axis=1), "idle": events.MET.pt >= 0}}


def test_a_hooks_cuts_are_the_first_warning(tmp_path):
    path = write_tree(tmp_path / "a.root", decay_events((1000, 500, 350), 6000, seed=1))
    result = measure(path, Analysis.load("gluino", overrides=QUICK | {"input.prepare": hard_jets}))
    assert (result.notices[0].code, result.notices[0].values) == ("uncorrected_cuts", {"cuts": ["hard jets"]})
    assert "calibrate" in result.warnings[0]


def test_a_poor_fit_is_marked_beside_its_numbers():
    def marked_lines(shape):
        result = fit(drawn(np.random.default_rng(1), 3e4 * shape), top(fitter="batched"))
        return [line.split()[0] for line in str(result).splitlines() if "POOR FIT" in line and "±" in line]

    assert marked_lines(peak() * (1 + 0.2 * np.sin(np.arange(300) / 3))) == ["top", "top"]
    assert marked_lines(peak()) == []


def test_a_seen_tau_needs_a_calibration():
    histograms = {"data": {"histograms": {"tau_energy": drawn(np.random.default_rng(1), 5e3 * peak())}}}
    with pytest.raises(InputError, match="tau's neutrinos"):
        fit(histograms, top(fitter="batched", chain__visible=["tau"]))
    result = fit(histograms, top(fitter="batched", chain__visible=["tau"], input__level="generator"))
    assert any("tau pT > 20 GeV and tau |η| < 2.5" in warning for warning in result.warnings)


def test_the_terminal_gets_a_short_answer(run, shipped, tmp_path):
    words = ["fit", shipped, "--analysis", "spectrum2", "--signal", "spectrum2", "--set", "fitter=batched"]
    brief, whole = (run(*words, "--out", tmp_path, *flags)[1] for flags in ([], ["--verbose"]))
    assert len(brief.splitlines()) <= 26 < 40 < len(whole.splitlines())
    assert brief.partition("Warnings")[0] == whole.partition("This assumes")[0]
    assert "one peak has only" in brief
    assert "report.html" in brief
