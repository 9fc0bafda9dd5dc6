import awkward as ak
import numpy as np
import pytest
import uproot
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, fill, fit

EVENTS = crowded_events(500, seed=1)
TOTAL = EVENTS["genWeight"].sum()


def runs(count, total):
    return {"genEventCount": np.array([count]), "genEventSumw": np.array([float(total)])}


def filled(files, analysis="gluino", skip=False, **metadata):
    return fill({"a": {"files": files, "metadata": metadata}}, analysis, skip_bad_files=skip)


@pytest.mark.parametrize(
    ("totals", "metadata", "denominator", "source"),
    [
        (None, {}, TOTAL, "the events"),
        (runs(500, TOTAL), {}, TOTAL, "the events"),
        (runs(9000, 8000), {}, 8000, "the Runs tree"),
        (runs(9000, 8000), {"sum_of_weights": 7000}, 7000, "the fileset"),
    ],
)
def test_weights_are_scaled_to_cross_section_and_luminosity(tmp_path, totals, metadata, denominator, source):
    path = write_tree(tmp_path / "a.root", EVENTS, runs=totals)
    raw, scaled = filled([path]), filled([path], xsec=0.002, **metadata)
    record = scaled.cutflow.datasets["a"]
    assert (record.sum_of_weights, record.sum_of_weights_source) == (pytest.approx(denominator), source)
    assert record.cuts[0].xsec_fb == pytest.approx(2 * TOTAL / denominator)
    assert raw.cutflow.datasets["a"].cuts[0].xsec_fb is None
    np.testing.assert_allclose(
        scaled.histograms["a"]["energy"].values(), raw.histograms["a"]["energy"].values() * 600 / denominator
    )


def test_a_skim_with_no_events_left_still_adds_to_the_sum(tmp_path):
    empty = write_tree(tmp_path / "b.root", {name: values[:0] for name, values in EVENTS.items()}, runs=runs(100, 2000))
    files = [write_tree(tmp_path / "a.root", EVENTS, runs=runs(9000, 8000)), empty]
    assert filled(files, xsec=1).cutflow.datasets["a"].sum_of_weights == 10000


def test_a_real_skim_uses_its_runs_tree(public):
    record = filled([str(public / "nano_dy.root")], "top", xsec=1).cutflow.datasets["a"]
    assert (record.sum_of_weights, record.sum_of_weights_source) == (pytest.approx(15166686735.86), "the Runs tree")


@pytest.mark.parametrize(
    ("metadata", "message"), [({"role": "data"}, "luminosity no longer holds"), ({"sum_of_weights": 9}, "still counts")]
)
def test_skipping_warns_where_it_cannot_be_corrected_for(tmp_path, metadata, message):
    files = [write_tree(tmp_path / "a.root", EVENTS), str(tmp_path / "missing.root")]
    assert any(message in warning for warning in filled(files, skip=True, **metadata).cutflow.warnings)


def test_what_cannot_be_normalised_is_refused(tmp_path):
    weighted = write_tree(tmp_path / "a.root", EVENTS)
    plain = write_tree(tmp_path / "b.root", {name: values for name, values in EVENTS.items() if name != "genWeight"})
    with pytest.raises(InputError, match="separate datasets"):
        filled([weighted, plain])
    with pytest.raises(InputError, match="sum of weights is 0"):
        filled([write_tree(tmp_path / "c.root", EVENTS | {"genWeight": np.zeros(500)})], xsec=1)
    spectra = fill({"s": [weighted], "b": {"files": [plain], "metadata": {"role": "background", "xsec": 1}}}, "gluino")
    with pytest.raises(InputError, match="s: it has no cross-section"):
        fit(spectra, "gluino")
    spectra = fill(
        {
            "s": {"files": [weighted], "metadata": {"role": "data"}},
            "b": {"files": [plain], "metadata": {"role": "background", "xsec": 1}},
        },
        "top",
    )
    with pytest.raises(InputError, match="luminosity"):
        fit(spectra, Analysis.load("top"))


def test_an_impossible_sum_and_a_missing_role_are_pointed_out(repository):
    samples = repository / "energypeak/samples"
    fileset = {
        "gluinos": {"files": [samples / "spectrum2.root"], "metadata": {"role": "signal", "sum_of_weights": 10}},
        "Z": [samples / "z4b.root"],
    }
    too_small, no_role = fill(fileset, "gluino").cutflow.warnings
    assert too_small.startswith("gluinos: its sum_of_weights (10) is below")
    assert no_role.startswith("Z: it has no role")


def pieces(tmp_path, spans, totals):
    parts = ({name: values[start:stop] for name, values in EVENTS.items()} for start, stop in spans)
    return [write_tree(tmp_path / f"{at}.root", part, runs=totals[at]) for at, part in enumerate(parts)]


