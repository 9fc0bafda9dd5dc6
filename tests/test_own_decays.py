"""The presets for decays other than ours, from toy event files to their masses."""

import pytest
from toy_events import decay_events, write_tree

import energypeak
from energypeak import Analysis


def measured(preset, events, path):
    return energypeak.measure(write_tree(path, events), Analysis.load(preset, overrides={"fitter": "batched"}))


@pytest.mark.parametrize("kinetic", [0.1, 1.0])
def test_the_photon_preset_closes(kinetic, tmp_path):
    events = decay_events((500, 0), 10_000, 1, visible=["lepton"], kinetic=kinetic)
    result = measured("photon", {"Photon": events["Muon"]}, tmp_path / "photons.root")
    mass = result.masses["neutralino"]
    assert abs(mass.value - 500) < 3 * mass.error < 20
    assert "energy_scale_assumed" in [notice.code for notice in result.notices]


def test_the_jet_and_lepton_preset_closes(tmp_path):
    events = decay_events((1200, 500, 100), 10_000, 2, visible=["jet", "lepton"])
    result = measured("jet-lepton", events, tmp_path / "squarks.root")
    for name, truth in (("squark", 1200), ("chargino", 500)):
        mass = result.masses[name]
        assert abs(mass.value - truth) < 3 * mass.error < 0.05 * truth
