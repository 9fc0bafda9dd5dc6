"""Photons, taus and a user's own kinds of visible particle: their settings, cuts and histograms."""

import math

import awkward as ak
import numpy as np
import pytest
from event_loop import Particle, distance
from toy_events import crowded_events, decay_events, write_tree

from energypeak import Analysis, InputError, Spectra, fill
from energypeak._physics.kinematics import to_cartesian
from energypeak.processors._selection.partons import entered_weights

SINGLE = {"particles": ["parent", "unseen"], "known": {"unseen": 50}}
CASCADE = {"particles": ["heavy", "middle", "unseen"], "known": {"unseen": 50}}


def analysis_of(tmp_path, *kinds, **overrides):
    chain = (SINGLE if len(kinds) == 1 else CASCADE) | {"visible": list(kinds)}
    fits = {name: {"peaks": [name]} for name in chain["particles"][:-1]}
    (tmp_path / "empty.toml").write_text("[cuts]")
    settings = {"chain": chain, "fits": fits, "input.level": "generator"}
    return Analysis.load(tmp_path / "empty.toml", overrides=settings | overrides)


def assert_holds(histogram, entries):
    values, weights = np.array(entries).T
    assert len(values) > 50
    expected = np.histogram(values, histogram.axes[0].edges, weights=weights)[0]
    np.testing.assert_allclose(histogram.values(), expected, atol=1e-9)


@pytest.fixture(scope="module")
def branches():
    """Some of the photons lie close to a jet, and the rest anywhere."""
    events = crowded_events(1500, seed=1)
    others = crowded_events(1500, seed=2)
    photons = ak.concatenate([events["Electron"], others["Jet"][:, 1:4][["pt", "eta", "phi", "mass"]]], axis=1)
    return {"Jet": events["Jet"], "Photon": photons, "Tau": others["Muon"], "genWeight": events["genWeight"]}


@pytest.mark.parametrize(("table", "overlap"), [({}, 0.4), ({"overlap": 0}, 0)])
def test_a_chain_of_a_b_jet_and_a_photon_agrees_with_a_loop(tmp_path, branches, table, overlap):
    kinds = {"photon": table | {"pt": 25, "count": {"min": 2, "max": 3}}, "tau": {"count": 0}}
    spectra = fill(write_tree(tmp_path / "a.root", branches), analysis_of(tmp_path, "bjet", "photon", visible=kinds))

    names = ["energy", "photon_energy", "edge_mass", "controls/photon_pt", "controls/photon_eta", "controls/tau_count"]
    expected = {name: [] for name in names}
    with_photons = 0
    for event in ak.zip(branches, depth_limit=1).to_list():
        photons = [p for p in map(Particle.of, event["Photon"]) if p.pt > 25 and abs(p.eta) < 2.5]
        taus = [p for p in map(Particle.of, event["Tau"]) if p.pt > 20 and abs(p.eta) < 2.5]
        bjets = [Particle.of(row) for row in event["Jet"] if row["hadronFlavour"] == 5]
        bjets = [b for b in bjets if b.pt > 30 and abs(b.eta) < 5 and all(distance(b, p) >= overlap for p in photons)]
        with_photons += len(photons) in (2, 3)
        if len(photons) not in (2, 3) or taus:
            continue
        weight = event["genWeight"]
        expected["energy"] += [(b.p[3], weight) for b in bjets]
        expected["photon_energy"] += [(p.p[3], weight) for p in photons]
        expected["controls/photon_pt"] += [(p.pt, weight) for p in photons]
        expected["controls/photon_eta"] += [(p.eta, weight) for p in photons]
        expected["controls/tau_count"].append((0, weight))
        if len(bjets) >= 2:
            b, g = (sorted(particles, key=lambda p: -p.pt) for particles in (bjets, photons))
            pairings = [max((b[0] + g[i]).mass, (b[1] + g[1 - i]).mass) for i in (0, 1)]
            expected["edge_mass"].append((min(pairings), weight))

    for name, entries in expected.items():
        assert_holds(spectra.histograms["events"][name], entries)
    rows = [(row.name, row.events) for row in spectra.cutflow.datasets["events"].cuts]
    assert rows[1:] == [("photon count 2 to 3", with_photons), ("tau count = 0", len(expected["controls/tau_count"]))]


def test_a_tree_with_nothing_but_muons(tmp_path):
    muons = decay_events((300, 50), 400, seed=1, visible=["lepton"])["Muon"]
    path = write_tree(tmp_path / "a.root", {"Muon": muons})
    analysis = analysis_of(tmp_path, "muon", visible={"muon": {"collection": "Muon", "eta": 1.5}})
    fill(path, analysis, out=tmp_path)

    histograms = Spectra.load(tmp_path / "spectra.root").histograms["events"]
    controls = {f"controls/muon_{name}" for name in ("count", "pt", "eta")}
    assert histograms.keys() == {"muon_energy", "muon_energy_eta", "muon_energy_pairs", *controls}
    seen = [Particle.of(row) for row in ak.flatten(muons).to_list() if abs(row["eta"]) < 1.5]
    assert_holds(histograms["muon_energy"], [(muon.p[3], 1) for muon in seen])
    assert histograms["muon_energy"].axes[0].label == "Muon energy [GeV]"


def test_jets_without_tags_all_count_as_jets(tmp_path, branches):
    jets = branches["Jet"][["pt", "eta", "phi", "mass"]]
    spectra = fill(write_tree(tmp_path / "a.root", {"Jet": jets}), analysis_of(tmp_path, "jet"))
    seen = [jet for jet in map(Particle.of, ak.flatten(jets).to_list()) if jet.pt > 30 and abs(jet.eta) < 5]
    assert_holds(spectra.histograms["events"]["jet_energy"], [(jet.p[3], 1) for jet in seen])


