"""The histograms that no fit uses, against a loop over the events of a shipped sample."""

from collections import defaultdict

import awkward as ak
import numpy as np
import uproot
import vector
from toy_events import write_tree

from energypeak import Analysis, fill
from energypeak._workflow.example import SAMPLES

NO_CUTS = {
    "cuts": {"met": False, "delta_phi": False, "delta_r": False},
    "objects": {"merge_jets": False, "jet_pt": 0.1, "jet_eta": 20},
    "tagging.efficiency": 1,
}


def entries_of(jets, met):
    origins, quarks = zip(
        *((jet.pop("origin"), vector.obj(**jet)) for jet in sorted(jets, key=lambda jet: -jet["pt"])), strict=True
    )
    total = sum(quarks[1:], quarks[0])
    yield "summed_pt", sum(quark.pt for quark in quarks)
    yield "visible_mass", total.mass
    yield "visible_pt", total.pt
    yield "recoil", (total.to_Vector2D() + met).rho
    for origin, quark in zip(origins, quarks, strict=True):
        yield f"energy_step{origin % 10}", quark.E
    if origins[0] // 10 == origins[3] // 10:  # the paper pairs the hardest jet with the softest
        yield "dijet_mass_correct", (quarks[0] + quarks[3]).mass
        yield "dijet_mass_correct", (quarks[1] + quarks[2]).mass


def test_sums_and_truth_match_an_event_loop(tmp_path):
    with uproot.open(SAMPLES / "spectrum2.root") as file:
        columns = file["Events"].arrays(filter_name="Jet_*", entry_stop=500, how=dict)
    jets = ak.zip({name.removeprefix("Jet_"): values for name, values in columns.items()})
    random = np.random.default_rng(1)
    met, phi = random.exponential(300, len(jets)), random.uniform(-np.pi, np.pi, len(jets))
    path = write_tree(tmp_path / "a.root", {"Jet": jets, "MET_pt": met, "MET_phi": phi})
    (filled,) = fill(path, Analysis.load("gluino", overrides=NO_CUTS)).histograms.values()
    expected = defaultdict(list)
    for event, size, angle in zip(ak.without_field(jets, "hadronFlavour").tolist(), met, phi, strict=True):
        for name, value in entries_of(event, vector.obj(rho=size, phi=angle)):
            expected[name].append(value)
    assert len(expected) == 7
    for name, values in expected.items():
        counts = np.histogram(values, filled[name].axes[0].edges)[0]
        # In single precision, a value may cross a bin's edge.
        assert np.abs(filled[name].values() - counts).sum() <= 2 < counts.sum() / 100, name
