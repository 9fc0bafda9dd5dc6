"""Leptons, coordinates, units, roles and weights, whatever a file calls them."""

import awkward as ak
import numpy as np
import pytest
from toy_events import decay_events, write_tree

from energypeak import Analysis, InputError, fill
from energypeak._errors import suggestion

TOPS = {name: values for name, values in decay_events([172.5, 80.4], 200, seed=1).items() if name != "Muon"}
JETS = ak.with_field(TOPS["Jet"], TOPS["Jet"].pt * 0.1, "mass")
TOPS["Jet"] = JETS
BY_SCORE = {"tagging.discriminant": "btag", "tagging.threshold": 0.5}


@pytest.fixture
def filled(tmp_path):
    """Fills a tree of these branches, and gives the record, the histograms and the warnings."""

    def filled(branches, settings=None, **metadata):
        files = [write_tree(tmp_path / "a.root", branches)]
        spectra = fill({"a": {"files": files, "metadata": metadata}}, Analysis.load("top", overrides=settings))
        return spectra.cutflow.datasets["a"], spectra.histograms["a"], " ".join(spectra.cutflow.warnings)

    return filled


def one_each(count, **leaves):
    """One object in each event."""
    leaves = {"pt": 50.0, "eta": 0.0, "phi": 2.0} | leaves
    return ak.unflatten(
        ak.zip({name: np.resize(values, count) for name, values in leaves.items()}), np.ones(count, int)
    )


def b_jets(count):
    return {"Jet": one_each(count, pt=100.5 + np.arange(count), phi=0.0, mass=0.0, hadronFlavour=5)}


def passing(histograms):
    return (np.flatnonzero(histograms["energy"].values()) - 100).tolist()


@pytest.mark.parametrize(
    ("collection", "leaves", "unvetoed", "warning"),
    [
        ("Electron", {"cutBased": [0, 1, 4, 4], "eta": [0, 2.45, 0, 2.55]}, [0, 3], None),
        ("Electron", {"mvaIso_WPL": [False, True]}, [0, 2], "Electron_pt (mvaIso_WPL ≥ 1"),
        (
            "Muon",
            {"looseId": [1, 0, 1, 1], "pfRelIso04_all": [0.2, 0, 0.3, 0], "eta": [0, 0, 0, 2.45]},
            [1, 2, 3],
            None,
        ),
        ("Muon", {"pfRelIso04_all": [0.2, -999, 0.3, 0]}, [1, 2], "lacks Muon_looseId"),
        ("Muon", {"looseId": True, "pfIsoId": [1, 2]}, [0, 2], "lacks Muon_pfRelIso04_all"),
        ("Muon", {}, [], "every Muon counts"),
    ],
)
def test_a_lepton_is_a_veto_lepton(filled, collection, leaves, unvetoed, warning):
    branches = b_jets(4) | {collection: one_each(4, **leaves)}
    settings = {"cuts.leptons": 0, "input.leptons": [collection]}
    record, histograms, warnings = filled(branches, settings)
    assert passing(histograms) == unvetoed
    assert warning in warnings if warning else not warnings
    assert all(leaf in record.files[0].branches["leptons"] for leaf in leaves.keys() - {"eta"})
    assert passing(filled(branches, settings | {"input.lepton_id": "none"})[1]) == []


def test_the_veto_on_real_nanoaod(public):
    analysis = Analysis.load("top", overrides={"cuts.bjets": False, "cuts.leptons": 0})
    cutflow = fill(public / "nano_v5_unroot.root", analysis).cutflow
    assert (cutflow.datasets["events"].cuts[-1].events, cutflow.warnings) == (655, [])


