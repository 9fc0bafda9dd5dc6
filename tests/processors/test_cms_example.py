"""The CMS example, on the public files of each era, against plain loops that call correctionlib by position."""

import itertools
import math
import runpy
import shutil
import warnings

import awkward as ak
import correctionlib
import hist
import numpy as np
import pytest
import uproot
from coffea.nanoevents import NanoAODSchema, NanoEventsFactory

from energypeak import Analysis, InputError, fill
from energypeak._workflow.example import copy_example

RUN_2 = "nano_v5_unroot.root"
V15 = "nano_tt_v15.root"
USED = "/n?(Jet|GenJet|Electron|Muon|PV|Pileup|Rho|(Puppi)?MET)(_|$)|fixedGrid|run$|event$|luminosityBlock$/"
MEDIUM = {"2018": 0.2783, "2022": 0.3086}  # DeepJet's working points


class Example:
    """A copy of the example that is set to an era, with whichever of its corrections are public."""

    def __init__(self, folder, public, era):
        copy_example(folder, cms=True)
        settings = folder / "analysis.toml"
        settings.write_text(settings.read_text().replace('extends = "era_2018.toml"', f'extends = "era_{era}.toml"'))
        self.corrections = folder / "corrections"
        self.corrections.mkdir()
        for path in public.glob("*_20*.json*"):
            (self.corrections / path.name).symlink_to(path)
        self.folder = folder
        self.script = runpy.run_path(str(folder / "efficiencies.py"))
        self.hook = runpy.run_path(str(folder / "prepare.py"))

    def measure_efficiencies(self, inputs, analysis):
        return self.script["measure"](inputs, str(self.folder / analysis))

    def analysis(self, name, **overrides):
        return Analysis.load(self.folder / name, overrides=overrides)

    def events(self, path, name, **metadata):
        """The first events of a file, as the hook is given them."""
        given = {"dataset": "events", "role": "signal", **self.analysis(name).input._hook_metadata(), **metadata}
        with warnings.catch_warnings(action="ignore"):
            factory = NanoEventsFactory.from_root(
                {path: "Events"},
                schemaclass=NanoAODSchema,
                metadata=given,
                entry_stop=200,
                iteritems_options={"filter_name": USED},
            )
            return factory.events()

    def raw(self, name):
        return correctionlib.CorrectionSet.from_file(str(self.corrections / name))


@pytest.fixture(scope="module")
def of_2018(tmp_path_factory, public):
    example = Example(tmp_path_factory.mktemp("2018"), public, "2018")
    example.measure_efficiencies([public / RUN_2], "trial.toml")
    return example


@pytest.fixture(scope="module")
def of_2022(tmp_path_factory, public):
    example = Example(tmp_path_factory.mktemp("2022"), public, "2022")
    example.measure_efficiencies([public / V15], "inclusive.toml")
    return example


