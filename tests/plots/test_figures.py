import re
import zlib

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.text import Text
from scipy.stats import poisson
from stored_results import FORMAT1, cascade, checked, top, top_with_sources, with_settings

from energypeak import Analysis, Calibration, InputError, Spectra, ToyStudy
from energypeak._results.curves import Curve
from energypeak.plots import plot_constraints, plot_figure, plot_fit, plot_sensitivity
from energypeak.plots._catalogue import drawings_of
from energypeak.plots._curves import draw_curve
from energypeak.plots._fit import fit_drawing


def words(ax):
    return [text.get_text() for text in ax.findobj(Text) if text.get_text()]


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (checked, {"fit_main", "hypothesis", "edge", "dijet_mass", "regions", "profiles"}),
        (top_with_sources, {"fit_main", "systematics"}),
        (lambda: ToyStudy.load(FORMAT1 / "toys.json"), {"toys_values", "toys_pulls"}),
        (lambda: Calibration.load(FORMAT1 / "calibration.json"), {"calibration", "closure"}),
        (lambda: Spectra.load(FORMAT1 / "spectra.root"), {"cutflow"}),
    ],
)
def test_every_panel_of_a_stored_file_goes_on_a_users_axes_without_internal_names(load, expected):
    stored = load()
    drawings = list(drawings_of(stored))
    assert expected <= {drawing.name for drawing in drawings}
    for drawing in drawings:
        for panel in drawing.panels:
            ax = Figure().subplots()
            artists = plot_figure(stored, drawing.name, panel, ax=ax)
            assert artists
            assert ax.figure.axes == [ax]
            assert set(artists) <= set(ax.get_children())
            text = " ".join([drawing.caption, *words(ax)])
            assert not re.search(r"\bmain\b|peak_|jet_scale|window_|_mass", text)


def test_wrong_names_are_answered_with_the_right_ones():
    with pytest.raises(InputError, match="fit_main, edge"):
        plot_figure(cascade(), "fit")
    with pytest.raises(InputError, match="gluino,sbottom; gluino,neutralino"):
        plot_figure(cascade(), "regions", "gluino")
    with pytest.raises(InputError, match="stored"):
        plot_figure("result.json", "edge")


def test_a_fit_stored_by_bin_is_drawn_smooth_with_its_decays_and_peaks():
    result, (ax, pulls) = cascade(), Figure().subplots(2)
    plot_fit(result, ax=ax, pull_ax=pulls)
    lines, curve = {line.get_label(): line for line in ax.lines}, result.fits["main"].curve
    for name, contents in curve.components.items():
        x, y = lines[name].get_data()
        assert np.trapezoid(y, x) == pytest.approx(sum(contents), rel=0.005)
    assert np.abs(np.diff(lines["Fit"].get_ydata(), 2)).max() < 0.02 * lines["Fit"].get_ydata().max()
    marks = {text.get_text(): text.xy[0] for text in ax.texts}
    assert marks["gluino peak\n369.2 ± 4.1 GeV"] == result.peaks["gluino"].value
    assert list(pulls.patches[-1].get_data().values) == curve.pulls


def test_the_check_of_the_decay_is_printed_and_drawn_bin_by_bin():
    ax = Figure().subplots()
    plot_figure(checked(), "hypothesis", "met", ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 1], [50, 1], [50, 4], [150, 4]]
    assert ax.get_ylim()[1] > 4
    assert "DISAGREE with this decay at the fitted masses: χ²/ndf = 32.0/1" in str(checked())
    assert "three-body decay gives χ² = 1.5, and is PREFERRED" in str(checked())


def test_a_calibrated_result_marks_the_peak_that_was_fitted():
    ax = Figure().subplots()
    plot_fit(top(), ax=ax)
    assert "top peak\n60.70 ± 0.27 GeV" in words(ax)


@pytest.mark.parametrize(("p_value", "is_marked"), [(0.001, True), (0.3, False)])
def test_a_poor_fit_says_so_on_its_figure(p_value, is_marked):
    ax = Figure().subplots()
    fit = top().fits["main"].model_copy(update={"p_value": p_value})
    plot_fit(top().model_copy(update={"fits": {"main": fit}}), ax=ax)
    assert ("POOR FIT" in ax.get_legend().get_title().get_text()) == is_marked


