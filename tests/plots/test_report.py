import base64
import html.parser

import pytest
import uproot
from matplotlib.figure import Figure
from toy_events import decay_events, write_tree

from energypeak import InputError, Result, Spectra, measure
from energypeak._io.storage import safe_name
from energypeak.plots import plot_constraints, plot_fit, plot_sensitivity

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
    assert page.text.index("uncalibrated") < page.text.index("Masses [GeV]")
    images = {base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links}
    assert images == {(out / name).read_bytes() for name in ("fit_main.png", "cutflow.png")}
    assert {path.name for path in tmp_path.iterdir()} == {"a.root", "out"}
    assert list(Spectra.load(out / "spectra.root").histograms[NAME]) == ["energy"]
    with uproot.open(out / "spectra.root") as file:
        assert sorted(file.classnames().values()) == ["TDirectory", "TH1D", "TObjString"]


def test_file_names_are_plain_and_distinct():
    names = [safe_name(text) for text in ("a/b", "a#b", "a_b", "..", "x" * 300)]
    assert len(set(names)) == len(names)
    assert all(name.replace("-", "").replace("_", "").isalnum() and len(name) < 100 for name in names)


def test_public_figures_from_a_stored_result(repository):
    result = Result.load(repository / "tests/stored/format1/result.json")
    spectrum, constraints, sensitivity = Figure().subplots(1, 3)
    assert plot_fit(result, ax=spectrum)
    assert {"gluino decay", "sbottom decay", "background"} < set(spectrum.get_legend_handles_labels()[1])
    plot_constraints((375, 127.5, 618.47), 350, ax=constraints)
    *curves, upright = constraints.lines
    assert upright.get_xdata()[0] == pytest.approx(500)
    for curve in curves:  # all three cross at the true masses
        assert curve.get_ydata()[abs(curve.get_xdata() - 500).argmin()] == pytest.approx(1000, abs=1)
    assert plot_sensitivity(result, "lightest", ax=sensitivity)
    with pytest.raises(InputError, match="two peaks and an edge"):
        plot_sensitivity((375, 127.5), ax=sensitivity)