def looped_weights(example, era, events, selection):
    """By name, each event's weight when its scale factors are nominal, and when they are up."""
    old = era == "2018"
    (pile_up,) = example.raw(f"puWeights_{era}.json.gz").values()
    (electrons,) = example.raw(f"electron_{era}.json.gz").values()
    muons = example.raw("muon_2018.json" if old else "muon_2022.json.gz")
    tags = example.raw(f"btagging_{era}.json.gz")
    (efficiencies,) = correctionlib.CorrectionSet.from_file(str(example.folder / f"efficiencies_{era}.json")).values()

    def electron(lepton, up):
        if old:
            inputs = ("Tight", lepton["eta_sc"], lepton["pt"])
            return electrons.evaluate("2018", "sf", *inputs) + up * electrons.evaluate("2018", "syst", *inputs)
        return electrons.evaluate("2022Re-recoBCD", "sfup" if up else "sf", "Tight", lepton["eta_sc"], lepton["pt"])

    def muon(lepton, up):
        place = (abs(lepton["eta"]), lepton["pt"])
        inputs = ("2018_UL", *place, "systup" if up else "sf") if old else (*place, "systup" if up else "nominal")
        isolation = "NUM_TightRelIso_DEN_TightIDandIPCut" if old else "NUM_TightPFIso_DEN_TightID"
        return muons["NUM_TightID_DEN_TrackerMuons"].evaluate(*inputs) * muons[isolation].evaluate(*inputs)

    def tag(jet, up):
        name = "deepJet_comb" if jet["flavour"] else "deepJet_incl" if old else "deepJet_light"
        inputs = (jet["flavour"], abs(jet["eta"]), min(jet["pt"], 999.999))
        factor = tags[name].evaluate("up" if up else "central", "M", *inputs)
        chance = efficiencies.evaluate("events", *inputs)
        return factor if jet["tagged"] else (1 - factor * chance) / (1 - chance)

    weights = {name: [] for name in ("pileup", "electrons", "muons", "b_tags", "mistags")}
    rows = zip(events.Pileup.nTrueInt.tolist(), selection["leptons"].tolist(), selection["jets"].tolist(), strict=True)
    for interactions, leptons, jets in rows:
        weights["pileup"].append([pile_up.evaluate(interactions, kind) for kind in ("nominal", "up")])
        for name, factor, chosen in (
            ("electrons", electron, [lepton for lepton in leptons if abs(lepton["pdgId"]) == 11]),
            ("muons", muon, [lepton for lepton in leptons if abs(lepton["pdgId"]) == 13]),
            ("b_tags", tag, [jet for jet in jets if jet["flavour"]]),
            ("mistags", tag, [jet for jet in jets if not jet["flavour"]]),
        ):
            weights[name].append([math.prod(factor(item, up) for item in chosen) for up in (False, True)])
    return {name: np.array(values) for name, values in weights.items()}


@pytest.mark.parametrize(("era", "analysis"), [("2018", "trial.toml"), ("2022", "inclusive.toml")])
def test_weights_agree_with_a_plain_loop(request, public, era, analysis):
    """The events are of Run 2 for both, since the only simulation of Run 3 here has no tight lepton."""
    example = request.getfixturevalue(f"of_{era}")
    events = example.events(public / RUN_2, analysis)
    with warnings.catch_warnings(action="ignore"):
        selection = example.hook["inclusive"](events, None)
    looped = looped_weights(example, era, events, selection)
    for name, values in looped.items():
        others = np.prod([other[:, 0] for key, other in looped.items() if key != name], axis=0)
        assert np.ptp(values) > 0.01
        np.testing.assert_allclose(selection["weights"].weight(), others * values[:, 0], rtol=1e-5)
        np.testing.assert_allclose(selection["weights"].weight(f"{name}Up"), others * values[:, 1], rtol=1e-5)

    # The tags are those of the era's own working point. A jet is known by its direction, which no correction changes.
    scores = dict(
        zip(ak.flatten(events.Jet.phi * 1000 + events.Jet.eta), ak.flatten(events.Jet.btagDeepFlavB), strict=True)
    )
    jets = ak.flatten(selection["jets"])
    assert jets.tagged.tolist() == [scores[key] > MEDIUM[era] for key in jets.phi * 1000 + jets.eta]


def test_efficiencies_are_those_of_the_selected_jets(of_2018, public):
    """Averaged over the jets that were counted, the table gives back the number that are tagged."""
    with uproot.open(public / RUN_2) as file:
        jets = file["Events"].arrays(filter_name="/Jet_(pt|eta|jetId|hadronFlavour|btagDeepFlavB)$/", how="zip").Jet
    jets = ak.flatten(jets[(jets.pt > 30) & (abs(jets.eta) < 2.4) & (jets.jetId & 2 > 0)])
    (table,) = correctionlib.CorrectionSet.from_file(str(of_2018.folder / "efficiencies_2018.json")).values()
    for flavour, tolerance in ((5, 0.01), (4, 0.05), (0, 0.15)):  # this count does not remove jets that are leptons
        own = jets[jets.hadronFlavour == flavour]
        expected = ak.sum(table.evaluate("events", flavour, abs(own.eta), own.pt))
        assert expected == pytest.approx(ak.sum(own.btagDeepFlavB > MEDIUM["2018"]), rel=tolerance)
    assert table.evaluate("events", 5, 0.5, 35.0) < table.evaluate("events", 5, 0.5, 120.0)


