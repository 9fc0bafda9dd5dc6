import functools
import gzip
import http.server
import threading

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea import nanoevents, processor
from test_les_houches import PLAIN
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, fill
from energypeak.processors import EnergyPeakProcessor

COUNTS = {  # events; events with a b jet; b jets
    "delphes_342_seungjin.root": (10, 10, 22),
    "delphes_issue513.root": (10, 6, 9),
    "nano_v5_unroot.root": (1000, 923, 1493),
    "nano_tt_v15.root": (200, 184, 289),
    "nano_opendata2015_ttbar.root": (200, 1, 1),
    "nano_opendata2015_ttbar_rntuple.root": (10, 8, 13),
    "nano_dy.root": (40, 0, 0),
    "nano_dy_empty.root": (0, 0, 0),
    "missing_luminosityBlock.root": (2, 0, 0),
    "pythia-6.413-ttbar.lhe": (100, 99, 178),
    "madgraph-2.0.0-wbj.lhe": (59, 43, 43),
    "madgraph-2.2.1-Z-fxfx.lhe.gz": (10000, 0, 0),
    "powheg-box-v2-hvq.lhe": (6, 0, 0),
    "madweight_tt.lhco.gz": (37, 18, 22),
}


@pytest.mark.parametrize("name", COUNTS)
def test_public_files_give_the_independent_counts(public, name):
    # Dividing the generator weight by itself turns the weighted variation into a plain count.
    weight = "Event.Weight" if "delphes" in name else "genWeight"
    spectra = fill(
        public / name, Analysis.load("top", overrides={"input.scale_factors": [f"{weight}/{weight}/{weight}"]})
    )
    record, energy = spectra.cutflow.datasets["events"], spectra.histograms["events"]["energy"]
    scale = record.xsec_fb / record.sum_of_weights if record.xsec_fb else 1
    assert (record.cuts[0].events, record.cuts[-1].events, round(energy.sum(flow=True).value / scale)) == COUNTS[name]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("delphes_eic.root", "no 'Jet' collection.*Particle, Track"),
        ("bad_delphes.root", "no tree"),
        ("nano_dimuon.root", "tagging.discriminant.*Jet_btagDeepB"),
        ("cmsdas_172p5.root", "For its histograms"),
    ],
)
def test_public_files_that_cannot_be_read_say_why(public, name, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        fill(public / name, "top")


def test_collision_data_with_a_discriminant(public):
    analysis = Analysis.load("top", overrides={"tagging": {"discriminant": "Jet_btagDeepB", "threshold": 0.1}})
    spectra = fill(public / "nano_dimuon.root", analysis)
    jets = uproot.open(public / "nano_dimuon.root")["Events"].arrays(["Jet_pt", "Jet_eta", "Jet_btagDeepB"])
    expected = ak.sum((jets.Jet_pt > 30) & (abs(jets.Jet_eta) < 2.4) & (jets.Jet_btagDeepB > 0.1))
    assert (spectra.cutflow.datasets["events"].role, spectra.histograms["events"]["energy"].sum().value) == (
        "data",
        expected,
    )


def test_branches_are_resolved_for_each_file_and_recorded(public):
    cutflow = fill([public / "nano_tt_v15.root", public / "nano_dy.root"], "gluino-jets").cutflow
    assert [file.branches["met"] for file in cutflow.datasets["events"].files] == [
        "PFMET_pt, PFMET_phi",
        "MET_pt, MET_phi",
    ]
    assert any("different MET" in warning for warning in cutflow.warnings)


def test_real_delphes_in_a_plain_runner(public):
    path = public / "delphes_issue513.root"
    runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema)
    output = runner(
        {"a": {"files": {str(path): "Delphes"}}},
        EnergyPeakProcessor("top"),
        iteritems_options={"filter_name": ["Jet.*", "Event.Weight"]},
    )
    assert output["a"]["histograms"]["energy"] == fill(path, "top").histograms["events"]["energy"]


