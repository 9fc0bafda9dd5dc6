"""Each format gives its photons, its taus and a user's own kinds, and need hold nothing else."""

import awkward as ak
import numpy as np
import pytest
import uproot
from test_hepmc_and_lhco import shower, write
from test_les_houches import event, text
from toy_events import write_tree

from energypeak import Analysis, InputError
from energypeak._config.fileset import load_datasets
from energypeak.processors._formats.event_files import open_events
from energypeak.processors._formats.events import read_events
from energypeak.processors._formats.root_trees import RootTree
from energypeak.processors._formats.survey import survey_of


def read(path, kind, settings=None, **table):
    """The pT of each one of a kind in a file, and the warnings."""
    analysis = {"chain": {"particles": ["a", "b"], "visible": [kind], "known": {"b": 0}}}
    analysis |= {"fits": {"main": {"peaks": ["a"], "window": [10, 100]}}, **(settings or {})}
    analysis = Analysis(**analysis, visible={kind: table} if table else {})
    with open_events(load_datasets(path)[0].sources[0], analysis.input) as file:
        survey = survey_of(file, analysis, "signal")
        events = read_events(file.read(survey.layout.branches, 0, file.events), survey.layout, file.path, 0)
    assert events.finite.all()
    return events.visible[kind].pt.astype(float).round(2).tolist(), " ".join(survey.warnings)


def tree(path, separator, **collections):
    """One event. Each collection has as many objects as its first leaf has values."""
    spelling = str.capitalize if separator == "." else str
    branches = {}
    for name, leaves in collections.items():
        count = len(next(iter(leaves.values())))
        leaves = {spelling(leaf): [0.0] * count for leaf in ("eta", "phi", "mass")} | leaves
        branches |= {f"{name}{separator}{leaf}": ak.Array([values]) for leaf, values in leaves.items()}
    return write_tree(path / "a.root", branches | {"Event.Weight" if separator == "." else "genWeight": np.ones(1)})


PT = [20.0, 30.0, 40.0]


def test_nanoaod_identifies_its_photons_taus_and_muons_and_needs_no_jets(tmp_path):
    deep_tau = {
        "idDeepTau2018v2p5VSjet": [1, 5, 5],
        "idDeepTau2018v2p5VSe": [2, 2, 2],
        "idDeepTau2018v2p5VSmu": [1, 1, 0],
    }
    path = tree(
        tmp_path,
        "_",
        Photon={"pt": PT, "cutBased": [0, 1, 3], "electronVeto": [True, False, True]},
        Tau={"pt": PT, **deep_tau},
        Muon={"pt": PT, "looseId": [True, True, False], "pfRelIso04_all": [0.0, 0.9, 0.0]},
    )
    assert read(path, "photon") == ([40], "")
    assert read(path, "tau") == ([30], "")
    assert read(path, "muon", collection="Muon") == ([20], "")
    assert read(path, "photon", {"input": {"lepton_id": "none"}}) == (PT, "")
    with pytest.raises(
        InputError, match=r"no 'Z' collection. Set visible.z.collection to what it has: Muon, Photon, Tau"
    ):
        read(path, "z", collection="Z")
    with pytest.raises(
        InputError, match="has no MET, and minus the sum of its jets and leptons would miss each photon"
    ):
        read(path, "photon", {"cuts": {"met": 10}})


def test_the_taus_of_delphes_are_its_jets_with_a_tau_tag(tmp_path):
    path = tree(tmp_path, ".", Jet={"PT": PT, "TauTag": [0, 1, 2]}, Photon={"PT": [55.0]})
    assert read(path, "tau") == ([30, 40], "")
    assert read(path, "photon") == ([55], "")


@pytest.mark.parametrize(
    ("separator", "record", "leaves"),
    [("_", "GenPart", "pt pdgId status genPartIdxMother"), (".", "Particle", "PT PID Status M1")],
)
def test_a_generators_record_gives_last_copies_that_come_from_no_hadron(tmp_path, separator, record, leaves):
    particles = [  # pT, code, status, mother
        (0.0, 2212, 4, -1),
        (10.0, 23, 22, 0),
        (11.0, 23, 62, 1),
        (20.0, 13, 23, 2),
        (21.0, 13, 1, 3),
        (22.0, -13, 1, 2),
        (30.0, 511, 2, 0),
        (31.0, 15, 2, 6),
        (32.0, 13, 1, 7),
        *[(1.0, 211, 1, 0)] * 300,
    ]
    columns = dict(zip(leaves.split(), map(list, zip(*particles, strict=True)), strict=True))
    path = tree(tmp_path, separator, **{record: columns})
    muons, warnings = read(path, "muon", pdg=[13])
    assert (muons, "which no detector has seen" in warnings) == ([21, 22], True)
    assert read(path, "z", {"input": {"level": "generator"}}, pdg=[23]) == ([11], "")


