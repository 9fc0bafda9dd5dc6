"""ATLAS's formats, EDM4hep and four-vectors: real files against independent counts, and small ones made here."""

import tomllib

import awkward as ak
import numpy as np
import pytest
import uproot
from toy_events import write_tree

from energypeak import Analysis, InputError, fill
from energypeak.processors._formats.root_trees import RootTree

EVENTS = 40
ENERGIES = 50.5 + np.arange(EVENTS)


def tagged(discriminant, threshold):
    return {"tagging.discriminant": discriminant, "tagging.threshold": threshold}


def filled(files, settings=None, skip=False, **metadata):
    fileset = {"a": {"files": files if isinstance(files, list) else [files], "metadata": metadata}}
    spectra = fill(fileset, Analysis.load("top", overrides=settings), skip_bad_files=skip)
    return spectra.cutflow.datasets["a"], spectra.histograms["a"]["energy"], " ".join(spectra.cutflow.warnings)


def energies(histogram):
    return histogram.axes[0].centers[histogram.values() > 0].tolist()


REAL = {  # events; events with a b jet; b jets; the sum of their energies
    "atlas_2020_data.root": (tagged("MV2c10", 0.8244), (237, 17, 21, 3283.5)),
    "atlas_physlite.root": (tagged("DL1dv01", 2.456), (50, 33, 53, 6603.7)),
    "tlorentzvector_hzz.root": (tagged("jetbtag", 1.74) | {"input.jets": "jetp4"}, (2421, 285, 310, 35510.8)),
    "edm4hep_fcc.root": (tagged("energy", 0), (100, 96, 236, 20772.4)),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files_give_the_independent_counts(public, run, name):
    settings, (*counts, total_energy) = REAL[name]
    record, energy, _ = filled(public / name, settings | {"binning.width": 0.05}, role="data")
    assert [record.cuts[0].events, record.cuts[-1].events, energy.sum().value] == counts
    assert energy.values() @ energy.axes[0].centers == pytest.approx(total_energy, abs=0.8)  # 3σ of the binning
    lines = [line.strip().removeprefix("- ") for line in run("inspect", public / name)[1].splitlines()]
    advice = tomllib.loads(
        "\n".join(line for line in lines if line.startswith(("input.", "tagging.")) and "..." not in line)
    )
    assert advice["tagging"]["discriminant"] == settings["tagging.discriminant"]
    assert advice.get("input", {}).get("jets") == settings.get("input.jets")


def test_real_open_data_is_not_weighted(public):
    record, _, warnings = filled(
        public / "atlas_2020_data.root", tagged("MV2c10", 0.8244) | {"input.weight": "mcWeight"}
    )
    assert (record.role, record.cuts[-1].weighted, warnings) == ("data", 17, "")


def test_real_edm4hep_muons_are_found_through_their_positions(public):
    tree = uproot.open(public / "edm4hep_fcc.root")["events"]
    px, py, pz = (tree[f"ReconstructedParticles.momentum.{axis}"].array().tolist() for axis in "xyz")
    positions = zip(tree["Muon#0.index"].array().tolist(), px, py, pz, strict=True)
    muons = [[(np.hypot(x[at], y[at]), z[at]) for at in index] for index, x, y, z in positions]
    expected = sum(sum(pt > 10 and abs(np.arcsinh(z / pt)) < 3 for pt, z in event) == 1 for event in muons)
    settings = tagged("energy", 0) | {"input.leptons": ["Muon"], "cuts.leptons": 1, "cuts.bjets": {"min": 0}}
    record, _, warnings = filled(public / "edm4hep_fcc.root", settings)
    assert (record.cuts[-1].events, expected > 5, warnings) == (expected, True, "")


def lists(columns):
    """One object in each event."""
    return {name: ak.singletons(np.resize(values, EVENTS)) for name, values in columns.items()}


def same(**values):
    return {name: np.full(EVENTS, float(value)) for name, value in values.items()}


def open_data(path, year, *, total=8000, weight=2, xsec=6, **more):
    momenta = ENERGIES * (1000 if year == 2020 else 1)
    branches = lists({"jet_pt": momenta, "jet_eta": 0.0, "jet_phi": 0.0})
    if year == 2020:
        branches |= lists({"jet_E": momenta, "jet_MV2c10": 0.9}) | same(SumWeights=total, XSection=xsec)
    else:
        branches |= lists({"jet_e": momenta, "jet_btag_quantile": 4})
        branches |= same(sum_of_weights=total, xsec=xsec, filteff=0.25, kfac=4)
    return write_tree(path, branches | same(mcWeight=weight) | more, "mini" if year == 2020 else "analysis")


TAGS = {2020: tagged("MV2c10", 0.8244), 2025: tagged("btag_quantile", 3.5)}


@pytest.mark.parametrize("year", TAGS)
def test_open_data_is_normalised_by_the_sum_in_its_events_once_for_all_files(tmp_path, year):
    files = [open_data(tmp_path / f"{name}.root", year) for name in "ab"]
    record, energy, warnings = filled(files, TAGS[year])
    assert (record.sum_of_weights, record.xsec_fb, warnings) == (8000, 6000, "")
    np.testing.assert_allclose(energy.values()[50:90], 2 * 2 * 6000 / 8000)
    assert filled(files, TAGS[year], xsec=1, sum_of_weights=500)[0].cuts[0].weighted == pytest.approx(320)
    assert "still counts the 1 skipped" in filled([*files, tmp_path / "lost.root"], TAGS[year], skip=True)[2]


@pytest.mark.parametrize(("year", "weight"), [(2020, 0), (2025, 1)])
def test_open_collision_data_is_known_by_its_placeholders(tmp_path, year, weight):
    path = open_data(tmp_path / "a.root", year, total=1, xsec=1, weight=weight)
    record, energy, warnings = filled(path, TAGS[year])
    assert (record.role, energies(energy), warnings) == ("data", ENERGIES.tolist(), "")


def test_open_data_of_different_samples_is_not_averaged(tmp_path):
    first = open_data(tmp_path / "a.root", 2020, **same(channelNumber=1))
    twin = open_data(tmp_path / "b.root", 2020, **same(channelNumber=2))
    merged = open_data(tmp_path / "c.root", 2020, SumWeights=np.repeat([8000.0, 9000], EVENTS // 2))
    for files in ([first, twin], [merged]):
        with pytest.raises(InputError, match=r"different samples.*Make each sample a dataset"):
            filled(files, TAGS[2020])


def test_units_that_atlas_files_show_hold_under_a_hook_and_against_a_setting(tmp_path):
    hooked = TAGS[2020] | {"input.prepare": lambda events, shift: {}}
    assert energies(filled(open_data(tmp_path / "a.root", 2020), hooked)[1]) == ENERGIES.tolist()
    _, energy, warnings = filled(open_data(tmp_path / "b.root", 2025), TAGS[2025] | {"input.units": "MeV"})
    assert (energies(energy), "without input.units" in warnings) == (ENERGIES.tolist(), True)


PLAIN_JETS = lists({"Jet_pt": ENERGIES, "Jet_eta": 0.0, "Jet_phi": 0.0, "Jet_mass": 0.0, "Jet_hadronFlavour": 5})


@pytest.mark.parametrize("jets", ["Jet", "jet"])
def test_sums_in_the_events_of_any_other_tree_are_pointed_out(tmp_path, jets):
    branches = {name.replace("Jet", jets): values for name, values in PLAIN_JETS.items()}
    path = write_tree(tmp_path / "a.root", branches | same(sumGenWeights=900, crossSection=3))
    warnings = filled(path, {"input.jets": jets})[2]
    assert "sumGenWeights = 900 in its events, which is not used" in warnings
    assert "crossSection = 3, which is not used" in warnings
    assert filled(path, {"input.jets": jets}, xsec=3, sum_of_weights=900)[2] == ""


def test_an_ntuple_with_nosys_branches_and_its_bookkeeper(tmp_path):
    jets = {"jet_pt_NOSYS": 1000 * ENERGIES, "jet_pt_JER__1up": 1.0, "jet_e_NOSYS": 1000 * ENERGIES}
    jets |= {"jet_eta": 0.0, "jet_phi": 0.0, "jet_GN2_select_NOSYS": 1}
    event = same(weight_mc_NOSYS=2, met_phi_NOSYS=0) | {"met_met_NOSYS": 1000 * ENERGIES}
    path = write_tree(tmp_path / "a.root", lists(jets) | event, "reco")
    with uproot.update(path) as file:
        file["CutBookkeeper_410470_284500_NOSYS"] = np.array([400.0, 800, 1600]), np.arange(4.0)
    record, energy, warnings = filled(path, tagged("GN2_select", 0.5) | {"cuts.met": 60}, xsec=1)
    assert (record.sum_of_weights, record.sum_of_weights_source, warnings) == (800, "the CutBookkeeper", "")
    assert energies(energy) == ENERGIES[10:].tolist()


def test_a_tree_of_sums_beside_an_ntuple(tmp_path):
    branches = {name.replace("Jet", "jet"): values for name, values in PLAIN_JETS.items()}
    path = write_tree(tmp_path / "a.root", branches | same(weight_mc=2), "nominal")
    with uproot.update(path) as file:
        file.mktree("sumWeights", {"totalEvents": "int64", "totalEventsWeighted": "float64"})
        file["sumWeights"].extend({"totalEvents": [100, 300], "totalEventsWeighted": [200.0, 600]})
    settings = {"input.tree": "nominal", "input.jets": "jet", "input.weight": "weight_mc"}
    record, _, warnings = filled(path, settings, xsec=1)
    assert (record.sum_of_weights, warnings) == (800, "")


@pytest.mark.parametrize("unused", ["Jet_pt_nom", "Jet_select_baselineJvt_NOSYS"])
def test_what_an_ntuple_leaves_to_its_reader_is_pointed_out(tmp_path, unused):
    _, energy, warnings = filled(write_tree(tmp_path / "a.root", PLAIN_JETS | lists({unused: 0.0})))
    assert (energies(energy), f"has {unused}, " in warnings) == (ENERGIES.tolist(), True)


@pytest.mark.parametrize("container", ["split", "RNTuple", "Parquet"])
@pytest.mark.parametrize("members", ["fPt fEta fPhi fE", "fX fY fZ fT", "fPt fEta fPhi fM"])
def test_split_four_vectors(tmp_path, container, members):
    values = {"fPt": 0.8, "fX": 0.48, "fY": 0.64, "fZ": 0.0, "fM": 0.6, "fE": 1.0, "fT": 1.0}
    coordinates = lists({member: values.get(member, 0.0) * ENERGIES for member in members.split()})
    nested = ak.Array({"Jets": ak.zip({"fCoordinates": ak.zip(coordinates)}), **lists({"Jets_btag": 1.0})})
    path = tmp_path / "a.root"
    if container == "split":
        split = {f"Jets.fCoordinates.{member}": column for member, column in coordinates.items()}
        write_tree(path, split | {"Jets_btag": nested.Jets_btag})
    elif container == "RNTuple":
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", nested)
    else:
        ak.to_parquet(nested, path)
    assert energies(filled(path, tagged("btag", 0.5) | {"input.jets": "Jets"})[1]) == ENERGIES.tolist()


def test_four_vectors_as_whole_objects(tmp_path, monkeypatch):
    """uproot cannot write them, so a branch is read as it reads `vector<TLorentzVector>`."""
    momentum = ak.zip(lists({"fX": 0.8 * ENERGIES, "fY": 0.0, "fZ": 0.0}))
    vectors = ak.zip({"fP": momentum, **lists({"fE": ENERGIES})})
    column = RootTree.column
    monkeypatch.setattr(RootTree, "forms", lambda tree: {"jetp4": vectors.layout.form})
    monkeypatch.setattr(
        RootTree,
        "column",
        lambda tree, name, *span: vectors[slice(*span)] if name == "jetp4" else column(tree, name, *span),
    )
    path = write_tree(tmp_path / "a.root", lists({"jetp4": 0.0, "jetbtag": 2.0}))
    assert energies(filled(path, tagged("jetbtag", 1) | {"input.jets": "jetp4"})[1]) == ENERGIES.tolist()


def test_unsplit_vectors_that_uproot_cannot_read_are_not_called_corrupt(tmp_path, monkeypatch):
    def as_uproot_fails(*_, **__):
        raise ValueError(
            "has the wrong number of bytes (450) for interpretation AsStridedObjects(Model_ROOT_3a3a_Math_"
        )

    path = write_tree(tmp_path / "a.root", PLAIN_JETS)
    monkeypatch.setattr(uproot.TBranch, "array", as_uproot_fails)
    with pytest.raises(InputError, match=r"unsplit.*default split level"):
        filled(path)


def test_physlite_tags_follow_each_jets_link(tmp_path):
    jets = {"pt": [60.5e3, 70.5e3, 80.5e3], "eta": [0.0] * 3, "phi": [0.0] * 3, "m": [0.0] * 3}
    jets |= {"btaggingLink.m_persIndex": [1, 0, 0], "btaggingLink.m_persKey": [7, 7, 0]}
    # log(0.6 / (0.018 × 0.39 + 0.982 × 0.01)) = 3.573
    tags = {"DL1dv01_pb": [0.6, 0.6], "DL1dv01_pc": [0.39, 0.01], "DL1dv01_pu": [0.01, 0.39]}
    branches = {f"AnalysisJetsAuxDyn.{leaf}": ak.Array([values]) for leaf, values in jets.items()}
    branches |= {f"BTagging_AntiKt4EMPFlowAuxDyn.{leaf}": ak.Array([values]) for leaf, values in tags.items()}
    path = write_tree(tmp_path / "a.root", branches | {"EventInfoAuxDyn.mcEventWeights": ak.Array([[3.0, 9.0]])})
    _, energy, warnings = filled(path, tagged("DL1dv01", 3.57))
    assert (energies(energy), energy.sum().value, warnings) == ([70.5], 3, "")
    assert energies(filled(path, tagged("DL1dv01", 3.58))[1]) == []


def test_real_physlite_is_weighted_and_normalised_by_its_bookkeeper(public, monkeypatch):
    stored = RootTree.tree_beside

    def before_a_skim(tree, name, prefixes):
        return {key: 4 * column if "Event" in key else column for key, column in stored(tree, name, prefixes).items()}

    monkeypatch.setattr(RootTree, "tree_beside", before_a_skim)
    record, _, warnings = filled(public / "atlas_physlite.root", tagged("DL1dv01", 2.456))
    assert (record.cuts[0].weighted, record.cuts[-1].weighted) == pytest.approx((39095.8, 25249.3), abs=0.05)
    assert (record.sum_of_weights, warnings) == (pytest.approx(4 * 39095.76), "")


@pytest.mark.parametrize(("weight", "total"), [(2, 2 * 30), (0, 30)])
def test_edm4hep(tmp_path, weight, total):
    jets = {"Jet.momentum.x": 0.8 * ENERGIES, "Jet.mass": 0.6 * ENERGIES, "Jet.energy": ENERGIES}
    zeros = ("Jet.momentum.y", "Jet.momentum.z", "MissingET.momentum.y")
    event = {"MissingET.momentum.x": ENERGIES, "EventHeader.weight": float(weight)} | dict.fromkeys(zeros, 0.0)
    path = write_tree(tmp_path / "a.root", lists(jets | event), "events")
    _, energy, warnings = filled(path, tagged("energy", 0) | {"cuts.met": 60})
    assert (energies(energy), energy.sum().value, warnings) == (ENERGIES[10:].tolist(), total, "")