def test_inspect_tells_filled_discriminants_from_sentinels(public, run):
    status, out, _ = run("inspect", public / "nano_opendata2015_ttbar.root", public / "delphes_eic.root")
    lines = {line.split()[0]: line for line in out.splitlines() if line.strip()}
    assert status == 0
    assert "filled, " in lines["Jet_btagCSVV2"]
    assert "not filled" in lines["Jet_btagDeepB"]
    assert "not filled" in lines["Jet_btagDeepFlavB"]
    assert "MET_pt, MET_phi" in out
    assert "no 'Jet' collection" in out


def test_delphes_tags_are_bits_and_collections_can_be_named(tmp_path):
    columns = {
        "PT": [100.0, 110, 120, 130],
        "Eta": [0.0] * 4,
        "Phi": [0.0, 1, 2, 3],
        "Mass": [-1e-5, 0, 0, 0],
        "BTag": [1, 2, 3, 4],
    }
    path = write_tree(
        tmp_path / "d.root", {f"JetPUPPI.{leaf}": ak.Array([values]) for leaf, values in columns.items()}, "Delphes"
    )
    with pytest.raises(InputError, match=r"input\.jets.*JetPUPPI"):
        fill(path, "top")
    for bit, expected in ((0, [100, 120]), (1, [110, 120])):
        analysis = Analysis.load("top", overrides={"input.jets": "JetPUPPI", "tagging.bit": bit})
        assert np.flatnonzero(fill(path, analysis).histograms["events"]["energy"].values()).tolist() == expected


@pytest.fixture
def events(tmp_path):
    branches = crowded_events(300, seed=1)
    return branches, fill(write_tree(tmp_path / "plain.root", branches), "gluino").histograms["events"]["energy"]


def test_trees_are_found_anywhere_in_files_of_any_name(tmp_path, events):
    branches, expected = events
    folder = tmp_path / "my files [1]"
    folder.mkdir()
    write_tree(folder / "nested.root", branches, "some/where/tree")
    with uproot.recreate(folder / "rntuple.root") as file:
        flat = uproot.open(tmp_path / "plain.root")["Events"].arrays(how=dict)
        file.mkrntuple("Events", flat)
    for name in ("nested.root", "rntuple.root"):
        assert fill(folder / name, "gluino").histograms["events"]["energy"] == expected
    (folder / "set.json").write_text('{"both": ["*.root"]}')
    assert fill(folder / "set.json", "gluino").histograms["both"]["energy"].sum().value == pytest.approx(
        2 * expected.sum().value
    )


def test_two_candidate_trees_are_not_guessed_between(tmp_path):
    with uproot.recreate(tmp_path / "two.root") as file:
        for name in ("a/Events", "b/Events"):
            file.mktree(name, {"x": "int32"})
    with pytest.raises(InputError, match=r"several trees.*a/Events, b/Events"):
        fill(tmp_path / "two.root", "top")


def test_a_tree_is_named_as_in_uproot(tmp_path, events):
    for name in ("Events;1", "/Events"):
        assert fill(f"{tmp_path}/plain.root:{name}", "gluino").histograms["events"]["energy"] == events[1]
    with pytest.raises(InputError, match="no cycle 2"):
        fill(f"{tmp_path}/plain.root:Events;2", "gluino")


@pytest.mark.parametrize("nested", [True, False])
def test_parquet_is_read_like_root(tmp_path, events, nested):
    branches, expected = events
    columns = ak.Array(branches) if nested else uproot.open(tmp_path / "plain.root")["Events"].arrays()
    ak.to_parquet(columns, tmp_path / "a.parquet", row_group_size=70, extensionarray=nested)
    for chunk_size in (30, 1000):
        energy = fill(tmp_path / "a.parquet", "gluino", chunk_size=chunk_size).histograms["events"]["energy"]
        np.testing.assert_allclose(energy.values(), expected.values())
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-100])
    with pytest.raises(InputError, match=r"cut\.parquet.*corrupt"):
        fill(tmp_path / "cut.parquet", "gluino")


