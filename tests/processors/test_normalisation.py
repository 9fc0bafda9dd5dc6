import numpy as np
import pytest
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
        "Z": [samples / "z4b_stand_in.root"],
    }
    too_small, no_role = fill(fileset, "gluino").cutflow.warnings
    assert too_small.startswith("gluinos: its sum_of_weights (10) is below")
    assert no_role.startswith("Z: it has no role")
