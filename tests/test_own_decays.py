"""The presets for decays other than ours, from toy event files to their masses."""

import awkward as ak
import numpy as np
import pytest
from toy_detector import detector_events
from toy_events import background_events, decay_events, write_tree

import energypeak
from energypeak import Analysis, InputError

SQUARKS = (1200, 500, 200)


def batched(preset, **overrides):
    return Analysis.load(preset, overrides={"fitter": "batched"} | overrides)


def assert_closes(result, masses, largest_error):
    for mass, truth in zip(result.masses.values(), masses, strict=False):
        assert abs(mass.value - truth) < 3 * np.hypot(mass.error, mass.systematic or 0) < 3 * largest_error


@pytest.mark.parametrize("kinetic", [0.1, 1.0])
def test_the_photon_preset_closes(kinetic, tmp_path):
    events = decay_events((500, 0), 10_000, 1, visible=["lepton"], kinetic=kinetic)
    assert_closes(
        energypeak.measure(write_tree(tmp_path / "a.root", {"Photon": events["Muon"]}), batched("photon")), [500], 7
    )


def test_a_photons_cuts_are_folded_in_or_else_warned_of(tmp_path):
    events = decay_events((200, 0), 100_000, 1, visible=["lepton"], kinetic=0.4)
    cuts = {"visible.photon.pt": 40, "visible.photon.eta": 1.2}
    spectra = energypeak.fill(write_tree(tmp_path / "a.root", {"Photon": events["Muon"]}), batched("photon", **cuts))
    assert_closes(energypeak.fit(spectra, batched("photon", **cuts)), [200], 3)
    plain = energypeak.fit(spectra, batched("photon", **cuts, **{"fits.main.acceptance": False}))
    assert "photon pT > 40 GeV" in next(
        notice.text for notice in plain.notices if notice.code == "energy_scale_assumed"
    )


@pytest.fixture(scope="module")
def squarks(tmp_path_factory):
    events = decay_events(SQUARKS, 10_000, 2, visible=["jet", "lepton"])
    return write_tree(tmp_path_factory.mktemp("squarks") / "squarks.root", events)


def test_a_jet_and_a_lepton_give_all_three_masses(squarks):
    result = energypeak.measure(squarks, batched("jet-lepton"))
    assert_closes(result, SQUARKS, 12)
    jets, leptons = (record.parameters for record in result.fits.values())
    assert (jets["w"], jets["ratio"]) == (leptons["w"], leptons["ratio"])
    assert [list(record.curve.components) for record in result.fits.values()] == [["squark decay"], ["chargino decay"]]


def test_zfit_finds_the_same_shared_minimum(squarks):
    settings = {f"fits.{name}": {"boosts": "rigid", "acceptance": False} for name in ("jets", "leptons")}
    spectra = energypeak.fill(squarks, "jet-lepton")
    ours, theirs = (
        energypeak.fit(spectra, batched("jet-lepton", **settings, fitter=name)) for name in ("batched", "zfit")
    )
    for name, mass in ours.masses.items():
        assert theirs.masses[name].interval == pytest.approx(mass.interval, abs=0.02 * mass.error)
    model = energypeak.model(spectra, batched("jet-lepton", **settings))
    assert list(model.components) == ["jets", "leptons"]
    assert {"peak_squark", "w", "entries_jets", "entries_leptons"} < set(model.parameters)


def test_each_spectrum_has_its_own_background(squarks, tmp_path):
    jets = background_events(30_000, 3)["Jet"]
    events = {"Jet": ak.with_field(jets[:, :2], 0, "hadronFlavour"), "Muon": jets[:, 2:4][["pt", "eta", "phi", "mass"]]}
    fileset = {
        "signal": {"files": [squarks], "metadata": {"role": "signal", "xsec_fb": 100}},
        "other": {
            "files": [write_tree(tmp_path / "b.root", events)],
            "metadata": {"role": "background", "xsec_fb": 80},
        },
    }
    analysis = batched("jet-lepton", luminosity=100)
    spectra = energypeak.fill(fileset, analysis)
    result = energypeak.fit(spectra, analysis)
    assert_closes(result, SQUARKS, 30)
    for record in result.fits.values():
        assert sum(record.curve.components["background"]) > 0.1 * sum(record.curve.values)
    study = energypeak.toys(spectra, analysis, n=60, workers=1)
    assert study.quantities["sneutrino"].pull_width == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fits.leptons.acceptance": False}, "Give both fits the same"),
        ({"chain.visible_masses": [0, 91]}, "two solutions"),
        ({"chain.visible": ["jet", "jet"]}, "List them both"),
        ({"fits.leptons": False, "fits.jets.peaks": ["squark", "chargino"]}, "share the masses"),
    ],
)
def test_spectra_that_cannot_be_joined_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        Analysis.load("jet-lepton", overrides=change)


def seen_taus(path, masses, seed):
    """Each tau keeps an even share of its energy, as in a decay to a pion, and a fifth of them are missed."""
    events = detector_events(masses, 30_000, seed, codes=(1000015, 1000022), visible=15)
    random = np.random.default_rng(seed)
    taus = events.pop("Jet")[["pt", "eta", "phi", "mass"]]
    taus["pt"] = taus.pt * ak.from_regular(random.uniform(0.1, 1.25, (len(taus), 2)))
    return write_tree(path, events | {"Tau": taus[ak.from_regular(random.random((len(taus), 2)) < 0.8)]})


def test_a_tau_needs_a_response_and_closes_through_one(tmp_path):
    analysis = Analysis(
        chain={"particles": ["stau", "neutralino"], "visible": ["tau"], "known": {"neutralino": 100}},
        visible={"tau": {"count": {"min": 1}}},
        fits={"main": {"peaks": ["stau"]}},
        fitter="batched",
    )
    events = seen_taus(tmp_path / "events.root", (600, 100), 1)
    with pytest.raises(InputError, match="neutrinos"):
        energypeak.measure(events, analysis)
    response = energypeak.calibrate(seen_taus(tmp_path / "reference.root", (500, 100), 2), analysis, response=True)
    result = energypeak.measure(events, analysis, calibration=response)
    assert_closes(result, [600], 30)
    assert "strays" in result.fits["main"].curve.components