def test_nulls_in_parquet_are_empty_lists_or_reported(tmp_path, run):
    columns = {"Jet_pt": [[100.5], None, [None]], "Jet_hadronFlavour": [[5], None, [None]]}
    columns |= {f"Jet_{leaf}": [[0.0], None, [0.0]] for leaf in ("eta", "phi", "mass")}
    columns |= {"label": ["a", None, "c"], "time": np.array([1, 2, 3], dtype="datetime64[ms]")}
    ak.to_parquet(ak.Array(columns), tmp_path / "a.parquet")
    assert run("inspect", tmp_path / "a.parquet")[0] == 0
    record = fill(tmp_path / "a.parquet", "top").cutflow.datasets["events"]
    assert (record.cuts[0].events, record.non_finite_events, record.cuts[-1].events) == (3, 1, 1)
    ak.to_parquet(ak.Array(columns)[:0], tmp_path / "none.parquet")
    assert fill(tmp_path / "none.parquet", "top").cutflow.datasets["events"].cuts[0].events == 0


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.hep.gz", gzip.compress(bytes(20) + b"StdHep", mtime=0), "StdHep.*DelphesSTDHEP"),
        ("a.h5", b"\x89HDF\r\n", "HDF5"),
        ("a.hepevt", b"E 1 2\n", "HEPEVT.*HepMC text"),
        ("a.root", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.root.gz", gzip.compress(b"root\0", mtime=0), "compressed ROOT file.*Unpack"),
        ("a.lhe.gz", gzip.compress(b"hello", mtime=0), "nor Parquet, Les Houches"),
        ("a.root", {"AntiKt4EMPFlowJetsAuxDyn.pt": np.ones(1)}, "xAOD.*sample's PHYSLITE"),
        ("a.root", {"EventAuxiliary": np.ones(1)}, "MiniAOD.*NanoAOD"),
    ],
)
def test_a_known_format_is_named_in_its_refusal(tmp_path, name, content, message):
    if isinstance(content, dict):
        write_tree(tmp_path / name, content)
    else:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        fill(tmp_path / name, "top")


def test_inspect_lists_triggers_filters_and_weights(tmp_path, run):
    branches = crowded_events(10, seed=1)
    branches["Jet"] = ak.with_field(branches["Jet"], 0.9, "btagSF")
    branches |= {"HLT_IsoMu24": np.arange(10) < 3, "HLT_Idle": np.zeros(10, bool), "Flag_good": np.arange(10) < 9}
    branches["PSWeight"] = ak.Array([[2.0, 2.0]] * 9 + [[]])
    status, out, _ = run("inspect", write_tree(tmp_path / "a.root", branches))
    rows = {words[0]: " ".join(words[1:]) for words in map(str.split, out.splitlines()) if words}
    assert (status, rows["HLT_IsoMu24"], rows["HLT_Idle"], rows["Flag_good"]) == (0, "3", "0", "9")
    assert (rows["PSWeight"], rows["Jet_btagSF"], "nPSWeight" in rows) == ("0 to 2 2", "one for each Jet 0.9", False)


class WholeFiles(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Ranges(WholeFiles):
    def do_GET(self):
        if "Range" not in self.headers or "missing" in self.path:
            return super().do_GET()
        with open(self.translate_path(self.path), "rb") as stream:  # noqa: PTH123
            content = stream.read()
        start, stop = (int(part) for part in self.headers["Range"].removeprefix("bytes=").split("-"))
        part = content[start : stop + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)


@pytest.mark.parametrize("handler", [Ranges, WholeFiles])
def test_urls(tmp_path, events, handler):
    (tmp_path / "a.lhe").write_text(PLAIN)
    ak.to_parquet(ak.Array(events[0]), tmp_path / "a.parquet")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{server.server_port}"
        try:
            assert fill(f"{base}/plain.root", "gluino").histograms["events"]["energy"] == events[1]
            assert fill(f"{base}/a.parquet", "gluino").histograms["events"]["energy"] == events[1]
            assert fill(f"{base}/a.lhe", "top").cutflow.datasets["events"].cuts[-1].events == 4
            with pytest.raises(InputError, match=r"missing\.root.*unreachable"):
                fill(f"{base}/missing.root", "top")
        finally:
            server.shutdown()