def test_bins_of_efficiency_are_merged_until_they_have_enough_jets(tmp_path):
    copy_example(tmp_path, cms=True)
    script = runpy.run_path(str(tmp_path / "efficiencies.py"))
    bins = np.zeros((97, 2, 2))
    bins[[0, 1, 2, 50], 0] = np.array([[30], [30], [900], [10]])  # tagged
    bins[[0, 1, 2, 50], 1] = np.array([[100], [100], [100], [0]])  # untagged
    table = script["by_pt"](bins)
    assert table.edges == [30, 50, 1000]
    assert table.content == pytest.approx([60.5 / 261, 910.5 / 1011])


def test_a_dataset_has_its_own_efficiencies_only_where_it_has_enough_jets(tmp_path):
    copy_example(tmp_path, cms=True)
    script = runpy.run_path(str(tmp_path / "efficiencies.py"))

    def dataset(**counts):
        histograms = {}
        for (tag, count), flavour, region in itertools.product(counts.items(), (0, 4, 5), (0, 1)):
            histogram = hist.Hist.new.Reg(97, 30, 1000).Weight().fill(np.full(count, 2000.0))
            histograms[f"controls/{tag}_{flavour}_{region}"] = histogram
        return histograms

    large = dataset(tagged=700, untagged=299)
    small = dataset(tagged=0, untagged=100)
    tables = [script["by_flavour"]([own], [large, small]) for own in (large, small)]
    assert [table.content[2].value.content[0].content for table in tables] == [
        pytest.approx([700.5 / total]) for total in (1000, 1100)
    ]


def test_the_e_mu_selection_of_2018(of_2018, public):
    fileset = {
        "data": {"files": [public / "nano_dimuon.root"]},
        "ttbar": {"files": [public / RUN_2], "metadata": {"xsec": 831.76}},
    }
    analysis = of_2018.analysis("analysis.toml", **{"systematics.shifts": [], "input.hook_files.jets": False})
    records = fill(fileset, analysis).cutflow.datasets
    assert [row.events for row in records["ttbar"].cuts] == [1000, 1000, 29, 29, 4, 3, 2, 2]
    assert [row.name for row in records["data"].cuts] == [row.name for row in records["ttbar"].cuts]


def test_2022_on_its_data_and_on_v15_does_not_depend_on_the_chunks(of_2022, public):
    fileset = {
        "data": {"files": [public / "data_EGamma_2022E.root"]},
        "ttbar": {"files": [public / V15], "metadata": {"jec": "Summer22_22Sep2023_V3_MC"}},
    }
    analysis = of_2022.analysis("inclusive.toml", **{"systematics.shifts": ["jes_Total_up"]})
    whole = fill(fileset, analysis)
    assert [row.events for row in whole.cutflow.datasets["data"].cuts[:3]] == [100, 100, 99]
    histograms = whole.histograms["ttbar"]
    parts = fill({"ttbar": fileset["ttbar"]}, analysis, chunk_size=120).histograms["ttbar"]
    for key, histogram in histograms.items():
        np.testing.assert_allclose(parts[key].values(), histogram.values(), rtol=1e-9)
    energies = histograms["energy"].axes[0].centers
    raised = histograms["variations/jes_Total_up/energy"].values() @ energies
    assert 1.005 < raised / (histograms["energy"].values() @ energies) < 1.06


