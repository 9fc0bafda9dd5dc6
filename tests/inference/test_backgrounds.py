"""Closure with as much background as signal, estimated from the data alone or from simulation."""

import numpy as np
import pytest
from toy_events import background_events, decay_events, joined, write_tree

from energypeak import Analysis, InputError, fill, fit, toys

TRUTH = {"gluino": 1000, "sbottom": 500, "neutralino": 350}
# MET and a lepton are independent in the background, and the signal has no lepton.
REGIONS = {
    "lepton": {"cuts": {"leptons": 1}},
    "low_met": {"cuts": {"met": False, "met_max": 30}},
    "both": {"cuts": {"leptons": 1, "met": False, "met_max": 30}},
}
BASE = Analysis.load(
    "gluino", overrides={"regions": REGIONS, "tagging.efficiency": 1, "fitter": "batched", "hypothesis.check": False}
)
ABCD = {"control": "lepton", "abcd": ["lepton", "low_met", "both"]}
BACKGROUND_EVENTS = 300_000
RIGID = {"fits.main.boosts": "rigid"}  # whose pseudo-experiments are three times as quick


@pytest.fixture(scope="module")
def spectra(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backgrounds")
    data = joined(decay_events(tuple(TRUTH.values()), 30_000, seed=1), background_events(BACKGROUND_EVENTS, seed=2))
    simulated = write_tree(folder / "background.root", background_events(2 * BACKGROUND_EVENTS, seed=3))
    data = {
        "files": [write_tree(folder / "data.root", {k: v for k, v in data.items() if k != "genWeight"})],
        "metadata": {"role": "data"},
    }
    background = {"files": [simulated], "metadata": {"role": "background", "xsec_fb": BACKGROUND_EVENTS / 300}}
    return {"data alone": fill({"data": data}, BASE), "with simulation": fill({"data": data, "qcd": background}, BASE)}


def test_the_background_is_as_large_as_the_signal(spectra):
    selected = {name: record.cuts[-1].weighted for name, record in spectra["with simulation"].cutflow.datasets.items()}
    assert selected["qcd"] / (selected["data"] - selected["qcd"]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("source", "background"),
    [
        ("data alone", ABCD),
        ("data alone", ABCD | {"mode": "fixed"}),
        ("data alone", {"control": "lepton"}),
        ("with simulation", {"mode": "constrained", "uncertainty": 0.1}),
        ("with simulation", {"shape": "template"}),
    ],
    ids=str,
)
def test_closure(spectra, source, background):
    analysis = Analysis.load(BASE, overrides={"background": background, "systematics.background": "mode" in background})
    result = fit(spectra[source], analysis)
    assert result.valid
    assert result.fits["main"].p_value > 1e-3
    assert (result.fits["main"].control is not None) == ("control" in background)
    for name, truth in TRUTH.items():
        mass = result.masses[name]
        assert abs(mass.value - truth) < 3 * np.hypot(mass.error, mass.systematic or 0) < 250


@pytest.mark.parametrize("background", [ABCD | {"mode": "constrained"}, {"control": "lepton", "mode": "free"}], ids=str)
def test_a_templates_noise_is_in_the_errors(spectra, background):
    smooth, template = (
        Analysis.load(BASE, overrides=RIGID | {"background": background | {"shape": shape}})
        for shape in ("exp_sqrt", "template")
    )
    first, second = (fit(spectra["data alone"], analysis) for analysis in (smooth, template))
    assert second.fits["main"].p_value > 1e-3
    first, second = first.masses["gluino"], second.masses["gluino"]
    assert abs(second.value - first.value) < 3 * np.sqrt(second.error**2 - first.error**2)
    study = toys(spectra["data alone"], template, n=200, workers=1)
    assert study.quantities["gluino"].pull_width == pytest.approx(1, abs=0.15)


def test_abcd_finds_the_yield_and_toys_confirm_the_errors(spectra):
    analysis = Analysis.load(BASE, overrides=RIGID | {"background": ABCD | {"mode": "constrained"}})
    estimate = fit(spectra["data alone"], analysis).fits["main"].background_entries
    simulated = fit(spectra["with simulation"], BASE).fits["main"].background_entries
    assert abs(estimate.value - simulated.value) < 3 * estimate.error < 0.06 * simulated.value
    study = toys(spectra["data alone"], analysis, n=200, workers=1)
    assert study.quantities["gluino"].pull_width == pytest.approx(1, abs=0.15)


def test_ignoring_the_background_drives_the_peaks_to_their_limit_and_gives_no_mass(spectra):
    result = fit(spectra["data alone"], BASE)
    assert (result.valid, result.masses["gluino"].interval) == (False, (None, None))
    assert "found no peak: the energies have run to the end of their range" in result.warnings[0]
    assert any("poor fit" in warning for warning in result.warnings)


def test_a_fixed_background_needs_a_yield(spectra):
    with pytest.raises(InputError, match="needs a yield"):
        fit(
            spectra["data alone"], Analysis.load(BASE, overrides={"background": {"control": "lepton", "mode": "fixed"}})
        )


def test_signal_in_a_template_is_pointed_out(repository):
    overrides = {"regions.low": {"cuts": {"met": False, "met_max": 150}}, "background.control": "low"}
    overrides["background.shape"] = "template"
    analysis = Analysis.load("spectrum1", overrides=overrides)
    result = fit(fill(repository / "fileset.json", analysis), analysis, signal="spectrum1")
    assert any("of region 'low'" in warning for warning in result.warnings)
