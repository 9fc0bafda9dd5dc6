"""Selections on public files, against counts from plain awkward scripts and from the benchmarks' authors."""

import json

import awkward as ak
import correctionlib
import numpy as np
import pytest
import uproot
from coffea.analysis_tools import Weights
from coffea.nanoevents.methods import vector

from energypeak import Analysis, fill

E_MU_TRIGGERS = [f"HLT_Mu{mu}_TrkIsoVVL_Ele{e}_CaloIdL_TrackIdL_IsoVL_DZ" for mu, e in ((8, 23), (23, 12))]


def filled(path, hook=None, **settings):
    spectra = fill(path, Analysis.load("top", overrides={"input.prepare": hook, **settings}))
    return spectra.cutflow.datasets["events"].cuts, spectra.histograms["events"]


def total_energy(histograms):
    return (histograms["energy"].values() * histograms["energy"].axes[0].centers).sum()


def tight_objects(events):
    electrons = events.Electron[events.Electron.cutBased >= 4]
    muons = events.Muon[events.Muon.tightId & (events.Muon.pfRelIso04_all < 0.15)]
    electrons, muons = (leptons[(leptons.pt > 20) & (abs(leptons.eta) < 2.4)] for leptons in (electrons, muons))
    jets = events.Jet[(events.Jet.pt > 30) & (abs(events.Jet.eta) < 2.4) & (events.Jet.jetId & 2 > 0)]
    for leptons in (electrons, muons):
        jets = jets[ak.all(jets.metric_table(leptons) > 0.4, axis=2)]
    return electrons, muons, jets


def single_muon(events, shift):
    electrons, muons, jets = tight_objects(events)
    cuts = {"one muon": (ak.num(muons) == 1) & (ak.num(electrons) == 0), "two jets": ak.num(jets) >= 2}
    return {"jets": jets, "tags": jets.btagDeepFlavB > 0.277, "cuts": cuts}


def unweighted(hook):
    return lambda events, shift: hook(events, shift) | {"weights": 1 / events.genWeight}


@pytest.mark.parametrize("merging", [None, 0.3])
def test_the_lepton_veto(public, merging):
    rows, _ = filled(
        public / "nano_v5_unroot.root", **{"cuts": {"bjets": False, "leptons": 0}, "objects.merge_leptons": merging}
    )
    assert rows[-1].events == 655


def test_single_muon(public):
    settings = {"input.triggers": "HLT_IsoMu24", "binning": {"width": 0.02, "max": 2000}}
    rows, histograms = filled(public / "nano_v5_unroot.root", unweighted(single_muon), **settings)
    assert [row.events for row in rows] == [1000, 127, 105, 102, 87]
    assert histograms["energy"].sum().value == pytest.approx(129)
    assert total_energy(histograms) == pytest.approx(19225.0, abs=0.25)


def test_single_muon_yields(public):
    pile_up = correctionlib.CorrectionSet.from_file(str(public / "puWeights_2018.json.gz"))
    tagging = correctionlib.CorrectionSet.from_file(str(public / "btagging_2018.json.gz"))

    def prepare(events, shift):
        selection, weights = single_muon(events, shift), Weights(len(events))
        heavy = selection["jets"][selection["tags"] & (selection["jets"].hadronFlavour > 0)]
        first = pile_up["Collisions18_UltraLegacy_goldenJSON"].evaluate(events.Pileup.nTrueInt, "nominal")
        second = tagging["deepJet_comb"].evaluate("central", "M", heavy.hadronFlavour, abs(heavy.eta), heavy.pt)
        weights.add("left_out", first * ak.prod(second, axis=1), np.array(first), np.ones(len(events)))
        return selection | {"weights": weights}

    rows, histograms = filled(public / "nano_v5_unroot.root", prepare, **{"input.triggers": "HLT_IsoMu24"})
    fewer = [histograms[f"variations/left_out_{end}/met"].sum(flow=True).value for end in ("down", "up")]
    assert [*fewer, rows[-1].weighted] == pytest.approx([86.930, 89.762, 84.779], abs=1e-3)