def test_the_jet_id_for_v15_is_that_which_earlier_versions_store(of_2022, public):
    events = of_2022.events(public / "data_EGamma_2022E.root", "analysis.toml")
    central = ak.flatten(events.Jet[abs(events.Jet.eta) < 2.4])
    stored = central.jetId & 2 > 0
    differing = central[of_2022.hook["passes_tight_id"](central) != stored]
    assert (len(central), ak.sum(~stored)) == (266, 24)
    assert differing.pt.tolist() == [15.125]  # it is 96% neutral hadrons, and far below the example's 30 GeV


def test_the_jets_of_2023bpix_are_corrected_with_their_phi(tmp_path, public, of_2022):
    example = Example(tmp_path, public, "2023BPix")
    # Of this era, only the jets' file is public. The others only have to exist.
    for name in ("puWeights", "electron", "muon", "btagging"):
        (example.corrections / f"{name}_2023BPix.json.gz").touch()
    (example.corrections / "golden_2023.json").symlink_to(public / "golden_2022.json")
    shutil.copy(of_2022.folder / "efficiencies_2022.json", tmp_path / "efficiencies_2023BPix.json")
    version = "Summer23BPixPrompt23_V1_MC"
    events = example.events(public / V15, "analysis.toml", jec=version, role="data")
    corrected = ak.flatten(example.hook["corrected_jet_pt"](events, None))
    correction = example.raw("jet_jerc_2023BPix.json.gz").compound[f"{version}_L1L2L3Res_AK4PFPuppi"]
    jets = ak.flatten(events.Jet)
    raw = jets.pt * (1 - jets.rawFactor)
    rho = ak.flatten(ak.broadcast_arrays(events.Rho.fixedGridRhoFastjetAll, events.Jet.pt)[0])
    expected = raw * correction.evaluate(jets.area, jets.eta, jets.phi, raw, rho)
    inside = abs(jets.eta) < 5
    np.testing.assert_allclose(corrected[inside], expected[inside], rtol=1e-6)
    assert_each_shift_moves_the_jets(example, example.events(public / V15, "analysis.toml"))


def assert_each_shift_moves_the_jets(example, events):
    nominal = example.hook["corrected_jet_pt"](events, None)
    hard = (events.Jet.pt > 30) & (abs(events.Jet.eta) < 2.4)
    for name in example.analysis("analysis.toml").systematics.shifts:
        change = ak.flatten((example.hook["corrected_jet_pt"](events, f"{name}_up") / nominal - 1)[hard])
        assert 0 < ak.mean(abs(change)) < 0.05, name


def test_each_shift_of_2022_is_in_its_file(of_2022, public):
    assert_each_shift_moves_the_jets(of_2022, of_2022.events(public / V15, "analysis.toml"))


def test_a_resolution_outside_the_files_bins_is_that_of_the_nearest(of_2022):
    """The file itself answers 1, which would smear a jet by 100%."""
    name = "Summer22_22Sep2023_JRV1_MC_PtResolution_AK4PFPuppi"
    file = of_2022.hook["loaded"](str(of_2022.corrections / "jet_jerc_2022.json.gz"))
    nearest = of_2022.raw("jet_jerc_2022.json.gz")[name].evaluate(0.5, 80.0, 60.0)
    assert file.evaluate(name, JetEta=0.5, JetPt=80.0, Rho=70.0) == nearest < 0.3


def test_files_of_another_era_or_working_point_are_refused(of_2022, public):
    mistakes = {
        "input.hook_files.pile_up": ("corrections/puWeights_2018.json.gz", "Is it of this era"),
        "input.hook_settings.working_point": ("T", "not measured for 2022_deepJet_T. Run efficiencies.py again"),
    }
    for key, (value, message) in mistakes.items():
        with pytest.raises(InputError, match=message):
            fill(public / V15, of_2022.analysis("inclusive.toml", **{key: value}))