def test_the_heading_and_the_names_come_from_the_settings(tmp_path):
    figures = {
        "experiment": "$X$",
        "status": "Internal",
        "energy": 13.6,
        "labels": {"top": "t quark"},
        "style": "LHCb2",
    }
    result = with_settings(top(), figures=figures).model_copy(update={"luminosity": 59.83, "simulated": False})
    ax = Figure().subplots()
    plot_fit(result, ax=ax)
    assert {r"\$X\$", "Internal", "59.8 fb$^{-1}$ (13.6 TeV)", "Data", "t quark peak\n60.70 ± 0.27 GeV"} <= set(
        words(ax)
    )
    pdf = fit_drawing(result, "main").save(tmp_path)[1].read_bytes()
    fonts = re.findall(rb"/FontName /\w+\+(\w+)", pdf)
    assert fonts
    assert all(re.match(rb"Times|LiberationSerif|STIXGeneral", font) for font in fonts)  # LHCb's is like Times
    with pytest.raises(InputError, match=r"figures\.style: .*CMS"):
        Analysis.load("top", overrides={"figures.style": "CMSS"})


@pytest.mark.parametrize("profiled", [True, False])
def test_contours_hold_their_share_of_a_gaussian(profiled):
    """The likelihood is nearly Gaussian here, so the profiled regions must do so too."""
    result, ax = cascade(), Figure().subplots()
    solution = result.solutions[0]
    plot_figure(result if profiled else result.model_copy(update={"cascade": None}), "regions", "gluino,sbottom", ax=ax)
    mean, error = np.array(
        [(solution.masses[name].value, solution.masses[name].error) for name in ("sbottom", "gluino")]
    ).T
    covariance = np.outer(error, error) * np.array(solution.correlation)[:2, :2]
    points = np.random.default_rng(1).multivariate_normal(mean, covariance, 3000)
    wide, narrow = (
        patch.get_path() for patch in ax.patches if isinstance(patch, PathPatch) and patch.get_facecolor()[3]
    )
    shares = [path.contains_points(points).mean() for path in (narrow, wide)]
    assert shares == pytest.approx([0.683, 0.95], abs=0.03)
    assert 400 < ax.get_xlim()[0] < 450


def test_constraints_cross_at_the_true_masses():
    constraints, sensitivity = Figure().subplots(1, 2)
    plot_constraints((375, 127.5, 618.47), 350, ax=constraints)
    *curves, upright = constraints.lines
    assert upright.get_xdata()[0] == pytest.approx(500)
    for curve in curves:
        assert curve.get_ydata()[abs(curve.get_xdata() - 500).argmin()] == pytest.approx(1000, abs=1)
    assert plot_sensitivity(cascade(), "lightest", ax=sensitivity)
    with pytest.raises(InputError, match="two peaks and an edge"):
        plot_sensitivity((375, 127.5), ax=sensitivity)


@pytest.mark.parametrize("style", [None, "LHCb2"])
def test_a_pdf_embeds_only_truetype_fonts(style, tmp_path):
    result = with_settings(top(), figures={"style": style, "experiment": "X"}).model_copy(update={"luminosity": 60})
    pdf = fit_drawing(result, "main").save(tmp_path)[1].read_bytes()
    embedded = re.findall(rb"/Length1 .*?stream\n(.*?)endstream", pdf, re.DOTALL)
    assert b"/Type3" not in pdf
    assert {zlib.decompress(font)[:4] for font in embedded} == {b"\0\1\0\0"}  # PostScript outlines begin with OTTO


def drawn_bars(values, errors):
    ax = Figure().subplots()
    curve = Curve(label="E [GeV]", edges=[0, 2, 4], values=values, errors=errors)
    draw_curve(curve, ax, settings=top().settings, points="Data")
    (bars,) = ax.containers[0][2]
    return 2 * np.array(bars.get_segments())[:, :, 1].T  # the bins are 2 GeV wide


def test_counts_get_poisson_intervals_and_weighted_bins_their_own_errors():
    counts = np.array([1, 9])
    low, high = drawn_bars(counts, np.sqrt(counts))
    assert poisson.sf(counts - 1, low) == pytest.approx([0.15866] * 2, abs=1e-4)
    assert poisson.cdf(counts, high) == pytest.approx([0.15866] * 2, abs=1e-4)
    assert drawn_bars([1, 9], [0.5, 2]).tolist() == [[0.5, 7], [1.5, 11]]
