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
from energypeak.processors import EnergyPeakProcessor
from energypeak.processors._selection.merging import merge_jets
from energypeak.processors._selection.objects import Lists, Objects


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
        write_tree(tmp_path / "a.root", branches), Analysis.load("gluino", overrides=overrides), chunk_size=701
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
    analysis = Analysis.load("gluino", overrides={"systematics": systematics})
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
    jets = Objects(Lists(offsets), *(np.array([jet[name] for jet in flat]) for name in ("pt", "eta", "phi", "mass")))
    tags = np.array([jet["b"] for jet in flat], dtype=np.int8)
    merge_jets(jets, tags, np.arange(len(rows)), 0.4)
    for event, start, stop in zip(rows, offsets, offsets[1:], strict=False):
        left = start + np.flatnonzero(jets.pt[start:stop])
        expected = merged([Particle.of(jet, jet["b"]) for jet in event], [])[0]
        assert sorted(jets.energy(left)) == pytest.approx(sorted(jet.p[3] for jet in expected))
        assert tags[left].sum() == sum(jet.b for jet in expected)
        assert jets.momentum(left)[0].sum() == pytest.approx(sum(Particle.of(jet).p[0] for jet in event), abs=1e-6)


def test_a_chain_of_three_jets_becomes_one():
    # The outer two are 0.5 apart, but the first merge lands within 0.4 of the third.
    jets = Objects(
        Lists(np.array([0, 3])), np.array([50.0, 50, 50]), np.array([0, 0.24, 0.5]), np.zeros(3), np.zeros(3)
    )
    tags = np.array([0, 0, 1], dtype=np.int8)
    merge_jets(jets, tags, np.array([0]), 0.4)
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
    assert_same(runner(fileset, EnergyPeakProcessor("gluino"))["mine"]["histograms"], event_loop(branches)[1])


def test_shipped_fileset_suits_a_plain_runner(repository, monkeypatch):
    monkeypatch.chdir(repository)
    runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema)
    output = runner("fileset.json", EnergyPeakProcessor("gluino"))
    assert {name: found["sum_of_weights"] for name, found in output.items()} == {
        "spectrum1": 10000,
        "spectrum2": 10000,
        "z4b_stand_in": 6000,
    }
