import json

import awkward as ak
import numpy as np
import pytest
from toy_detector import GLUINO, NEUTRALINO, SBOTTOM, detector_events, detector_file, tag_chance
from toy_events import joined, write_tree

from energypeak import Analysis, Calibration, InputError, calibrate, fill, fit
from energypeak._inference.corrections.response import events as response_events
from energypeak._inference.corrections.response.correction import ResponseCorrection
from energypeak._results.response import LOG_ENERGIES, LOG_PTS, LOG_RATIOS

MASSES = (1000, 500, 350)


@pytest.fixture(autouse=True)
def _few_trial_events(monkeypatch):
    monkeypatch.setattr(response_events, "_EVENTS", 4096)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return detector_file(tmp_path_factory.mktemp("reference") / "reference.root", MASSES, 6000, 1)


def learnt(inputs, preset="gluino-jets", settings=None, **options):
    return calibrate(inputs, Analysis.load(preset, overrides=settings), response=True, **options)


def only(calibration):
    (reference,) = calibration.response.references.values()
    return reference


def test_the_chain_and_the_detector_are_found_among_copies_and_decoys(sample):
    reference = only(learnt(sample))
    assert (reference.masses, reference.particles, reference.events) == (MASSES, (GLUINO, SBOTTOM, NEUTRALINO), 6000)
    assert reference.selected_events == pytest.approx(
        fill(sample, "gluino-jets").cutflow.datasets["events"].cuts[-1].events
    )
    hard = (np.log(80) < LOG_PTS) & (np.log(400) > LOG_PTS)
    jets, partons = (
        table.values.sum(axis=0)[:, hard, :4] for table in (reference.tallies.jets, reference.tallies.partons)
    )
    assert np.exp(jets.sum(axis=(1, 2)) @ LOG_RATIOS / jets.sum(axis=(1, 2, 3))) == pytest.approx([0.8, 0.8], rel=0.01)
    assert jets.sum() == pytest.approx(partons.sum(axis=(0, 2)) @ tag_chance(np.exp(LOG_PTS[hard])), rel=0.015)
    ends, lost, partons = reference.production.met_shares  # with no recoil, the first and the last are opposite
    assert (ends - partons, lost) == pytest.approx((1, 0.5), abs=0.1)


def test_chunks_and_workers_change_nothing(sample):
    whole, cut_up = only(learnt(sample)), only(learnt(sample, chunk_size=1700, workers=2))
    assert cut_up.production.velocities == whole.production.velocities
    for (_, one), (_, other) in zip(whole.tallies, cut_up.tallies, strict=True):
        np.testing.assert_allclose(one.values, other.values, rtol=1e-6)


def test_weights_count_for_what_they_are_worth(tmp_path):
    events = detector_events(MASSES, 3000, 2)
    events["genWeight"] = weights = np.tile([3e-5, 1e-5, -1e-5], 1000)
    reference = only(learnt(write_tree(tmp_path / "weighted.root", events)))
    assert reference.events == pytest.approx(weights.sum() ** 2 / np.square(weights).sum())
    assert reference.tallies.produced.values.sum() == pytest.approx(4 * reference.events, rel=1e-4)


def test_a_partners_width_lowers_the_energies_that_the_kernel_expects(tmp_path):
    def mean_log_energy(name, *samples):
        analysis = Analysis.load("top")
        events = joined(*(detector_events((172.5, mass), n, 8, codes=(6, 24), kinetic=1) for mass, n in samples))
        model = ResponseCorrection(learnt(write_tree(tmp_path / name, events), "top").response, analysis)
        return np.average(
            LOG_ENERGIES, weights=model.kernel_at(model.start).entries[0, np.searchsorted(LOG_ENERGIES, 5.3)]
        )

    narrow, wide = mean_log_energy("a.root", (80.4, 4000)), mean_log_energy("b.root", (80.4, 3680), (130, 320))
    assert wide - narrow == pytest.approx(0.08 * np.log((172.5**2 - 130**2) / (172.5**2 - 80.4**2)), abs=0.015)


def test_plain_files_are_added_up_by_their_masses(sample, tmp_path):
    more = detector_file(tmp_path / "more.root", MASSES, 200, 3)
    heavier = detector_file(tmp_path / "heavier.root", (1200, 600, 400), 2000, 4)
    references = learnt([sample, heavier, more]).response.references
    assert {name: item.events for name, item in references.items()} == {"reference": 6200, "heavier": 2000}
    with pytest.raises(InputError, match="no one mass each"):
        learnt({"both": [sample, heavier]})


def test_an_ambiguous_chain_is_named_in_the_settings(tmp_path):
    other = (GLUINO, 2000005, NEUTRALINO)
    both = joined(detector_events(MASSES, 1000, 5), detector_events((1000, 700, 350), 2000, 6, codes=other))
    path = write_tree(tmp_path / "both.root", both)
    with pytest.raises(InputError, match=r"Set truth.particles = \[1000021, 2000005, 1000022\].*\(1000 events\)"):
        learnt(path)
    calibration = learnt(path, settings={"truth.particles": other})
    assert only(calibration).masses == (1000, 700, 350)
    assert any("only 67% of its events hold the chain" in text for text in calibration.warnings)
    assert any("too small" in text for text in calibration.warnings)


@pytest.mark.parametrize(
    ("preset", "settings", "message"),
    [
        ("gluino-jets", {"chain.parents": 1}, "no event has 1 of the decay"),
        ("gluino-jets", {"truth.visible": [4, 5]}, "no event has 2 of the decay"),
        ("gluino-jets", {"truth.particles": [1, 2]}, "give 3 PDG codes"),
        ("gluino-jets", {"cuts.met": 3000}, "leaves 0 effective events"),
        ("jet-lepton", {}, "describes one kind"),
        ("spectrum1", {}, "one fit that gives every mass"),
        ("top", {}, "several decays in it match"),
    ],
)
def test_what_cannot_be_learnt_is_refused(sample, preset, settings, message):
    with pytest.raises(InputError, match=message):
        learnt(sample, preset, settings)


def test_inputs_without_generator_particles_are_refused(repository, shipped, tmp_path):
    with pytest.raises(InputError, match=r"spectrum2\.root: has no generator particles"):
        learnt(repository / "energypeak/samples/spectrum2.root")
    with pytest.raises(InputError, match="not histograms"):
        learnt(shipped)
    events = detector_events(MASSES, 10, 7)
    events["GenPart"] = ak.without_field(events["GenPart"], "genPartIdxMother")
    with pytest.raises(InputError, match="no branch 'GenPart_genPartIdxMother'"):
        learnt(write_tree(tmp_path / "skim.root", events))


def test_a_response_is_stored_drawn_and_checked_when_it_is_used(sample, shipped, run, tmp_path, strict_json):
    status, out, _ = run("calibrate", sample, "--analysis", "gluino-jets", "--response", "--out", tmp_path)
    assert (status, "1000, 500, 350" in out) == (0, True)
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {"response", "tag_efficiency", "stray_jets"}
    path = tmp_path / "calibration.json"
    assert Calibration.load(path).response == learnt(sample).response
    with pytest.raises(InputError, match=r"learnt with other cuts.*light_jets"):
        fit(shipped, "gluino", signal="spectrum2", calibration=path)
    content = strict_json(path)
    table = content["response"]["references"]["reference"]["tallies"]["jets"]
    table["deflated"] = table["deflated"][:-400]
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="damaged"):
        Calibration.load(path)