def test_pieces_of_one_file_count_its_runs_tree_once(tmp_path):
    halves, empty = [(0, 200), (200, 500)], {name: values[:0] for name, values in runs(0, 0).items()}
    for totals, expected in (([runs(500, TOTAL)] * 2, TOTAL), ([runs(9000, 8000), empty], 8000)):
        record = filled(pieces(tmp_path, halves, totals), xsec=1).cutflow.datasets["a"]
        assert record.sum_of_weights == pytest.approx(expected)
    orphan = filled(pieces(tmp_path, halves[1:], [empty]), xsec=1).cutflow
    assert any("no first piece" in warning for warning in orphan.warnings)


def test_pieces_that_were_merged_again_count_their_runs_tree_once(tmp_path):
    def merged(count, total):
        twice = {name: np.tile(values, 2) for name, values in runs(count, total).items()}
        return filled([write_tree(tmp_path / "a.root", EVENTS, runs=twice)], "top", xsec=1).cutflow

    assert merged(500, TOTAL).datasets["a"].sum_of_weights == pytest.approx(TOTAL)
    assert "2 equal entries in its Runs tree" in merged(9000, 8000).warnings[0]


def test_skims_with_the_same_totals_are_not_guessed_at(tmp_path):
    files = pieces(tmp_path, [(0, 200), (200, 500)], [runs(9000, 8000)] * 2)
    with pytest.raises(InputError, match=r"same Runs tree.*8000.*16000.*sum_of_weights"):
        filled(files, xsec=1)
    assert filled(files, xsec=1, sum_of_weights=8000).cutflow.datasets["a"].sum_of_weights == 8000
    for block, path in enumerate(files):  # separate jobs have separate luminosity blocks
        with uproot.update(path) as file:
            file.mktree("LuminosityBlocks", {"luminosityBlock": "uint32"}).extend({"luminosityBlock": [block]})
    assert filled(files, xsec=1).cutflow.datasets["a"].sum_of_weights == 16000


def test_a_scan_is_normalised_by_its_model(tmp_path):
    heavy = np.arange(500) < 100
    sums = {
        "genEventCount_T_1": [900],
        "genEventSumw_T_1": [800.0],
        "genEventCount_T_2": [9],
        "genEventSumw_T_2": [7.0],
    }
    sums = {name: np.array(values) for name, values in sums.items()}
    one = write_tree(tmp_path / "one.root", EVENTS, runs={name: sums[name] for name in sums if name.endswith("1")})
    assert filled([one], xsec=1).cutflow.datasets["a"].sum_of_weights == 800
    plain = write_tree(tmp_path / "plain.root", EVENTS | {"GenModel_T_1": heavy | True}, runs=runs(900, 800))
    assert filled([plain], xsec=1).cutflow.datasets["a"].sum_of_weights == 800
    flagged = EVENTS | {"GenModel_T_1": heavy, "GenModel_T_2": ~heavy}
    chosen = Analysis.load("top", overrides={"input.model": "T_1"})
    expected = filled(pieces(tmp_path, [(0, 100)], [None]), "top").histograms["a"]["energy"].values()
    for totals, denominator in ((sums, 800), (None, EVENTS["genWeight"][:100].sum())):
        both = write_tree(tmp_path / "both.root", flagged, runs=totals)
        with pytest.raises(InputError, match=r"input\.model to one: T_1, T_2"):
            filled([both], xsec=1)
        energy = filled([both], chosen, xsec=1).histograms["a"]["energy"]
        np.testing.assert_allclose(energy.values(), expected * 1000 / denominator)


def test_a_skim_that_records_its_rescaling(tmp_path):
    path = write_tree(tmp_path / "a.root", EVENTS | {"skimRescaleGenWeight": np.full(500, 4.0)})
    record = filled([path], xsec=1).cutflow.datasets["a"]
    assert (record.sum_of_weights, record.cuts[0].xsec_fb) == pytest.approx((4 * TOTAL, 250))
    silent = filled([write_tree(tmp_path / "b.root", EVENTS)], xsec=1, isSkim="True").cutflow
    assert any("what was skimmed away" in warning for warning in silent.warnings)


@pytest.mark.parametrize(
    ("stated", "metadata", "fb"), [([2, 0.5], {}, 500), ([2, 0.5], {"xsec": 3}, 3000), ([-1.59e-23] * 2, {}, None)]
)
def test_delphes_gives_its_last_cross_section(tmp_path, stated, metadata, fb):
    leaves = {"Jet.PT": 99.0, "Jet.Eta": 0.0, "Jet.Phi": 0.0, "Jet.Mass": 0.0, "Jet.BTag": 1}
    branches = {name: ak.Array([[value]] * 2) for name, value in leaves.items()}
    path = write_tree(tmp_path / "a.root", branches | {"Event.CrossSection": ak.singletons(stated)}, "Delphes")
    assert filled([path], "top", **metadata).cutflow.datasets["a"].xsec_fb == fb
