"""The generator's weight is the nominal one, counts once, and goes with the right cross-section."""

import awkward as ak
import numpy as np
import pytest
from coffea import nanoevents, processor
from test_hepmc_and_lhco import shower, write
from test_les_houches import event, text
from toy_events import write_tree

from energypeak import Analysis, fill
from energypeak.processors import EnergyPeakProcessor

EVENTS = 200
RANDOM = np.random.default_rng(1)
ENERGIES = 40.5 + np.arange(EVENTS)
NOMINAL = RANDOM.uniform(1, 3, EVENTS)
VARIED = NOMINAL * ENERGIES / 100


def filled(path, settings=None, **metadata):
    spectra = fill({"a": {"files": [path], "metadata": metadata}}, Analysis.load("top", overrides=settings))
    record = spectra.cutflow.datasets["a"]
    return record, spectra.histograms["a"]["energy"].values()[40:240], " ".join(spectra.cutflow.warnings)


def delphes(path, weights, estimates):
    jets = {"PT": ENERGIES, "Eta": 0 * ENERGIES, "Phi": 0 * ENERGIES, "Mass": 0 * ENERGIES}
    single = {f"Jet.{leaf}": values for leaf, values in jets.items()} | {"Jet.BTag": np.ones(EVENTS, dtype=np.int32)}
    single |= {"Event.Weight": weights[0].astype(np.float32), "Event.CrossSection": estimates.astype(np.float32)}
    branches = {name: ak.singletons(values) for name, values in single.items()}
    every = ak.from_regular(np.array(weights, dtype=np.float32).T.copy())
    return write_tree(path / "a.root", branches | {"Weight.Weight": every}, "Delphes")


@pytest.mark.parametrize(
    ("weights", "settings"),
    [
        ([VARIED, 2 * VARIED, NOMINAL], None),
        ([VARIED, 2 * VARIED, NOMINAL], {"input.weight": "Weight.Weight[2]"}),
        ([NOMINAL, VARIED], None),
        ([NOMINAL, VARIED], {"input.weight": "Weight.Weight[0]"}),
    ],
)
def test_delphes_is_weighted_by_the_weight_that_its_cross_section_adds_up(tmp_path, weights, settings):
    _, spectrum, warnings = filled(delphes(tmp_path, weights, np.cumsum(NOMINAL)), settings)
    np.testing.assert_allclose(spectrum, 1000 * NOMINAL, rtol=1e-5)
    assert warnings == ""


def test_a_nominal_weight_of_delphes_is_not_guessed_in_silence(tmp_path):
    path = delphes(tmp_path, [VARIED, NOMINAL], np.full(EVENTS, 5.0))
    assert "it is the last, Weight.Weight[1]" in filled(path)[2]
    _, spectrum, warnings = filled(path, {"input.weight": "Weight.Weight[1]"})
    np.testing.assert_allclose(spectrum, 5000 * NOMINAL / NOMINAL.sum(), rtol=1e-5)
    assert warnings == ""


def test_a_users_own_runner_is_told_to_name_the_weight_of_delphes(tmp_path):
    fileset = {"a": {"files": {delphes(tmp_path, [VARIED, NOMINAL], np.cumsum(NOMINAL)): "Delphes"}}}
    runner = processor.Runner(processor.IterativeExecutor(status=False), schema=nanoevents.BaseSchema)
    assert "from MadGraph is a variation" in " ".join(runner(fileset, EnergyPeakProcessor("top"))["a"]["warnings"])
    named = runner(fileset, EnergyPeakProcessor(Analysis.load("top", overrides={"input.weight": "Weight.Weight[1]"})))
    assert (named["a"]["sum_of_weights"], named["a"]["warnings"]) == (pytest.approx(NOMINAL.sum()), set())


def test_a_variation_named_as_the_weight_does_not_change_the_rate_in_silence(tmp_path):
    path = delphes(tmp_path, [VARIED, NOMINAL], np.cumsum(NOMINAL))
    assert "changes only the shapes" in filled(path, {"input.weight": "Event.Weight"})[2]


def hepmc(path, weights, estimates):
    events = zip(weights[0][:20], estimates, strict=False)
    return write(path / "a.hepmc", [shower(["Weight"], [weight], estimate) for weight, estimate in events])


@pytest.mark.parametrize(("written", "count"), [(delphes, EVENTS), (hepmc, 20)])
def test_events_that_a_matching_veto_removed_leave_the_cross_section(tmp_path, written, count):
    kept = np.where(np.arange(EVENTS) % 5 < 2, 0, NOMINAL)
    for estimates in (np.cumsum(NOMINAL), np.cumsum(kept)):
        record, _, warnings = filled(written(tmp_path, [kept], estimates))
        assert (record.xsec_fb, warnings) == (pytest.approx(1000 * kept[:count].sum()), "")
    unexplained = written(tmp_path, [kept], np.full(EVENTS, 7.0))
    assert "40% of its events have the weight 0" in filled(unexplained)[2]
    assert filled(unexplained, xsec=4)[2] == ""


