import math

import awkward as ak
import numpy as np
import pytest
from coffea import nanoevents, processor
from event_loop import Particle, event_loop, merged
from hypothesis import given
from hypothesis import strategies as st
from toy_events import crowded_events, decay_events, write_tree

from energypeak import Analysis, fill
from energypeak._physics.kinematics import to_cartesian
from energypeak.processors import EnergyPeakProcessor
from energypeak.processors._selection.merging import merge_jets
from energypeak.processors._selection.objects import Lists, ObjectColumns
from energypeak.processors._selection.partons import entered_weights, selected_partons

PARTONS = Analysis.load("gluino", overrides={"input.level": "generator"})


def assert_same(histograms, entries, prefix=""):
    assert len(entries["energy"]) > 400
    for name, rows in entries.items():
        values, weights = np.array(rows).T
        filled = histograms[prefix + name]
        np.testing.assert_allclose(
            filled.values(), np.histogram(values, 4000, (0, 4000), weights=weights)[0], atol=1e-9
        )
        np.testing.assert_allclose(
            filled.variances(), np.histogram(values, 4000, (0, 4000), weights=weights**2)[0], atol=1e-9
        )


@pytest.mark.parametrize(
    ("met", "overrides", "options"),
    [
        (True, {}, {}),
        (False, {}, {}),
        (True, {"cuts.light_jets": False}, {"veto_jets": False}),
        (True, {"input.level": "auto"}, {"reconstructed": True}),
        (False, {"input.level": "auto", "cuts.leptons": False}, {"reconstructed": True, "veto_leptons": False}),
        (
            True,
            {"tagging.discriminant": "btag", "tagging.threshold": 0.47},
            {"is_b": lambda jet: jet["btag"] > 0.47, "efficiency": 1},
        ),
    ],
)
def test_agrees_with_a_plain_event_loop(tmp_path, met, overrides, options):
    branches = crowded_events(3000, seed=1, met=met)
    spectra = fill(
        write_tree(tmp_path / "a.root", branches), Analysis.load(PARTONS, overrides=overrides), chunk_size=701
    )
    counts, entries = event_loop(branches, **options)
    rows = spectra.cutflow.datasets["events"].cuts
    ours = {name: row.events for name in counts for row in rows if row.name.startswith(name)}
    assert ours == {name: counts[name] for name in ours}
    assert len(ours) >= 5
    assert (rows[0].events, rows[0].weighted) == (3000, pytest.approx(branches["genWeight"].sum()))
    assert_same(spectra.histograms["events"], entries)


@pytest.mark.parametrize("met", [True, False])
def test_variations_are_filled_in_the_same_pass_and_move_the_met(tmp_path, met):
    branches = crowded_events(2000, seed=2, met=met)
    branches |= {"scales": ak.unflatten(np.tile([1.0, 1.5, 0.5], 2000), np.full(2000, 3)), "two": np.full(2000, 2.0)}
    systematics = {"jet_scale": 0.2, "jet_resolution": 0.1, "weights": {"scale": ["scales[1]", "scales[2]/two"]}}
    analysis = Analysis.load(PARTONS, overrides={"systematics": systematics})
    histograms = fill(write_tree(tmp_path / "a.root", branches), analysis).histograms["events"]
    for name, scale in (("up", 1.2), ("down", 0.8)):
        assert_same(histograms, event_loop(branches, scale=scale)[1], f"variations/jet_scale_{name}/")
    for name, factor in (("up", 1.5), ("down", 0.25)):
        np.testing.assert_allclose(
            histograms[f"variations/scale_{name}/energy"].values(), factor * histograms["energy"].values()
        )


def test_resolution_smears_by_the_given_fraction(tmp_path):
    jets = ak.unflatten(
        ak.zip({"pt": np.full(5000, 200.0), "eta": 0.0, "phi": 1.0, "mass": 0.0, "hadronFlavour": 5}), 1
    )
    path = write_tree(tmp_path / "a.root", {"Jet": ak.from_regular(jets)})
    analysis = Analysis.load("top", overrides={"systematics.jet_resolution": 0.1})
    smeared = fill(path, analysis).histograms["events"]["variations/jet_resolution_up/energy"]
    spread = math.sqrt(np.average((smeared.axes[0].centers - 200) ** 2, weights=smeared.values()))
    assert spread == pytest.approx(20, rel=0.04)


jets_strategy = st.lists(st.tuples(st.floats(5, 500), st.integers(0, 10**6), st.booleans()), max_size=8)


