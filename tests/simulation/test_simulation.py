import json

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import NanoAODSchema, NanoEventsFactory

from energypeak import Spectra, fill


def events(path):
    with uproot.open(path) as file:
        return file["Events"].arrays()


def nano_events(path):
    return NanoEventsFactory.from_root({str(path): "Events"}, schemaclass=NanoAODSchema).events()


def test_gluinos_are_seeded_whatever_the_workers_and_select_like_the_reference(run, tmp_path):
    for folder, options in {"one": (5100, 1, 1), "two": (5100, 1, 2), "other": (50, 2, 1)}.items():
        flags = [word for pair in zip(("-n", "--seed", "--workers"), options, strict=True) for word in pair]
        assert run("simulate", "gluino", "--masses", 1000, 500, 350, "--out", tmp_path / folder, *flags)[0] == 0
    one, two, other = (events(tmp_path / folder / "gluino_1000_500_350.root") for folder in ("one", "two", "other"))
    assert ak.array_equal(one, two)
    assert not set(other.MET_pt.tolist()) & set(one.MET_pt.tolist())
    assert len(set(one.event.tolist())) == 5100
    record = fill(tmp_path / "one/fileset.json", "gluino").cutflow.datasets["gluino_1000_500_350"]
    assert (record.masses, record.xsec_fb) == ((1000, 500, 350), pytest.approx(190, rel=0.1))
    assert record.cuts[-1].events / 5100 == pytest.approx(0.63, abs=0.025)
    # The jets and the missing momentum balance, and the jets of one chain never pass the edge.
    balance = ak.to_numpy(ak.sum(one.Jet_pt * np.cos(one.Jet_phi), axis=1) + one.MET_pt * np.cos(one.MET_phi))
    assert np.abs(balance).max() < 0.1
    pt, eta, phi = (ak.to_numpy(one[f"Jet_{name}"][one.Jet_origin // 10 == 1]).T for name in ("pt", "eta", "phi"))
    pair_mass = np.sqrt(2 * pt[0] * pt[1] * (np.cosh(eta[0] - eta[1]) - np.cos(phi[0] - phi[1])))
    assert pair_mass.max() == pytest.approx(618.47, rel=0.003)


def test_a_name_gives_other_events(run, tmp_path):
    for name in ([], ["--name", "a"], ["--name", "b"]):
        assert run("simulate", "top", "--masses", 172.5, "-n", 20, "--out", tmp_path, *name)[0] == 0
    leading = [events(tmp_path / f"{name}.root").Jet_pt[:, 0].tolist() for name in ("top_172p5", "a", "b")]
    assert len(set().union(*leading)) == 60


@pytest.mark.filterwarnings("ignore:Missing cross-reference")
def test_hadronised_tops_have_b_jets_and_a_decay_tree(run, tmp_path):
    assert run("simulate", "top", "--masses", 172.5, "--hadronise", "-n", 200, "--out", tmp_path)[0] == 0
    found = events(tmp_path / "top_172p5_jets.root")
    assert 1.7 < ak.mean(ak.sum(found.Jet_hadronFlavour == 5, axis=1)) < 2.2
    assert ak.mean(found.nJet) > 5
    assert ak.mean(found.nElectron + found.nMuon) == pytest.approx(2 / 9 * (2 + 0.35), abs=0.13)  # some through taus
    particles = nano_events(tmp_path / "top_172p5_jets.root").GenPart
    quarks = particles[(abs(particles.pdgId) == 5) & ak.fill_none(abs(particles.distinctParent.pdgId) == 6, False)]
    assert ak.all(ak.num(quarks) == 2)
    assert ak.all(quarks.parent.hasFlags("isLastCopy"))
    assert ak.all(abs(quarks.parent.children.sum().mass - quarks.parent.mass) < 0.1)


def test_a_lower_collision_energy_gives_the_lower_rate_of_top_pairs(run, tmp_path):
    for options in ([], ["--collision-energy", 8000]):
        assert run("simulate", "top", "--masses", 172.5, "-n", 300, "--out", tmp_path, *options)[0] == 0
    listed = json.loads((tmp_path / "fileset.json").read_text())
    high, low = (listed[name]["metadata"]["xsec_fb"] for name in ("top_172p5", "top_172p5_8TeV"))
    assert high / low == pytest.approx(3.9, rel=0.2)  # as at NNLO, where the rates are 985 and 253 pb


def test_multiple_interactions_change_the_jets_of_the_same_seed(run, tmp_path):
    jets = []
    for at, options in enumerate(([], [], ["--multiple-interactions"])):
        words = ("top", "--masses", 172.5, "--hadronise", "-n", 3, "--name", "a", "--out", tmp_path / str(at))
        assert run("simulate", *words, *options)[0] == 0
        jets.append(events(tmp_path / str(at) / "a.root").Jet_pt.tolist())
    assert jets[0] == jets[1] != jets[2]


def test_the_weights_vary_and_keep_the_rate(run, tmp_path):
    words = ("top", "--masses", 172.5, "--hadronise", "-n", 150, "--weights", "--name", "a", "--out", tmp_path)
    assert run("simulate", *words)[0] == 0
    weighted = events(tmp_path / "a.root")
    for branch in ("radiationUpWeight", "radiationDownWeight", "fragmentationWeight", "topPtWeight"):
        weights = ak.to_numpy(weighted[branch])
        assert (weights.mean(), weights.std() > 0.02) == (pytest.approx(1, abs=0.2), True), branch
    assert np.corrcoef(weighted.radiationUpWeight, weighted.radiationDownWeight)[0, 1] < -0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["top", "--masses", 172.5, "--collision-energy", 13], "Give it in GeV"),
        (["top", "--masses", 172.5, "--weights"], "--hadronise"),
        (["top", "--masses", 172.5, "--multiple-interactions"], "--hadronise"),
        (["z4b", "--collision-energy", 8000], "14 TeV"),
    ],
)
def test_collisions_that_cannot_be_made_are_refused(run, tmp_path, words, message):
    status, _, errors = run("simulate", *words, "--out", tmp_path)
    assert (status != 0, message in errors) == (True, True)


def test_the_stand_in_is_scaled_to_the_papers_rate(run, tmp_path):
    assert run("simulate", "z4b", "-n", 30, "--out", tmp_path)[0] == 0
    record = fill(tmp_path / "fileset.json", "gluino").cutflow.datasets["z4b_stand_in"]
    assert (record.role, record.cuts[-2].xsec_fb) == ("background", pytest.approx(1.15, rel=1e-4))


def test_the_shipped_samples_are_small_and_listed_alike(repository):
    folder = repository / "energypeak/samples"
    assert sum(path.stat().st_size for path in folder.iterdir()) < 12e6
    listed = (repository / "fileset.json").read_text().replace("energypeak/samples/", "")
    assert json.loads(listed) == json.loads((folder / "fileset.json").read_text())


@pytest.mark.filterwarnings("ignore:Missing cross-reference")
def test_the_shipped_samples_open_as_nanoaod(repository):
    paths = sorted((repository / "energypeak/samples").glob("*.root"))
    assert len(paths) == 7
    for path in paths:
        found = nano_events(path)
        assert len(np.unique(found.event)) == len(found) >= 10_000


def test_the_shipped_backgrounds_have_the_rates_of_the_full_files(shipped):
    records = Spectra.load(shipped).cutflow.datasets
    assert [records[name].cuts[-2].xsec_fb for name in ("z4b", "ttbb")] == pytest.approx([1.47, 0.42], abs=0.01)