def test_leptons_under_other_names_are_vetoed_or_warned_of(filled):
    veto = {"cuts.leptons": 0}
    generated = {"GenJet": b_jets(2)["Jet"], "GenDressedLepton": one_each(2, pt=[50.0, 5.0])}
    assert passing(filled(generated, veto | {"input.jets": "GenJet"})[1]) == [1]
    delphes = {"Jet.PT": [100.5, 101.5], "Jet.Mass": [0.0, 0], "Jet.BTag": [1, 1], "MuonLoose.PT": [50.0, 5]}
    delphes |= {"Jet.Eta": [0.0, 0], "Jet.Phi": [0.0, 0], "MuonLoose.Eta": [0.0, 0], "MuonLoose.Phi": [2.0, 2]}
    _, histograms, warnings = filled({name: ak.singletons(values) for name, values in delphes.items()}, veto)
    assert (passing(histograms), "no collection of electrons" in warnings) == ([1], True)
    warnings = filled(b_jets(2) | {"MyMuon": one_each(2)}, veto)[2]
    assert "no lepton collection" in warnings
    assert "input.leptons; it has MyMuon" in warnings


def flat_ntuple(coordinates, per_gev):
    momentum = JETS.pt * np.cosh(JETS.eta)
    columns = {"pt": JETS.pt, "m": JETS.mass, "E": np.hypot(momentum, JETS.mass), "Pz": JETS.pt * np.sinh(JETS.eta)}
    columns |= {"Px": JETS.pt * np.cos(JETS.phi), "Py": JETS.pt * np.sin(JETS.phi), "e": columns["E"]}
    jets = {name: columns[name] * per_gev if name in columns else JETS[name] for name in coordinates.split()}
    met = TOPS["MET_pt"] * per_gev
    met = {"met_et": met, "met_phi": TOPS["MET_phi"]} if "pt" in jets else {"MET_px": 0.6 * met, "MET_py": 0.8 * met}
    return {"jet": ak.zip(jets | {"btag": ak.ones_like(JETS.pt)}), **met}


@pytest.mark.parametrize(
    ("coordinates", "units"),
    [("pt eta phi E", "MeV"), ("pt eta phi e", "GeV"), ("pt eta phi m", "MeV"), ("Px Py Pz E", "MeV")],
)
def test_flat_ntuples_give_the_same_spectrum(filled, coordinates, units):
    expected = filled(TOPS, {"cuts.met": 40})[1]["energy"]
    settings = BY_SCORE | {"input.jets": "jet", "input.units": units, "cuts.met": 40}
    _, histograms, warnings = filled(flat_ntuple(coordinates, 1000 if units == "MeV" else 1), settings)
    assert (histograms["energy"] == expected, expected.sum().value > 100, warnings) == (True, True, "")


@pytest.mark.parametrize(
    ("per_gev", "units", "remedy"), [(1000, "GeV", "set input.units"), (1, "MeV", "remove input.units")]
)
def test_wrong_units_are_named(filled, per_gev, units, remedy):
    settings = BY_SCORE | {"input.jets": "jet", "input.units": units}
    assert remedy in filled(flat_ntuple("pt eta phi E", per_gev), settings)[2]


def test_simulation_is_not_taken_for_data(filled):
    bare = {"Jet": ak.with_field(ak.without_field(JETS, "hadronFlavour"), 0.9, "btag")}
    assert filled(bare, BY_SCORE)[0].role == "data"
    assert filled(bare | {"GenPart": JETS}, BY_SCORE)[0].role == "signal"
    weighted = bare | {"mcWeight": np.full(200, 3.0), "SF": np.full(200, 0.5)}
    record = filled(weighted, BY_SCORE | {"input.weight": "mcWeight", "input.scale_factors": ["SF"]})[0]
    assert (record.role, record.cuts[0].weighted, record.sum_of_weights) == ("signal", 300, 600)
    assert "taken as collision data, though it has SF, mcWeight" in filled(weighted, BY_SCORE)[2]
    assert filled(weighted, BY_SCORE, role="data")[2] == ""
    assert "only zeros" in filled(bare | {"mcWeight": np.zeros(200)}, BY_SCORE | {"input.weight": "mcWeight"})[2]
    prefiring = {"input.scale_factors": ["L1PreFiringWeight_Nom"]}
    record, _, warnings = filled(bare | {"L1PreFiringWeight_Nom": np.ones(200)}, BY_SCORE | prefiring)
    assert (record.role, warnings) == ("data", "")


