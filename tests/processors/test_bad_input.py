from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, fill, fit
from energypeak._io.storage import atomic
from energypeak.processors import _processor

GOOD = crowded_events(400, seed=1)


def corrupt_in_its_second_basket(path):
    with uproot.recreate(path) as file:
        tree = file.mktree("Events", {name: ak.Array(values).type.content for name, values in GOOD.items()})
        tree.extend(GOOD)
        tree.extend(GOOD)
    with uproot.open(path) as file:
        start = int(file["Events"]["Jet_pt"].member("fBasketSeek")[1]) + 200
    content = path.read_bytes()
    path.write_bytes(content[:start] + bytes(300) + content[start + 300 :])


FAULTS = {
    "cannot be opened": lambda path: None,
    "empty": lambda path: path.write_bytes(b""),
    "not a ROOT file": lambda path: path.write_text("hello"),
    "truncated": lambda path: path.write_bytes(Path(write_tree(path, GOOD)).read_bytes()[:-3000]),
    "corrupt": corrupt_in_its_second_basket,
    "no branch 'Jet_eta'": lambda path: write_tree(path, GOOD | {"Jet": ak.without_field(GOOD["Jet"], "eta")}),
    "the limit is 256": lambda path: write_tree(path, GOOD | {"Jet": ak.concatenate([GOOD["Jet"]] * 40, axis=1)}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_file_stops_the_run_or_leaves_whole(tmp_path, run, strict_json, fault):
    good, bad = write_tree(tmp_path / "good.root", GOOD), tmp_path / "bad.root"
    FAULTS[fault](bad)
    command = ("fill", good, bad, "--analysis", "gluino", "--chunk-size", 400, "--out", tmp_path / "out")
    status, _, error = run(*command)
    assert (status, error.count("\n"), f"{bad}: " in error, fault in error) == (2, 1, True, True)
    assert not (tmp_path / "out" / "spectra.root").exists()

    assert run(*command, "--skip-bad-files")[0] == 0
    record = strict_json(tmp_path / "out" / "cutflow.json")["datasets"]["events"]
    assert [(entry["file"], fault in entry["reason"]) for entry in record["skipped"]] == [(str(bad), True)]
    assert record["sum_of_weights"] == pytest.approx(GOOD["genWeight"].sum())
    with uproot.open(tmp_path / "out" / "spectra.root") as file:
        np.testing.assert_allclose(
            file["events/energy"].values(), fill(good, "gluino").histograms["events"]["energy"].values()
        )


def test_a_bug_of_ours_is_never_skipped(tmp_path, monkeypatch):
    def broken(*_):
        raise OSError("a bug")

    monkeypatch.setattr(_processor, "Filling", broken)
    with pytest.raises(OSError, match="a bug"):
        fill(write_tree(tmp_path / "a.root", GOOD), "gluino", skip_bad_files=True)


def test_events_that_are_not_finite_are_counted_and_left_out(tmp_path):
    entry = np.arange(400)
    jets = ak.with_field(GOOD["Jet"], ak.where(entry < 50, np.nan, GOOD["Jet"].eta), "eta")
    spoilt = GOOD | {"Jet": jets, "MET_pt": np.where(entry < 100, np.inf, GOOD["MET_pt"])}
    spoilt["genWeight"] = np.where(entry == 100, np.nan, GOOD["genWeight"])
    spectra = fill(write_tree(tmp_path / "a.root", spoilt), "gluino")
    rest = fill(write_tree(tmp_path / "b.root", {name: values[101:] for name, values in GOOD.items()}), "gluino")
    assert spectra.cutflow.datasets["events"].non_finite_events == 101
    assert "101 event(s) with NaN" in spectra.cutflow.warnings[0]
    assert spectra.histograms["events"]["energy"] == rest.histograms["events"]["energy"]


def test_an_empty_selection_warns_and_a_fit_stops_with_the_cut(tmp_path):
    analysis = Analysis.load("gluino", overrides={"cuts.met": 1e5})
    spectra = fill(write_tree(tmp_path / "a.root", GOOD), analysis)
    assert "'MET > 100000 GeV' removed the last event" in spectra.cutflow.warnings[0]
    with pytest.raises(InputError, match="MET > 100000"):
        fit(spectra, analysis)


def test_a_file_reached_by_two_paths_is_an_error(tmp_path):
    (tmp_path / "link.root").symlink_to(write_tree(tmp_path / "a.root", GOOD))
    with pytest.raises(InputError, match="listed twice"):
        fill(str(tmp_path / "*.root"), "gluino")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def interrupted():
        with atomic(tmp_path / "result.json") as scratch:
            scratch.write_text("ha")
            raise KeyboardInterrupt

    (tmp_path / "result.json").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit {spectra} --analysis gluino", "--signal: spectrum1, spectrum2"),
        ("fit {spectra} --analysis gluino --signal spectrum3", "Did you mean"),
        ("fit {spectra} --analysis gluino --set cuts.met=200", "cuts.met was 150.0 and is now 200.0"),
        ("fit {spectra} --analysis gluino --set systematics.jet_scale=0.02", "systematics.jet_scale"),
        ("fit {spectra} --analysis spectrum2 --signal spectrum2 --set fits.main.window=[80,9000]", "binning.max"),
        ("fit {spectra} --analysis gluino --calibration {root}/fileset.json", "not an energypeak calibration"),
        ("fit {root}/energypeak/samples/spectrum1.root --analysis gluino", "energypeak measure"),
        ("fit {root}/fileset.json --analysis gluino", "energypeak measure"),
        ("fill {root}/fileset.json --analysis gluino --set met", "key=value"),
        ("fill {root}/fileset.json --analysis gluino --chunk-size 0", "1 or more"),
        ("fill {root}/fileset.json --analysis gluino --out {spectra}", "cannot create"),
        ("fill {root}/fileset.json", "--analysis"),
        ("fill {root}/fileset.json --analysis top --chunksize 5", "energypeak fill --help"),
        ("fit {root} --analysis top", "Name the files in it"),
        ("fit {spectra} --analysis gluino --calibration {root}/tests/stored/format1/toys.json", "the right file"),
        ("calibrate gone.root:one gone.root:two --analysis top", "no such file"),
        ("toys {spectra} --analysis gluino --signal spectrum2 -n 0", "-n is 0"),
        ("toys {spectra} --analysis gluino --signal spectrum2 --lumi nan", "--lumi"),
        ("simulate gluino --masses 500 1000 100", "heaviest first"),
        ("simulate gluino", "--masses GLUINO SBOTTOM NEUTRALINO"),
    ],
)
def test_mistakes_get_one_line_and_status_two(run, shipped, repository, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, _, error = run(*(word.format(spectra=shipped, root=repository) for word in words.split()))
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