def shifting_photons(events, shift):
    scale = 1.5 if shift else 1
    columns = {"pt": events.Photon_pt * scale, "eta": events.Photon_eta, "phi": events.Photon_phi, "mass": 0.0}
    return {"visible": {"mine": ak.zip(columns)}}


def test_a_hook_gives_a_kind_and_the_met_follows_its_shift(tmp_path):
    photon = ak.Array([[{"pt": 101.0, "eta": 0.0, "phi": 0.0}]])
    path = write_tree(tmp_path / "a.root", {"Photon": photon, "MET_pt": [200.25], "MET_phi": [0.0], "genWeight": [1.0]})
    settings = {"input.prepare": shifting_photons, "input.schema": "Base", "systematics.shifts": ["scale_up"]}
    spectra = fill(path, analysis_of(tmp_path, "mine", visible={"mine": {}}, **settings))
    keys = ["mine_energy", "met", "variations/scale_up/mine_energy", "variations/scale_up/met"]
    assert [spectra.histograms["events"][key].values().argmax() for key in keys] == [101, 200, 151, 149]
    assert not [warning for warning in spectra.cutflow.warnings if "changes nothing" in warning]

    del settings["systematics.shifts"]
    with pytest.raises(InputError, match=r"'visible.mine' is no kind that this analysis uses"):
        fill(path, analysis_of(tmp_path, "photon", **settings))
    with pytest.raises(InputError, match=r"'visible.other' is missing. Return it"):
        fill(path, analysis_of(tmp_path, "mine", "other", visible={"mine": {}, "other": {}}, **settings))


@pytest.mark.parametrize(("second", "collection"), [("photon", "Photon"), ("lepton", "Muon")])
def test_quick_events_of_mixed_kinds_pass_as_those_in_a_file_do(tmp_path, second, collection):
    made = decay_events((600, 300, 50), 1000, seed=1, visible=["jet", "lepton"])
    counted = {"visible.photon.count": 2} if second == "photon" else {"cuts.leptons": 2}
    analysis = analysis_of(tmp_path, "jet", second, cuts={"light_jets": 2, "met": 150}, **counted)
    stored = {name: made[name] for name in ("Jet", "MET_pt", "MET_phi", "genWeight")} | {collection: made["Muon"]}
    histograms = fill(write_tree(tmp_path / "a.root", stored), analysis).histograms["events"]

    particles = ak.concatenate([made["Jet"][made["Muon"].fields], made["Muon"]], axis=1)[:, [0, 2, 1, 3]]
    momenta = np.array(to_cartesian(*(ak.to_numpy(particles[name]) for name in ("pt", "eta", "phi", "mass"))))
    weights = entered_weights(momenta, analysis)
    assert 0.2 < weights.mean() < 0.8
    for step, name in enumerate(["jet_energy", f"{second}_energy"]):
        assert_holds(histograms[name], np.stack([momenta[3, :, step::2].ravel(), weights[:, step::2].ravel()], axis=1))


def test_each_kind_has_its_own_thresholds(tmp_path):
    kinds = {"photon": {"eta": 1.4}, "pion": {"pdg": [211], "count": 0}}
    analysis = analysis_of(tmp_path, "tau", "photon", visible=kinds, objects={"jet_pt": 45, "lepton_eta": 2})
    thresholds = {kind: tuple(analysis._object_cuts(kind)) for kind in ("bjet", "jet", "lepton", "tau", *kinds)}
    assert thresholds == {
        "bjet": (45, 5),
        "jet": (45, 5),
        "lepton": (10, 2),
        "tau": (20, 2.5),
        "photon": (10, 1.4),
        "pion": (0, math.inf),
    }


def test_stored_files_are_matched_by_the_cuts_and_not_by_how_they_were_written(tmp_path):
    usual, written_out, tighter = (
        analysis_of(tmp_path, "photon", visible=kinds)._selection()
        for kinds in ({}, {"photon": {"pt": 10}}, {"photon": {"pt": 20}})
    )
    assert usual == written_out != tighter
    assert "visible" not in Analysis.load("gluino")._selection()


@pytest.mark.parametrize(
    ("kind", "tables", "message"),
    [
        ("photn", {}, r"chain.visible: there is no kind 'photn'. Did you mean 'photon'\?"),
        ("muon", {"muon": {"pt": 5}}, "visible.muon: say where files keep it"),
        ("photon", {"tau": {"pt": 5}}, "visible.tau: it has no effect"),
        ("lepton", {"lepton": {"pt": 5}}, "visible.lepton: that name is taken"),
        ("a/b", {"a/b": {"pdg": [13]}}, "use a name made of letters"),
        ("muon", {"muon": {"pdg": [-13]}}, r"visible.muon.pdg\[0\]"),
        ("photon", {"photon": {"pT": 5}}, "visible.photon.pT: no such key"),
        ("photon", ["photon"], r"belongs in \[chain\]"),
    ],
)
def test_bad_settings_name_the_key(tmp_path, kind, tables, message):
    with pytest.raises(InputError, match=message):
        analysis_of(tmp_path, kind, visible=tables)


def test_an_inherited_kind_can_be_switched_off_and_its_count_opened(tmp_path):
    analysis = analysis_of(tmp_path, "photon", visible={"photon": {"count": 2}, "tau": {"count": 0}})
    changed = Analysis.load(analysis, overrides={"visible.tau": False, "visible.photon.count": {"min": 1}})
    assert {name: (kind.count.min, kind.count.max) for name, kind in changed.visible.items()} == {"photon": (1, None)}