def test_les_houches(tmp_path):
    path = tmp_path / "a.lhe"
    path.write_text(text([event(energy=pt, partner=code) for pt, code in ((20, 22), (30, -15), (40, 13), (50, -13))]))
    assert read(path, "photon", {"cuts": {"met": 1}}) == ([20], "")
    assert read(path, "tau")[0] == [30]
    assert read(path, "muon", pdg=[13], collection="Muon")[0] == [40, 50]
    with pytest.raises(InputError, match=r"For Les Houches events, set visible.muon.pdg"):
        read(path, "muon", collection="Muon")
    with pytest.raises(InputError, match="cannot pick 5"):
        read(path, "quark", pdg=[5])


def test_hepmc(tmp_path):
    path = write(tmp_path / "a.hepmc", [shower(["Weight"], [1.0], 2.0, lepton=13)])
    assert read(path, "photon") == ([30.5], "")
    assert read(path, "muon", pdg=[13]) == ([50], "")  # and not the one from the b hadron
    assert read(path, "w", pdg=[24]) == ([90], "")
    with pytest.raises(InputError, match="cannot pick 211"):
        read(path, "pion", pdg=[211])


def test_lhco(tmp_path):
    rows = [
        f"{at} {kind} 0 0 {pt} 0 1 0 0 0 0" for at, (kind, pt) in enumerate([(0, 20), (3, 30), (4, 40), (6, 50)], 1)
    ]
    (tmp_path / "a.lhco").write_text("\n".join(["0 1 0", *rows]))
    assert read(tmp_path / "a.lhco", "photon") == ([20], "")
    assert read(tmp_path / "a.lhco", "tau") == ([30], "")


@pytest.mark.parametrize(
    ("name", "kind", "prefix", "least", "per_gev"),
    [
        ("atlas_physlite.root", "photon", "AnalysisPhotonsAuxDyn.", {"DFCommonPhotonsIsEMLoose": 1}, 1000),
        ("atlas_physlite.root", "tau", "AnalysisTauJetsAuxDyn.", {"JetDeepSetLoose": 1}, 1000),
        ("nano_tt_v15.root", "photon", "Photon_", {"cutBased": 1, "electronVeto": 1}, 1),
        (
            "nano_tt_v15.root",
            "tau",
            "Tau_",
            {f"idDeepTau2018v2p5VS{x}": 2 - (x == "mu") for x in ("jet", "e", "mu")},
            1,
        ),
    ],
)
def test_real_files(public, monkeypatch, name, kind, prefix, least, per_gev):
    monkeypatch.setattr(RootTree, "tree_beside", lambda *_: {})  # PHYSLITE's bookkeeping takes seconds to open
    stored = uproot.open(public / name)["Events" if "nano" in name else "CollectionTree"]
    passed = np.all([ak.flatten(stored[prefix + leaf].array()) >= value for leaf, value in least.items()], axis=0)
    expected = ak.flatten(stored[f"{prefix}pt"].array())[passed] / per_gev
    assert len(expected)
    assert read(public / name, kind) == (pytest.approx(expected.tolist(), abs=0.01), "")


def test_real_generator_muons_are_those_that_cms_flags_as_prompt(public):
    particles = uproot.open(public / "nano_v5_unroot.root")["Events"].arrays(filter_name="GenPart_*", how="zip").GenPart
    prompt = particles[(abs(particles.pdgId) == 13) & (particles.status == 1) & (particles.statusFlags & 0b1001 > 0)]
    expected = ak.flatten(prompt.pt).tolist()  # bit 0 is a prompt one, and bit 3 one from a prompt tau
    assert len(expected) > 20
    assert read(public / "nano_v5_unroot.root", "muon", pdg=[13])[0] == pytest.approx(expected, abs=0.01)