def test_hepmc_takes_the_cross_section_of_its_nominal_weight(tmp_path):
    def with_own_rates(names):
        record = shower(names, [1.0, 2.0], 5.0)
        record.cross_section.set_xsec(1, 7.0)
        return write(tmp_path / "a.hepmc", [record])

    for names, named in ((["MUR=2", "Weight"], None), (["MUR=2", "Weight"], "Weight"), (["one", "other"], "other")):
        record, _, warnings = filled(with_own_rates(names), named and {"input.weight": named})
        assert (record.sum_of_weights, record.xsec_fb, warnings) == (2, pytest.approx(7000), "")


def test_hepmc_finds_an_unnamed_nominal_weight_by_its_running_sum(tmp_path):
    records = [shower(["one", "other"], [3.0, 2.0], so_far) for so_far in (2, 4, 6)]
    record, _, warnings = filled(write(tmp_path / "a.hepmc", records, "hepmc2"))
    assert (record.sum_of_weights, record.xsec_fb, warnings) == (6, pytest.approx(6000), "")


@pytest.mark.parametrize(("version", "line_break"), [("hepmc2", "\nE "), ("hepmc3", "\\|")])
def test_a_line_break_in_the_name_of_a_weight(tmp_path, version, line_break):
    path = write(tmp_path / "a.hepmc", [shower(["A@B", "Weight"], [1.0, 2.0], 5.0) for _ in range(3)], version)
    path.write_text(path.read_text().replace("@", line_break))
    record, _, warnings = filled(path)
    assert (record.cuts[-1].events, record.sum_of_weights, warnings) == (3, 6, "")


def les_houches(path, weights, process, header=""):
    (path / "a.lhe").write_text(text(map(event, weights), strategy=-4, processes=[process], header=header))
    return path / "a.lhe"


def test_a_precise_header_wins_over_a_noisy_mean_weight(tmp_path):
    weights = [1500] * 40 + [-1500] * 10  # 900 ± 170
    assert filled(les_houches(tmp_path, weights, "800 2 1 1"))[0].xsec_fb == 800_000
    record = filled(les_houches(tmp_path, weights, "-1 -1 1 1"))[0]
    assert (record.xsec_fb, record.xsec_source) == (900_000, "the mean weight, which is uncertain by 19%")


@pytest.mark.parametrize(("line", "warned"), [("1 = ickkw", True), ("30.0 = ktdurham", True), ("0 = ickkw", False)])
def test_les_houches_events_that_await_a_matching_veto(tmp_path, line, warned):
    path = les_houches(tmp_path, [800] * 3, "800 2 1 1", f"<header>\n {line} ! see the manual\n</header>\n")
    assert ("before the shower's veto" in filled(path)[2]) == warned


def ntuple(path, **weights):
    jets = {"pt": ENERGIES, "eta": 0 * ENERGIES, "phi": 0 * ENERGIES, "m": 0 * ENERGIES, "btag": 1 + 0 * ENERGIES}
    return write_tree(path / "a.root", {"jet": ak.unflatten(ak.zip(jets), [1] * EVENTS), **weights})


FLAT = {"input.jets": "jet", "tagging.discriminant": "btag", "tagging.threshold": 0.5}
SCALE_FACTORS = RANDOM.normal(0.95, 0.05, EVENTS)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"input.prepare": lambda events, shift: {}}, "is not weighted, though it has mcWeight."),
        ({"input.prepare": lambda events, shift: {"weights": events.mcWeight}}, "missing from the sum of weights"),
        ({"input.scale_factors": ["pileupSF"]}, "is not weighted, though it has mcWeight."),
        ({"input.scale_factors": ["mcWeight"]}, "stay out of the sum of weights"),
        ({"input.scale_factors": ["mcWeight"], "input.weight": "mcWeight"}, "by mcWeight twice"),
    ],
)
def test_a_generator_weight_that_is_left_out_or_misplaced(tmp_path, settings, warning):
    path = ntuple(tmp_path, mcWeight=NOMINAL, pileupSF=SCALE_FACTORS)
    assert warning in filled(path, FLAT | settings, xsec=1)[2]


@pytest.mark.parametrize(
    "generator", [NOMINAL, np.full(EVENTS, 730.0), np.where(np.arange(EVENTS) % 7, 1.0, -1.0)], ids=range(3)
)
def test_a_hook_whose_weights_hold_the_generators_again(tmp_path, generator):
    def warnings(weights):
        settings = FLAT | {"input.weight": "mcWeight", "input.prepare": lambda events, shift: {"weights": weights}}
        return filled(ntuple(tmp_path, mcWeight=generator), settings, xsec=1)[2]

    assert "seem to hold mcWeight" in warnings(SCALE_FACTORS * generator)
    assert warnings(SCALE_FACTORS) == ""


def test_a_hook_leaves_delphes_its_nominal_weight(tmp_path):
    path = delphes(tmp_path, [VARIED, NOMINAL], np.cumsum(NOMINAL))
    np.testing.assert_allclose(filled(path, {"input.prepare": lambda events, shift: {}})[1], 1000 * NOMINAL, rtol=1e-5)
