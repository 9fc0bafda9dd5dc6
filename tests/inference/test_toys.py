import hist
import numpy as np
import pytest
from scipy import stats
from toy_spectra import top

from energypeak import Analysis, InputError, toys
from energypeak._inference.errors.pseudo_experiments import draw
from energypeak._inference.fits.estimates import Estimates
from energypeak._results.binned import Binned
from energypeak._workflow.toy_summary import toy_quantity


def exact_peak(entries):
    """A parent with no fluctuation, whose true peak is 67.5 GeV."""
    parent = hist.Hist.new.Reg(400, 0, 400).Weight()
    counts = entries * np.diff(stats.geninvgauss(1, 3, scale=67.5).cdf(parent.axes[0].edges))
    parent[...] = np.column_stack([counts, counts])
    return parent


# Along the bends of free boosts, the curvature at a minimum is now and then not positive. Such a fit is called failed.
@pytest.mark.parametrize(("shape", "most_failures"), [("peak", 0), ("free_boosts", 10)])
def test_pulls_and_coverage_of_an_exact_model(shape, most_failures):
    study = toys(exact_peak(50_000), top(fits__main__shape=shape), n=2000, workers=1)
    assert study.failed <= most_failures
    assert (study.truth_from, study.quantities["peak_top"].truth) == ("parent fit", pytest.approx(67.5, abs=0.01))
    for item in study.quantities.values():
        assert (item.pull_mean, item.pull_width) == (pytest.approx(0, abs=0.1), pytest.approx(1, abs=0.05))
        assert (item.coverage, item.mean_error) == (
            pytest.approx(0.683, abs=0.035),
            pytest.approx(item.spread, rel=0.05),
        )


def test_the_seed_decides_and_the_workers_do_not():
    one, two, other = (
        toys(exact_peak(5000), "top", n=600, seed=seed, workers=workers) for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert one.quantities == two.quantities != other.quantities


def test_failures_are_counted_and_shown():
    study = toys(exact_peak(40), "top", n=200, workers=1)
    assert study.failed == study.requested - study.converged == study.quantities["peak_top"].values.count(None) > 0
    assert f"{study.failed} of 200 fits failed" in study.warnings[0]


def test_cascade_toys_from_the_command_line(shipped, run, tmp_path, strict_json):
    assert (
        run(
            "toys",
            shipped,
            "--analysis",
            "gluino",
            "--signal",
            "spectrum2",
            "-n",
            500,
            "--workers",
            1,
            "--out",
            tmp_path,
        )[0]
        == 0
    )
    study = strict_json(tmp_path / "toys.json")
    assert study["converged"] >= 495
    assert list(study["quantities"]) == ["peak_gluino", "peak_sbottom", "edge", "gluino", "sbottom", "neutralino"]
    for name, item in study["quantities"].items():
        assert item["pull_width"] == pytest.approx(1, abs=0.12), name
    assert study["quantities"]["peak_sbottom"]["truth"] == 127.5
    assert any("too small for the bias" in warning for warning in study["warnings"])
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {"toys_values", "toys_pulls", "toys_peaks"}


def test_luminosity_and_background_scale(shipped):
    def error(**options):
        return toys(shipped, "spectrum1", signal="spectrum1", n=100, **options).quantities["edge"].mean_error

    nominal = error()
    assert error(lumi=1200) == pytest.approx(nominal / 2, rel=0.15)
    assert error(background_scale=100) > 1.15 * nominal
    with pytest.raises(InputError, match="no known luminosity"):
        toys(exact_peak(1000), Analysis.load("top"), lumi=10)


def test_negative_parent_bins_add_no_entries():
    values = np.array([[50.0, -20, 70, 10, -5, 15]])
    drawn = draw({"energy": Binned(np.arange(7.0), values, np.abs(values))}, 4000, np.random.default_rng(1))
    assert drawn["energy"].values.sum(axis=1).mean() == pytest.approx(120, abs=1)


def test_an_undetermined_fit_never_counts_as_covering():
    nan = np.nan
    fits = {
        "covers": (10, 1, 9, 11),
        "misses": (13, 1, 12, 14),
        "a limit that holds": (nan, nan, 5, nan),
        "another": (nan, nan, nan, 20),
        "a limit that fails": (nan, nan, 15, nan),
        "unbounded": (nan, nan, nan, nan),
        "failed": (nan, nan, nan, nan),
    }
    found = Estimates(("mass",), *np.array(list(fits.values())).T[:, :, None], np.ones((len(fits), 1), dtype=bool))
    item = toy_quantity(found, 0, np.array([name != "failed" for name in fits]), 10.5, 10.5)
    assert (item.determined, item.limits) == (2, 3)
    assert (item.coverage, item.determined_coverage, item.limit_coverage) == pytest.approx((1 / 6, 1 / 2, 2 / 3))
