import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from energypeak import Analysis, Spectra
from energypeak._results.cutflow import Cutflow, CutRow, DatasetRecord
from energypeak._results.spectra import make_histogram
from energypeak._results.yields import short_cutflow, yields_section
from energypeak._workflow.presenting import write_control_plots
from energypeak.plots import plot_figure

EDGES = np.array([0.0, 10, 20, 30])
SETTINGS = Analysis.load("top", overrides={"luminosity": 10}).model_dump(mode="json")


def dataset(role, values, weight=1.0, varied=(), normalised=True, **record):
    """`values` end with the overflow."""

    def histogram(contents):
        return make_histogram("energy", EDGES, np.r_[0.0, contents], weight * np.r_[0.0, contents])

    total = sum(values)
    cuts = [
        CutRow(
            name=name,
            events=n * total / weight,
            weighted=n * total,
            weighted_error=(n * total * weight) ** 0.5,
            xsec_fb=None,
        )
        for name, n in (("all events", 2), *[("golden JSON", 2)] * (role == "data"), ("b jets", 1))
    ]
    histograms = {"energy": histogram(values), "controls/energy": histogram(values), "edge_mass": histogram(values)}
    histograms |= {f"variations/{name}/energy": histogram(contents) for name, contents in dict(varied).items()}
    return histograms, DatasetRecord(role=role, normalised=normalised, cuts=cuts, **record)


def spectra_of(settings=SETTINGS, **datasets):
    cutflow = Cutflow(settings=settings, inputs=[], datasets={name: record for name, (_, record) in datasets.items()})
    return Spectra({name: histograms for name, (histograms, _) in datasets.items()}, cutflow)


@pytest.fixture
def spectra():
    return spectra_of(
        era_a=dataset("data", [60, 100, 20, 0]),
        era_b=dataset("data", [60, 130, 20, 5]),
        tt=dataset("signal", [90, 180, 30, 0], 0.1, {"jes_up": [87, 184, 30, 0], "jes_down": [92, 179, 30, 0]}),
        tt_tuned=dataset("signal", [94, 180, 30, 0], 0.1, variation_of="tt"),
        tt_heavy=dataset("signal", [70, 190, 40, 0], 0.1),
        top=dataset("background", [5, 10, 10, 0], 0.5, process="single top"),
        antitop=dataset("background", [5, 10, 5, 5], 0.5, process="single top"),
    )


def drawn(spectra):
    ax, ratio = Figure().subplots(2)
    plot_figure(spectra, "compare_energy", ax=ax, lower_ax=ratio)
    steps = {patch.get_label(): patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch)}
    return steps, ax.containers[0].lines[0].get_ydata(), ratio.containers[0].lines[0].get_ydata()


def test_the_stack_the_band_and_the_ratio(spectra):
    steps, data, ratio = drawn(spectra)
    assert list(steps) == ["single top", "tt", "With tt_heavy", "Stat. ⊕ syst."]
    assert steps["single top"].values == pytest.approx([10, 20, 20])
    assert steps["tt"].values == pytest.approx([100, 200, 50])
    assert steps["With tt_heavy"].values == pytest.approx([80, 210, 60])
    assert data == pytest.approx([120, 230, 45])
    assert ratio == pytest.approx([1.2, 1.15, 0.9])
    variance = np.array([9 + 5, 18 + 10, 3 + 10]) + np.array([3, 4, 0]) ** 2 + np.array([4, 0, 0]) ** 2
    assert steps["Stat. ⊕ syst."].values - steps["tt"].values == pytest.approx(np.sqrt(variance))


def test_the_yields_add_eras_and_processes(spectra):
    assert [tuple(row) for row in yields_section(spectra.cutflow).rows] == [
        ("single top", "background", "100", "50.0 ± 5.0", ""),
        ("tt", "signal", "3000", "300.0 ± 5.5", ""),
        ("tt + backgrounds", "", "3100", "350.0 ± 7.4", "1.129 ± 0.062"),
        ("tt_heavy", "signal", "3000", "300.0 ± 5.5", ""),
        ("tt_heavy + backgrounds", "", "3100", "350.0 ± 7.4", "1.129 ± 0.062"),
        ("data", "data", "395", "395", ""),
    ]
    assert short_cutflow(spectra.cutflow, ["tt", "era_a", "era_b"]).rows == [
        ("all events", "6000", "790"),
        ("golden JSON", "", "790"),
        ("b jets", "3000", "395"),
    ]


def test_simulation_without_a_cross_section_is_scaled_to_the_data_and_says_so(tmp_path):
    spectra = spectra_of(data=dataset("data", [10, 20, 10, 0]), tt=dataset("signal", [1, 1, 2, 0], normalised=False))
    assert drawn(spectra)[0]["tt"].values == pytest.approx([10, 10, 20])
    assert "needs a cross-section" in yields_section(spectra.cutflow).text()
    blind = spectra.cutflow.model_copy(update={"settings": SETTINGS | {"blind": {"size": 5}}})
    write_control_plots(Spectra(spectra.histograms, blind), tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"compare_energy", "compare_controls_energy"}
    assert len(re.findall("scaled to the data", (tmp_path / "compare.html").read_text())) == 2


def test_simulation_that_is_far_off_is_scaled_with_its_factor_shown():
    ax, data = Figure().subplots(), dataset("data", [1, 2, 1, 0])
    plot_figure(spectra_of(data=data, tt=dataset("signal", [100, 100, 200, 0])), "compare_energy", ax=ax)
    assert ax.get_legend().get_title().get_text() == "Scaled to data: × 0.01"


def test_simulation_alone_draws_nothing(tmp_path):
    write_control_plots(spectra_of(tt=dataset("signal", [1, 1, 2, 0]), z=dataset("background", [1, 1, 2, 0])), tmp_path)
    assert not list(tmp_path.iterdir())