@given(st.lists(jets_strategy, min_size=1, max_size=5))
def test_merging_conserves_momentum_and_matches_the_loop(events):
    # Directions come from a seed, which keeps out exact ties; they straddle φ = π and lie close together.
    def row(pt, seed, b, at):
        eta, phi = np.random.default_rng([seed, at]).normal(0, 0.35, 2)
        return {"pt": pt, "eta": eta, "phi": math.remainder(math.pi + phi, math.tau), "mass": 1.0, "b": b}

    rows = [[row(*jet, at) for at, jet in enumerate(event)] for event in events]
    flat = [jet for event in rows for jet in event]
    offsets = np.cumsum([0, *map(len, rows)])
    jets = ObjectColumns(
        Lists(offsets), *(np.array([jet[name] for jet in flat]) for name in ("pt", "eta", "phi", "mass"))
    )
    tags = np.array([jet["b"] for jet in flat], dtype=np.int8)
    merge_jets(jets, tags, 0.4)
    for event, start, stop in zip(rows, offsets, offsets[1:], strict=False):
        left = start + np.flatnonzero(jets.pt[start:stop])
        expected = merged([Particle.of(jet, jet["b"]) for jet in event], [])[0]
        assert sorted(jets.energy(left)) == pytest.approx(sorted(jet.p[3] for jet in expected))
        assert tags[left].sum() == sum(jet.b for jet in expected)
        assert jets.momentum(left)[0].sum() == pytest.approx(sum(Particle.of(jet).p[0] for jet in event), abs=1e-6)


def test_a_chain_of_three_jets_becomes_one():
    # The outer two are 0.5 apart, but the first merge lands within 0.4 of the third.
    jets = ObjectColumns(
        Lists(np.array([0, 3])), np.array([50.0, 50, 50]), np.array([0, 0.24, 0.5]), np.zeros(3), np.zeros(3)
    )
    tags = np.array([0, 0, 1], dtype=np.int8)
    merge_jets(jets, tags, 0.4)
    assert (jets.pt.tolist(), tags[0]) == (pytest.approx([150, 0, 0]), 1)


def test_random_tags_have_the_efficiency_whatever_the_chunks(tmp_path):
    path = write_tree(tmp_path / "a.root", decay_events((1000, 500, 350), 8000, seed=3))

    def filled(chunk_size, **tagging):
        return fill(path, Analysis.load("gluino", overrides={"tagging": tagging}), chunk_size=chunk_size).histograms[
            "events"
        ]["energy"]

    whole = filled(8000, method="random")
    assert whole == filled(999, method="random")
    assert whole != filled(8000, method="random", seed=1)
    assert whole.sum().value == pytest.approx(filled(8000).sum().value, rel=0.1)


def test_regions_equal_separate_fills(tmp_path):
    path = write_tree(tmp_path / "a.root", crowded_events(2000, seed=4))
    changes = {
        "cuts": {"met": False, "met_max": 150, "bjets": 3, "light_jets": False},
        "tagging": {"discriminant": "btag", "threshold": 0.6},
    }
    together = fill(path, Analysis.load("gluino", overrides={"regions.loose": changes})).histograms["events"]
    alone = fill(path, Analysis.load("gluino", overrides=changes)).histograms["events"]["energy"]
    assert alone.sum().value > 50
    assert together["regions/loose/energy"] == alone
    assert together["energy"] == fill(path, "gluino").histograms["events"]["energy"]


@pytest.mark.filterwarnings("ignore:Missing cross-reference index")
@pytest.mark.parametrize("schema", [nanoevents.BaseSchema, nanoevents.NanoAODSchema])
def test_runs_in_a_plain_coffea_runner(tmp_path, schema):
    branches = crowded_events(1500, seed=5) | {name: np.arange(1500) for name in ("run", "luminosityBlock", "event")}
    for lepton in ("Electron", "Muon"):
        branches[lepton] = ak.with_field(branches[lepton], 1, "charge")
    fileset = {"mine": {"files": {write_tree(tmp_path / "a.root", branches): "Events"}}}
    runner = processor.Runner(processor.IterativeExecutor(), schema=schema, chunksize=600)
    assert_same(runner(fileset, EnergyPeakProcessor(PARTONS))["mine"]["histograms"], event_loop(branches)[1])