def test_a_file_may_lack_what_no_cut_needs(filled):
    named = {"input.met": "PuppiMET", "input.leptons": ["Tau"]}
    assert filled(b_jets(2), named)[0].cuts[-1].events == 2
    with pytest.raises(InputError, match=r"no MET called 'PuppiMET'.*: MET\."):
        filled(TOPS, named | {"cuts.met": 10})


SCALES = TOPS | {"LHEScaleWeight": ak.Array([[0.8, 1.0, 1.2]] * 199 + [[]]), "PSWeight": ak.Array([[2.0, 3.0]] * 200)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"input.scale_factors": ["PSWeight"]}, r"up to 2 values an event.*PSWeight\[0\]"),
        ({"input.weight": "genWeight/PSWeight"}, "up to 2 values an event"),
        ({"systematics.weights.scale": ["LHEScaleWeight"]}, "up to 3 values an event"),
        ({"input.scale_factors": ["Jet_btagSF"]}, "a value for each Jet"),
        ({"input.scale_factors": ["genWeight[1]"]}, "is one number an event"),
        ({"input.scale_factors": ["LHEScaleWeight[1]"]}, "no entry 1 in some events"),
        ({"systematics.weights.scale": ["LHEScaleWeight[3]"]}, r"no value of LHEScaleWeight\[3\]"),
        ({"input.weight": "genweight"}, "Did you mean 'genWeight'"),
    ],
)
def test_weights_that_are_not_one_number_an_event_are_refused(filled, settings, message):
    with pytest.raises(InputError, match=message):
        filled(SCALES | {"Jet": ak.with_field(JETS[:, :1], 0.9, "btagSF")}, settings)


def test_one_number_an_event_may_be_named_after_a_collection(filled):
    assert filled(TOPS | {"Jet_SF": np.full(200, 0.5)}, {"input.scale_factors": ["Jet_SF"]})[0].cuts[0].weighted == 100


def test_an_event_without_its_variation_keeps_its_weight(filled):
    settings = {"input.scale_factors": ["PSWeight[1]"], "systematics.weights.scale": ["LHEScaleWeight[2]"]}
    record, histograms, warnings = filled(SCALES | b_jets(200), settings)
    varied = next(histogram for key, histogram in histograms.items() if "energy" in key and "scale_up" in key)
    assert (record.cuts[-1].weighted, varied.sum().value) == pytest.approx((600, 3 * (199 * 1.2 + 1)))
    assert "1 event(s) have no value of LHEScaleWeight[2]" in warnings


def test_a_variation_that_is_not_a_factor_is_pointed_out(filled):
    absolute = TOPS | {"weight_up": np.full(200, 80.0)}
    assert "weight_up near 80" in filled(absolute, {"systematics.weights.scale": ["weight_up"]})[2]


def test_hints_never_name_another_thing(filled):
    with pytest.raises(InputError, match=r"you mean: JetPuppi\.") as refusal:
        filled({"FatJet": JETS, "JetPuppi": JETS})
    assert "FatJet" not in str(refusal.value)
    with pytest.raises(InputError, match="nothing that looks like ordinary jets"):
        filled({"FatJet": JETS})
    with pytest.raises(
        InputError, match=r"no branch 'Jet_mass', nor an energy in its place\. Keep it when skimming\.$"
    ):
        filled({"Jet": ak.without_field(JETS, "mass"), "FatJet": JETS})
    with pytest.raises(InputError, match=r"no branch 'Jet_btagDeepB'.*discriminants: none") as refusal:
        filled(
            {"Jet": JETS, "FatJet": ak.with_field(JETS, 1.0, "btagDeepB")},
            BY_SCORE | {"tagging.discriminant": "btagDeepB"},
        )
    assert "FatJet" not in str(refusal.value)


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("jet_ptt", "jet_pt"),
        ("Jet-Eta", "jet_eta"),
        ("bjet", "bjets"),
        ("jets", None),
        ("jet_id", None),
        ("jet_eta2", None),
    ],
)
def test_only_misspellings_get_a_suggestion(word, meant):
    hint = suggestion(word, ["bjets", "light_jets", "jet_pt", "jet_eta", "spectrum1"])
    assert hint.startswith(f"Did you mean '{meant}'" if meant else "Choose from")
