"""Histograms of the cut variables, of MET and of the hook's columns."""

import itertools
import math

import awkward as ak
import hist
import numpy as np
import pytest
from event_loop import Particle, distance
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, Spectra, fill
from energypeak._results.controls import edges_for_any_column, readable_edges
from energypeak.processors import EnergyPeakProcessor


def assert_holds(histogram, entries):
    values, weights = np.array(entries).T
    edges = [-np.inf, *histogram.axes[0].edges, np.inf]
    np.testing.assert_allclose(histogram.values(flow=True), np.histogram(values, edges, weights=weights)[0], atol=1e-9)
    np.testing.assert_allclose(
        histogram.variances(flow=True), np.histogram(values, edges, weights=weights**2)[0], atol=1e-9
    )


def prepare(events, shift):
    hardest = ak.max(events.Muon.pt, axis=1)
    return {"columns": {"muon pT / GeV": hardest, "score": events.Jet.btag - 0.3, "jets": ak.num(events.Jet)}}


def test_controls_agree_with_a_loop_and_survive_storage(tmp_path):
    branches = crowded_events(800, seed=41)
    settings = {
        "input.prepare": prepare,
        "cuts": {"bjets": {"min": 2}, "delta_r": 0.3, "delta_phi": 0.1, "light_jets": {"max": 3}},
        "controls": {"jets": {"bins": 4, "range": [3.5, 7.5], "label": "All jets"}, "typo": {"range": [0, 1]}},
        "systematics.jet_scale": 0.1,
    }
    analysis = Analysis.load("top", overrides=settings)
    spectra = fill(write_tree(tmp_path / "a.root", branches), analysis, chunk_size=333, out=tmp_path)
    entries = {}
    for event in ak.zip(branches, depth_limit=1).to_list():
        seen = [jet for jet in event["Jet"] if jet["pt"] > 30 and abs(jet["eta"]) < 2.4]
        b = [Particle.of(jet) for jet in seen if jet["hadronFlavour"] == 5]
        delta_r = min((distance(*pair) for pair in itertools.combinations(b, 2)), default=0)
        delta_phi = min((abs(math.remainder(jet.phi - event["MET_phi"], math.tau)) for jet in b), default=0)
        found = {
            "met": [event["MET_pt"]],
            "controls/bjets": [len(b)],
            "controls/light_jets": [len(seen) - len(b)],
            "controls/delta_r": [delta_r],
            "controls/delta_phi": [delta_phi],
            "controls/bjet_pt": [jet.pt for jet in b],
            "controls/bjet_eta": [jet.eta for jet in b],
            "controls/muon pT %2F GeV": sorted(muon["pt"] for muon in event["Muon"])[-1:],
            "controls/score": [jet["btag"] - 0.3 for jet in event["Jet"]],
            "controls/jets": [len(event["Jet"])],
        }
        for key, values in found.items() if delta_r > 0.3 and delta_phi > 0.1 and len(seen) - len(b) <= 3 else ():
            entries.setdefault(key, []).extend((value, event["genWeight"]) for value in values)
    stored = Spectra.load(tmp_path / "spectra.root").histograms["events"]
    assert stored == spectra.histograms["events"]
    for key, rows in entries.items():
        assert_holds(stored[key], rows)
        assert stored[f"variations/jet_scale_up/{key}"].axes == stored[key].axes
    assert [stored[key].axes[0].label for key in list(entries)[-3:]] == ["muon pT / GeV", "score", "All jets"]
    assert stored["controls/jets"].axes[0].edges.tolist() == [3.5, 4.5, 5.5, 6.5, 7.5]
    assert any("controls.typo has no effect" in text for text in spectra.cutflow.warnings)


def test_met_is_made_where_a_file_has_none(tmp_path):
    jets = ak.Array(
        [
            [
                {"pt": pt, "eta": 0.0, "phi": phi, "mass": 0.0, "hadronFlavour": 5}
                for pt, phi in ((90.3, 0.0), (120.4, math.pi / 2))
            ]
        ]
    )
    spectra = fill(write_tree(tmp_path / "a.root", {"Jet": jets, "genWeight": [2.0]}), "top")
    assert_holds(spectra.histograms["events"]["met"], [(150.5, 2.0)])


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (np.arange(200) % 7, 1),
        (np.linspace(-2.39, 2.39, 999), 0.2),
        (np.linspace(0, 0.999, 999), 0.05),
        (np.linspace(110.1, 139.9, 999), 1),
        (np.linspace(300, 2900, 999), 100),
    ],
)
def test_any_column_is_drawn_in_round_bins(values, step):
    histogram = hist.Hist(hist.axis.Variable(edges_for_any_column())).fill(values)
    edges = readable_edges([histogram, 0 * histogram])
    assert np.diff(edges) == pytest.approx(step)
    assert np.isin(edges, histogram.axes[0].edges).all()
    assert np.histogram(values, edges)[0].sum() >= 0.99 * len(values)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EnergyPeakProcessor(3), "analysis: give a preset's name"),
        (lambda: EnergyPeakProcessor("top").process("a.root"), "events: give coffea NanoEvents"),
        (lambda: Spectra.load(None), "path: give a path"),
        (lambda: Spectra({"a": {"energy": [1, 2]}}, None), "histograms: give a dict of datasets"),
        (lambda: Spectra({}, {}), "cutflow: give"),
    ],
)
def test_wrong_python_types_say_what_is_accepted(call, message):
    with pytest.raises(InputError, match=message):
        call()