@pytest.mark.filterwarnings("ignore:Missing cross-reference index")
@pytest.mark.parametrize("how", ["jets", "jets to None", "events"])
def test_a_subclass_may_mask_collections(tmp_path, how):
    class Masking(EnergyPeakProcessor):
        def process(self, events):
            good = events.Jet.btag > 0.2
            events["Jet"] = ak.mask(events.Jet, good) if how == "jets to None" else events.Jet[good]
            events["Muon"] = events.Muon[events.Muon.pt > 20]
            return super().process(events[events.MET.pt > 100] if how == "events" else events)

    branches = crowded_events(1200, seed=6) | {name: np.arange(1200) for name in ("run", "luminosityBlock", "event")}
    for lepton in ("Electron", "Muon"):
        branches[lepton] = ak.with_field(branches[lepton], 1, "charge")
    fileset = {"mine": {"files": {write_tree(tmp_path / "a.root", branches): "Events"}}}
    runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.NanoAODSchema, chunksize=600)
    jets, muons = branches["Jet"], branches["Muon"]
    masked = branches | {"Jet": jets[jets.btag > 0.2], "Muon": muons[muons.pt > 20]}
    assert_same(runner(fileset, Masking(PARTONS))["mine"]["histograms"], event_loop(masked)[1])


def one_event(path, jets, muons=(), **more):
    """Objects are (pT, φ), at η = 0."""
    columns = {"MET_pt": [300.0], "MET_phi": [3.0], "genWeight": [1.0]}
    for name, objects, labels in (("Jet", jets, {"hadronFlavour": 5}), ("Muon", muons, more)):
        if objects:
            columns[name] = ak.Array(
                [[{"pt": pt, "eta": 0.0, "phi": phi, "mass": 0.0} | labels for pt, phi in objects]]
            )
    return write_tree(path / "a.root", columns)


@pytest.mark.parametrize(
    ("muon", "identity", "energies", "leptons"),
    [
        (60.0, {}, [100, 300], 0),
        (280.0, {}, [100], 1),
        (280.0, {"looseId": True, "pfRelIso04_all": 0.9}, [100, 300], 0),
        (60.0, {"looseId": True, "pfRelIso04_all": 0.1}, [100], 1),
    ],
)
def test_a_detectors_muon_is_in_its_jet_already(tmp_path, muon, identity, energies, leptons):
    path = one_event(tmp_path, [(300.5, 0.0), (100.5, 1.0)], [(muon, 0.1)], **identity)
    spectra = fill(path, Analysis.load("top", overrides={"objects.merge_leptons": 0.3, "cuts.leptons": leptons}))
    assert np.flatnonzero(spectra.histograms["events"]["energy"].values()).tolist() == energies
    assert "a jet is dropped for a lepton" in spectra.cutflow.datasets["events"].files[0].branches["overlap"]


@pytest.mark.parametrize(
    ("cuts", "passes"),
    [
        ({"delta_phi_max": 0.6}, True),
        ({"delta_phi_max": 0.4}, False),
        ({"delta_phi": 0.4}, True),
        ({"delta_phi": 0.6}, False),
        ({"met_max": 300}, True),
        ({"met_max": 299}, False),
        ({"met": 299}, True),
        ({"met": 300}, False),
        ({"delta_r": 2.4}, True),
        ({"delta_r": 2.6}, False),
    ],
    ids=str,
)
def test_each_cut_keeps_the_side_that_it_names(tmp_path, cuts, passes):
    path = one_event(tmp_path, [(100.0, 0.0), (100.0, 2.5)])  # the second is 0.5 from the MET
    assert (
        fill(path, Analysis.load("top", overrides={"cuts": cuts})).cutflow.datasets["events"].cuts[-1].events == passes
    )


def test_partons_pass_as_the_same_events_in_a_file_would(tmp_path):
    branches = decay_events((1000, 500, 350), 2000, seed=7)
    jets = branches["Jet"] = ak.with_field(branches["Jet"], 40.0, "mass")
    momenta = np.array(to_cartesian(*(ak.to_numpy(jets[name]) for name in ("pt", "eta", "phi", "mass"))))
    filled = fill(write_tree(tmp_path / "a.root", branches), PARTONS).histograms["events"]["energy"].values()
    weights = entered_weights(momenta, PARTONS, efficiency=0.66)
    assert filled.sum() > 100
    np.testing.assert_allclose(np.histogram(momenta[3], 4000, (0, 4000), weights=weights)[0], filled, atol=1e-9)
    assert (selected_partons(momenta, PARTONS) == (weights > 0)).all()


def test_shipped_fileset_suits_a_plain_runner(repository, monkeypatch):
    monkeypatch.chdir(repository)
    runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema)
    output = runner("fileset.json", EnergyPeakProcessor("gluino"))
    assert {name: found["sum_of_weights"] for name, found in output.items()} == {
        "spectrum1": 10000,
        "spectrum2": 10000,
        "z4b": pytest.approx(18.52914),
        "ttbb": pytest.approx(255.5322),
    }
