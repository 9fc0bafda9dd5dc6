import shutil

import hist
import numpy as np
import pytest
import uproot
from scipy import stats

from energypeak import Analysis, InputError, calibrate, fit

LOG = Analysis.load("top", overrides={"input.axis": "log_energy", "fits.main.bin_width": False})


def energies(position, count=400_000):
    return stats.geninvgauss(1, 3, scale=position).rvs(count, random_state=1)


def test_any_binning_gives_the_same_peak(tmp_path):
    values = energies(67.5)
    even = hist.Hist.new.Reg(200, 0, 200).Double().fill(values)
    uneven = hist.Hist.new.Var([10, 40, 44, 50, 52, 60, 75, 80, 100, 125, 150, 400]).Weight().fill(values)
    in_log = (
        hist.Hist.new.Var(np.log(np.geomspace(40 / 1.2, 150 * 1.2, 10)))
        .Weight()
        .fill(np.log(values), weight=1 / values)
    )
    with uproot.recreate(tmp_path / "mine.root") as file:
        file["some dir/uneven#1"] = uneven
    reference = fit(even, "top").peaks["top"]
    assert abs(reference.value - 67.5) < 3 * reference.error
    for given, analysis in ((uneven, "top"), (f"{tmp_path}/mine.root:some dir/uneven#1", "top"), (in_log, LOG)):
        found = fit(given, analysis).peaks["top"]
        assert (found.value, found.error) == (
            pytest.approx(reference.value, abs=reference.error),
            pytest.approx(reference.error, rel=0.2),
        )


def test_wide_bins_in_log_energy_bring_no_bias():
    edges = np.arange(3.0, 6.01, 0.2)
    # With weight 1/E, a bin of a Gaussian in log E holds that Gaussian's area.
    content = np.diff(stats.norm(np.log(66), 0.6).cdf(edges))
    exact = hist.Hist.new.Var(edges).Weight()
    exact[...] = np.column_stack([content, 1e-6 * content])
    analysis = Analysis.load(
        LOG, overrides={"fits.main.shape": "log_gaussian", "fits.main.window": list(np.exp([3.6, 4.8]))}
    )
    assert fit(exact, analysis).peaks["top"].value == pytest.approx(66, abs=0.01)


def test_calibrating_on_hist_objects():
    def entry(mass):
        filled = (
            hist.Hist.new.Reg(100, 0, 200).Weight().fill(energies(0.9 * (mass**2 - 80.37**2 + 4.8**2) / (2 * mass)))
        )
        return {"histograms": {"energy": filled}, "metadata": {"masses": [mass]}}

    line = calibrate({f"m{mass}": entry(mass) for mass in (160, 175, 190)}, "top").lines["peak_top"]
    assert line.slope == pytest.approx(0.9, abs=3 * line.slope_error)


@pytest.mark.parametrize(
    ("histogram", "analysis", "message"),
    [
        (hist.Hist.new.Reg(20, 3, 7).Weight(), "top", 'Set it to "log_energy"'),
        (hist.Hist.new.Reg(20, 0, 200).Weight(), LOG, 'Set it to "energy"'),
        (hist.Hist.new.Reg(20, 0, 200).Double().fill([50], weight=[0.3]), "top", "keeps no variances"),
        (hist.Hist.new.Reg(20, 3, 7).Weight().fill([4.2]), LOG, "weight 1/E"),
        (dict.fromkeys(("data", "bkg"), hist.Hist.new.Reg(20, 0, 200).Weight()), "top", "must be a role"),
        (hist.Hist.new.Reg(20, 0, 200).Reg(2, 0, 1).Weight(), "top", "2 axes"),
        (hist.Hist.new.Reg(4, 0, 200).Weight(), "top", "too few bins"),
        (hist.Hist.new.Reg(20, 0, 200).Weight().fill([50], weight=[np.nan]), "top", "NaN"),
    ],
)
def test_unusable_histograms(histogram, analysis, message):
    with pytest.raises(InputError, match=message):
        fit(histogram, analysis)


def test_the_top_mass_from_cms_histograms(public, repository, tmp_path):
    shutil.copytree(repository / "docs/cms_top", tmp_path, dirs_exist_ok=True)
    for path in public.glob("cmsdas_*.root"):
        (tmp_path / path.name).symlink_to(path)
    fileset, analysis = tmp_path / "histograms.json", tmp_path / "analysis.toml"
    calibration = calibrate(fileset, analysis)
    references = [(64.61, 0.59), (65.50, 0.17), (66.48, 0.47)]
    for point, (peak, error) in zip(calibration.points.values(), references, strict=True):
        assert (point.fitted["peak_top"], point.errors["peak_top"]) == (
            pytest.approx(peak, abs=0.3 * error),
            pytest.approx(error, rel=0.1),
        )
    assert calibration.lines["peak_top"].slope == pytest.approx(0.5, abs=0.05)
    result = fit(fileset, analysis, calibration=calibration)
    assert (result.raw.peaks["top"].value, result.raw.peaks["top"].error) == (
        pytest.approx(66.85, abs=0.05),
        pytest.approx(0.24, abs=0.02),
    )
    assert result.masses["top"].value == pytest.approx(177, abs=0.5)
    assert len(result.systematics.sources) == 31
    assert result.systematics.sources["jer"]["peak_top"].error == pytest.approx(0.47 / 0.5, rel=0.15)
