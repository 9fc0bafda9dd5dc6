import base64
import html.parser

import uproot
from stored_results import FORMAT1, top_with_sources
from toy_events import decay_events, write_tree

from energypeak import Analysis, Spectra, measure
from energypeak._io.storage import safe_name
from energypeak._results.cutflow import Cutflow
from energypeak._workflow.presenting import presented
from energypeak.plots._report import write_report

NAME = r"../<b>$\frac$ #1 & t/t"


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_dataset_name_stays_text_everywhere(tmp_path):
    files = [write_tree(tmp_path / "a.root", decay_events((172.5, 80.37), 5000, seed=1)), tmp_path / "<i>gone.root"]
    out = tmp_path / "out"
    result = measure({NAME: files}, "top", out=out, skip_bad_files=True)
    page = Page((out / "report.html").read_text())
    assert not page.tags & {"b", "i", "script", "link"}
    for expected in (
        NAME,
        "<i>gone.root",
        result.masses["top"]._text(),
        "uncalibrated",
        "b jets ≥ 1",
        "objects.jet_pt",
        "zfit",
    ):
        assert expected in page.text
    images = {base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links}
    assert images == {(out / name).read_bytes() for name in ("fit_main.png", "cutflow.png")}
    assert {path.name for path in tmp_path.iterdir()} == {"a.root", "out"}
    assert "energy" in Spectra.load(out / "spectra.root").histograms[NAME]
    with uproot.open(out / "spectra.root") as file:
        assert sorted(file.classnames(recursive=False).values()) == ["TDirectory", "TObjString"]


def test_file_names_are_plain_and_distinct():
    names = [safe_name(text) for text in ("a/b", "a#b", "a_b", "..", "x" * 300)]
    assert len(set(names)) == len(names)
    assert all(name.replace("-", "").replace("_", "").isalnum() and len(name) < 100 for name in names)


def test_the_report_opens_with_the_answer_and_the_fit_and_folds_the_rest(tmp_path):
    write_report(top_with_sources(), Cutflow.load(FORMAT1 / "cutflow.json"), tmp_path)
    text = (tmp_path / "report.html").read_text()
    shown, _, folded = text.partition("<details>")
    order = [shown.index(part) for part in ("170.19 ± 0.59", "<img", "This assumes", "Warnings")]
    assert order == sorted(order)
    assert shown.count("<img") == 1
    assert all(part in folded and part not in shown for part in ("jet energy scale", "Cutflow of", "objects.jet_pt"))
    assert text.count("<img") == text.count("<figcaption>") == len(list(tmp_path.glob("*.pdf"))) > 1


def test_a_fit_removes_only_the_figures_that_an_earlier_fit_wrote(tmp_path):
    cutflow, analysis = Cutflow.load(FORMAT1 / "cutflow.json"), Analysis.load("top")
    (tmp_path / "regions.pdf").write_text("mine")
    presented(top_with_sources(), cutflow, analysis, tmp_path)
    assert (tmp_path / "systematics.pdf").exists()
    presented(top_with_sources().model_copy(update={"systematics": None}), cutflow, analysis, tmp_path)
    assert not (tmp_path / "systematics.pdf").exists()
    assert (tmp_path / "regions.pdf").read_text() == "mine"
