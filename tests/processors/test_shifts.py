"""A hook's named shifts, and the variations of coffea's Weights."""

import tracemalloc
from collections import Counter

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.analysis_tools import Weights
from event_loop import event_loop
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, fill

SCALES = {None: 1.0, "jes_up": 1.2, "jes_down": 0.8}


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    branches = crowded_events(1200, seed=21)
    return branches, write_tree(tmp_path_factory.mktemp("shifts") / "a.root", branches)


def with_hook(hook, shifts=("jes",), preset="gluino"):
    overrides = {"input.prepare": hook, "systematics.shifts": shifts, "input.level": "generator"}
    return Analysis.load(preset, overrides=overrides)


def scaled(jets, factor):
    return ak.with_field(ak.with_field(jets, jets.pt * factor, "pt"), jets.mass * factor, "mass")


def in_place(events, shift):
    events["Jet"] = scaled(events.Jet, SCALES[shift])
    return {"jets": events.Jet}


def only_when_shifted(events, shift):
    return {"jets": scaled(events.Jet, SCALES[shift])[:, ::-1]} if shift else {}


def with_unmoved_met(events, shift):
    return {"jets": scaled(events.Jet, SCALES[shift]), "met": events.MET}


def with_own_met(events, shift):
    x, y = (
        events.MET.pt * part(events.MET.phi)
        - (SCALES[shift] - 1) * ak.sum(events.Jet.pt * part(events.Jet.phi), axis=1)
        for part in (np.cos, np.sin)
    )
    return {"jets": scaled(events.Jet, SCALES[shift]), "met": ak.zip({"pt": np.hypot(x, y), "phi": np.arctan2(y, x)})}


@pytest.mark.parametrize("hook", [in_place, only_when_shifted, with_unmoved_met, with_own_met])
def test_a_shift_reaches_the_met_and_the_cuts_once(sample, hook):
    branches, path = sample
    histograms = fill(path, with_hook(hook)).histograms["events"]
    for shift in ("jes_up", "jes_down"):
        values, weights = np.array(event_loop(branches, scale=SCALES[shift])[1]["energy"]).T
        expected = np.histogram(values, 4000, (0, 4000), weights=weights)[0]
        np.testing.assert_allclose(histograms[f"variations/{shift}/energy"].values(), expected, atol=1e-9)


def test_a_jet_that_crosses_the_hooks_threshold_does_not_jolt_the_met(tmp_path):
    jets = ak.Array(
        [
            [
                {"pt": pt, "eta": eta, "phi": 0.0, "mass": 0.0, "hadronFlavour": 5}
                for pt, eta in ((100.0, 0.0), (33.0, 1.0))
            ]
        ]
    )
    path = write_tree(tmp_path / "a.root", {"Jet": jets, "MET_pt": [200.5], "MET_phi": [0.0], "genWeight": [1.0]})

    def prepare(events, shift):
        jets = scaled(events.Jet, SCALES[shift])
        return {"jets": jets[jets.pt > 30]}

    histograms = fill(path, with_hook(prepare, preset="top")).histograms["events"]
    met = {shift: histograms[f"variations/{shift}/met"].values().argmax() for shift in ("jes_up", "jes_down")}
    assert met == {"jes_up": int(200.5 - 0.2 * 133), "jes_down": int(200.5 + 0.2 * 100)}


def test_data_is_not_shifted_and_an_idle_shift_is_reported(sample):
    def prepare(events, shift):
        return {"jets": scaled(events.Jet, SCALES.get(shift, 1.0))}

    analysis = with_hook(prepare, ["jes", "jre_up"])
    simulated = fill(sample[1], analysis)
    assert {key.split("/")[1] for key in simulated.histograms["events"] if "variations" in key} == {
        "jes_up",
        "jes_down",
        "jre_up",
    }
    assert [text.split(",")[0] for text in simulated.cutflow.warnings if "shift" in text] == [
        "input files: the shift jre_up changes nothing"
    ]
    data = fill({"data": {"files": [sample[1]], "metadata": {"role": "data"}}}, analysis)
    assert not any("variations" in key for key in data.histograms["data"])


def test_a_shift_may_not_lose_the_cuts(sample):
    with pytest.raises(InputError, match="under the shift jes_up: 'cuts' is missing"):
        fill(sample[1], with_hook(lambda events, shift: {} if shift else {"cuts": {"a": events.MET.pt > 9}}))


@pytest.mark.parametrize("store", [True, False])
def test_weight_variations_survive_a_nominal_of_zero_or_are_warned_of(sample, store):
    def factors(events):
        return np.where(events.MET.pt > 400, 0.0, 2.0), np.full(len(events), 3.0), np.full(len(events), 0.5)

    def prepare(events, shift):
        weights = Weights(len(events), storeIndividual=store)
        weights.add("other", np.full(len(events), 7.0))
        weights.add("veto", *factors(events))
        return {"weights": weights}

    spectra = fill(sample[1], with_hook(prepare, ()))
    plain = fill(sample[1], with_hook(None, ())).histograms["events"]["energy"].values()
    varied = [spectra.histograms["events"][f"variations/veto_{end}/energy"].values() for end in ("up", "down")]
    assert np.allclose(varied, [21 * plain, 3.5 * plain]) == store
    assert any("storeIndividual" in text for text in spectra.cutflow.warnings) != store


def test_two_variations_of_one_name_are_refused(sample):
    def prepare(events, shift):
        weights = Weights(len(events))
        weights.add("jes", np.ones(len(events)), np.full(len(events), 2.0))
        return {"weights": weights}

    with pytest.raises(InputError, match="two variations are called 'jes_up'"):
        fill(sample[1], with_hook(prepare))


def test_twenty_shifts_read_each_used_branch_once_in_flat_memory(tmp_path, monkeypatch):
    path = write_tree(tmp_path / "a.root", crowded_events(20_000, seed=22))
    reads, peaks, read = Counter(), [], uproot.TBranch.array

    def counted(branch, *args, **options):
        reads[branch.name] += 1
        return read(branch, *args, **options)

    def prepare(events, shift):
        peaks.append(tracemalloc.get_traced_memory()[0])
        return {"jets": scaled(events.Jet, 1.01 if shift else 1.0)}

    monkeypatch.setattr(uproot.TBranch, "array", counted)
    analysis = Analysis.load(with_hook(prepare, [f"s{n}" for n in range(10)], "top"), overrides={"binning.width": 10})
    tracemalloc.start()
    try:
        (histograms,) = fill(path, analysis).histograms.values()
    finally:
        tracemalloc.stop()
    assert (len(peaks), max(reads.values())) == (21, 1)
    assert not any(name.startswith(("Muon", "Electron", "Jet_btag")) for name in reads)
    one_set_of_jets = 20_000 * 6 * 4 * 8
    of_histograms = sum(histogram.view(flow=True).nbytes for histogram in histograms.values())  # which must grow
    assert peaks[-1] - peaks[3] < one_set_of_jets + of_histograms
