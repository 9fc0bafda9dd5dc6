"""Each spectrum's companion in |η|."""

import awkward as ak
import numpy as np
import pytest
from toy_events import crowded_events, write_tree

from energypeak import Analysis, Spectra, fill

EDGES = [0, 0.4, 0.8, 1.2, 1.6, 2.0, 2.4, 3.0, 5.0]
SETTINGS = {
    "chain.visible": ["jet"],
    "objects.jet_eta": 50,
    "binning": {"width": 5, "max": 2000},
    "regions.many.cuts.bjets": {"min": 5},
    "systematics": {"jet_scale": 0.1, "weights": {"twice": ["two"]}},
}


@pytest.fixture(scope="module")
def branches():
    return crowded_events(1500, seed=1) | {"two": np.full(1500, 2.0)}


@pytest.fixture(scope="module")
def spectra(branches, tmp_path_factory):
    path = write_tree(tmp_path_factory.mktemp("directions") / "a.root", branches)
    return fill(path, Analysis.load("top", overrides=SETTINGS), chunk_size=400)


@pytest.mark.parametrize(
    ("key", "flavour", "fewest", "scale", "factor"),
    [
        ("energy_eta", 5, 1, 1, 1),
        ("jet_energy_eta", 0, 1, 1, 1),
        ("regions/many/energy_eta", 5, 5, 1, 1),
        ("variations/jet_scale_up/regions/many/jet_energy_eta", 0, 5, 1.1, 1),
        ("variations/twice_up/energy_eta", 5, 1, 1, 2),
    ],
)
def test_it_agrees_with_a_direct_count(branches, spectra, key, flavour, fewest, scale, factor):
    jets = branches["Jet"][branches["Jet"].pt * scale > 30]
    passes = ak.sum(jets.hadronFlavour == 5, axis=1) >= fewest
    jets = jets[(jets.hadronFlavour == flavour) & passes]
    energy = ak.to_numpy(ak.flatten(scale * np.hypot(jets.pt * np.cosh(jets.eta), jets.mass)))
    eta = np.abs(ak.to_numpy(ak.flatten(jets.eta)))
    weights = factor * np.repeat(branches["genWeight"], ak.to_numpy(ak.num(jets)))
    bins = ([*EDGES, np.inf], [*range(0, 2001, 5), np.inf])

    filled = spectra.histograms["events"][key]
    assert filled.axes[0].edges[:-1].tolist() == EDGES
    for ours, power in ((filled.values(flow=True), 1), (filled.variances(flow=True), 2)):
        expected = np.histogram2d(eta, energy, bins, weights=weights**power)[0]
        np.testing.assert_allclose(ours[1:-1, 1:], expected, atol=1e-9)
    assert key != "jet_energy_eta" or (eta > 10).any()


def test_every_spectrum_has_one_that_adds_up_to_it_and_is_stored(spectra, tmp_path):
    spectra.save(tmp_path / "spectra.root")
    filled = spectra.histograms["events"]
    loaded = Spectra.load(tmp_path / "spectra.root").histograms["events"]
    keys = [key for key in filled if key.endswith("energy")]
    assert len(keys) == 2 * 2 * 4
    for key in keys:
        companion = loaded[f"{key}_eta"]
        assert companion == filled[f"{key}_eta"]
        assert companion.axes.name == ("abs_eta", key.rpartition("/")[2])
        np.testing.assert_allclose(companion.values().sum(axis=0), filled[key].values(), atol=1e-9)