def test_e_mu(public):
    def prepare(events, shift):
        electrons, muons, jets = tight_objects(events)
        e, mu = ak.firsts(electrons), ak.firsts(muons)
        cuts = {
            "two leptons": ak.num(electrons) + ak.num(muons) == 2,
            "eμ": (e.charge != mu.charge) & ((e + mu).mass > 12),
            "two jets": ak.num(jets) >= 2,
        }
        return {"jets": jets, "cuts": cuts}

    settings = {
        "input.triggers": E_MU_TRIGGERS,
        "tagging": {"discriminant": "btagDeepFlavB", "threshold": 0.277},
        "cuts.bjets.max": 2,
        "binning": {"width": 0.01, "max": 1000},
    }
    rows, histograms = filled(public / "nano_v5_unroot.root", unweighted(prepare), **settings)
    assert [row.events for row in rows] == [1000, 29, 4, 3, 2, 2]
    assert total_energy(histograms) == pytest.approx(419.06, abs=0.02)


def test_filters_and_an_edited_golden_json_on_collision_data(public, tmp_path):
    path = public / "data_EGamma_2022E.root"
    with uproot.open(path) as file:
        blocks = file["Events/luminosityBlock"].array(library="np")
    golden = json.loads((public / "golden_2022.json").read_text()) | {"359571": [[int(blocks.max()) + 1, 9999]]}
    (tmp_path / "edited.json").write_text(json.dumps(golden))
    names = ["goodVertices", "globalSuperTightHalo2016Filter", "EcalDeadCellTriggerPrimitiveFilter", "BadPFMuonFilter"]
    names += ["BadPFMuonDzFilter", "hfNoisyHitsFilter", "eeBadScFilter", "ecalBadCalibFilter"]
    settings = {
        "tagging": {"discriminant": "btagDeepFlavB", "threshold": 0.3},
        "input.filters": [f"Flag_{name}" for name in names],
    }
    for file, left in ((public / "golden_2022.json", [100, 99]), (tmp_path / "edited.json", [0, 0])):
        rows, _ = filled(path, **settings, **{"input.golden_json": file})
        assert [row.events for row in rows[1:3]] == left


def adl_q4(events):
    return ak.sum(events.Jet.pt > 40, axis=1) >= 2, events.MET.pt


def adl_q5(events):
    one, other = ak.unzip(ak.combinations(events.Muon, 2))
    mass = (one + other).mass
    return ak.any((one.charge != other.charge) & (mass > 60) & (mass < 120), axis=1), events.MET.pt


def adl_q7(events):
    jets = events.Jet[events.Jet.pt > 30]
    for leptons in (events.Electron, events.Muon):
        jets = jets[ak.all(jets.metric_table(leptons[leptons.pt > 10]) >= 0.4, axis=2)]
    return ak.num(jets) > 0, ak.sum(jets.pt, axis=1)


@pytest.mark.parametrize(
    ("query", "count", "limits"), [(adl_q4, 116, (0, 2000)), (adl_q5, 57, (0, 2000)), (adl_q7, 344, (15, 200))]
)
def test_the_published_adl_benchmarks(public, query, count, limits):
    def prepare(events, shift):
        passed, plotted = query(events)
        return {"tags": events.Jet.pt < 0, "cuts": {"query": passed}, "columns": {"x": plotted}}

    settings = {"cuts.bjets": False, "controls.x": {"bins": 100, "range": limits}}
    rows, histograms = filled(public / "adl_Run2012B_SingleMu_1000.parquet", prepare, **settings)
    published = np.loadtxt(public / f"{query.__name__}_ref.csv", delimiter=",", skiprows=1)
    ours = histograms["controls/x"].values(flow=True)
    assert rows[-1].events == count
    assert ours[ours > 0].tolist() == published[:, 1].tolist()


def test_the_published_fast_hep_selection(public):
    def prepare(events, shift):
        pt = np.hypot(events.Muon_Px, events.Muon_Py)
        cuts = {"two isolated muons": ak.sum(events.Muon_Iso / pt < 0.1, axis=1) >= 2, "first muon": ak.firsts(pt) > 25}
        momenta = {"x": events.Jet_Px, "y": events.Jet_Py, "z": events.Jet_Pz, "t": events.Jet_E}
        jets = ak.zip(momenta, with_name="LorentzVector", behavior=vector.behavior)
        return {"jets": jets, "tags": events.Jet_btag > 1.74, "cuts": cuts}

    settings = {"input": {"schema": "Base", "triggers": "triggerIsoMu24", "weight": "EventWeight"}, "cuts.bjets": False}
    rows, _ = filled(public / "heptutorial_single_top.root", prepare, **settings)
    assert (rows[-1].events, rows[-1].weighted) == (110, pytest.approx(5.67623, abs=1e-5))
