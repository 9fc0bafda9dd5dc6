import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import NanoAODSchema, NanoEventsFactory
from toy_events import crowded_events, write_tree

from energypeak._config.fileset import Source
from energypeak._config.reading import Input
from energypeak._io.faults import BadFile
from energypeak.processors._formats.event_files import open_events
from energypeak.processors._formats.root_trees import RootTree

EVENTS = crowded_events(50, seed=1)


def opened(path):
    return open_events(Source(str(path)), Input())


def flat_tree(path):
    return write_tree(path, {f"Jet_{leaf}": EVENTS["Jet"][leaf] for leaf in EVENTS["Jet"].fields})


def rntuple(path):
    with uproot.recreate(path) as file:
        file.mkrntuple("Events", {f"Jet_{leaf}": EVENTS["Jet"][leaf] for leaf in EVENTS["Jet"].fields})


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_tree(path, EVENTS),
        flat_tree,
        rntuple,
        lambda path: ak.to_parquet(ak.Array(EVENTS), path, row_group_size=16),
    ],
    ids=["skim", "no counters", "RNTuple", "Parquet"],
)
def test_skims_become_nanoevents_with_vectors(tmp_path, write):
    write(tmp_path / "a.root")
    jets = EVENTS["Jet"][10:40]
    with opened(tmp_path / "a.root") as file:
        events = file.nanoevents(None, 10, 40, {"role": "signal"})
        assert events.metadata["role"] == "signal"
        assert ak.num(events.Jet).tolist() == ak.num(jets).tolist()
        np.testing.assert_allclose(ak.ravel(events.Jet.pz), ak.ravel(jets.pt * np.sinh(jets.eta)))
        assert file.nanoevents("Base", 10, 40, {}).Jet_pt.tolist() == jets.pt.tolist()


def test_only_what_is_used_is_unpacked_and_only_once(tmp_path, monkeypatch):
    unpacked, column = [], RootTree.column
    monkeypatch.setattr(
        RootTree, "column", lambda tree, name, *span: unpacked.append(name) or column(tree, name, *span)
    )
    with opened(write_tree(tmp_path / "a.root", EVENTS)) as file:
        for _ in range(3):
            muons = file.nanoevents(None, 0, 50, {}).Muon  # they have no charge
            assert ak.sum(muons.px) == pytest.approx(ak.sum(EVENTS["Muon"].pt * np.cos(EVENTS["Muon"].phi)))
        file.read(["Muon_pt"], 0, 50)
    assert sorted(unpacked) == ["Muon_phi", "Muon_pt", "nMuon"]


def test_a_lazy_read_that_fails_blames_the_file(tmp_path):
    path = tmp_path / "a.root"
    with uproot.open(write_tree(path, crowded_events(400, seed=1))) as file:
        start = int(file["Events"]["Jet_pt"].member("fBasketSeek")[0]) + 200
    path.write_bytes(path.read_bytes()[:start] + bytes(300) + path.read_bytes()[start + 300 :])
    with opened(path) as file:
        events = file.nanoevents(None, 0, 400, {})
        with pytest.raises(BadFile, match=r"a\.root.*corrupt"):
            ak.sum(events.Jet.pt)


def test_objects_in_a_real_tree_keep_their_members(public):
    with opened(public / "delphes_342_seungjin.root") as file:
        stored = file.read(["Jet.SoftDroppedJet"], 0, 10)["Jet.SoftDroppedJet"]
        assert file.nanoevents("Base", 0, 10, {})["Jet/Jet.SoftDroppedJet"].fP.fX.tolist() == stored.fP.fX.tolist()


def test_physlite_is_read_by_its_schema(tmp_path):
    leaves = {"pt": "pt", "eta": "eta", "phi": "phi", "m": "mass"}
    branches = {f"AnalysisJetsAuxDyn.{leaf}": EVENTS["Jet"][ours] for leaf, ours in leaves.items()}
    with opened(write_tree(tmp_path / "a.root", branches, "CollectionTree")) as file:
        assert file.nanoevents("PHYSLITE", 5, 9, {}).Jets.pt.tolist() == EVENTS["Jet"].pt[5:9].tolist()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_real_nanoaod_is_as_coffea_gives_it(public):
    path = public / "nano_v5_unroot.root"
    theirs = NanoEventsFactory.from_root({path: "Events"}, entry_start=5, entry_stop=90, schemaclass=NanoAODSchema)
    theirs = theirs.events()
    with opened(path) as file:
        ours = file.nanoevents(None, 5, 90, {})
        assert sorted(ours.fields) == sorted(theirs.fields)
        for view in (
            lambda events: events.Jet.matched_gen.pt,
            lambda events: events.Muon.delta_r(events.Muon.matched_jet),
            lambda events: events.GenPart.parent.pdgId,
            lambda events: events.HLT.IsoMu24,
            lambda events: events.LHEScaleWeight,
            lambda events: events.MET.x,
        ):
            assert view(ours).tolist() == view(theirs).tolist()


@pytest.mark.parametrize(
    ("name", "branch"),
    [
        ("delphes_342_seungjin.root", "Jet.PT"),
        ("delphes_issue513.root", "Jet.PT"),
        ("nano_opendata2015_ttbar_rntuple.root", "Jet_pt"),
        ("nano_tt_v15.root", "Jet_pt"),
        ("nano_dy_empty.root", "Jet_pt"),
        ("missing_luminosityBlock.root", "Jet_pt"),
        ("adl_Run2012B_SingleMu_1000.parquet", "Jet_pt"),
        ("pythia-6.413-ttbar.lhe", "Jet_pt"),
        ("madweight_tt.lhco.gz", "Jet_pt"),
    ],
)
def test_public_files_open_in_their_own_schema(public, name, branch):
    with opened(public / name) as file:
        jets = file.nanoevents(None, 0, file.events, {}).Jet
        pt = file.read([branch], 0, file.events)[branch]
        np.testing.assert_allclose(ak.ravel(np.hypot(jets.px, jets.py)), ak.ravel(pt), rtol=1e-5)
