import shutil

import hist
import numpy as np
import pytest
import uproot
from coffea.util import save
from scipy import stats

from energypeak import Analysis, Calibration, InputError, calibrate, fit, toys
from energypeak._inference.models.edge import fit_edge
from energypeak._results.binned import Binned
from energypeak._results.spectra import histogram_key
from energypeak._workflow.inputs import as_spectra

LOG = Analysis.load("top", overrides={"input.axis": "log_energy", "fits.main.bin_width": False})
RIGID = {"fits.main.shape": "peak"}  # free boosts lose precision in coarse bins, and this shape does not
MASSLESS = {"chain.visible_masses": [0]}  # then the fitted shape is a plain Gaussian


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
    reference = fit(even, Analysis.load("top", overrides=RIGID)).peaks["top"]
    assert abs(reference.value - 67.5) < 3 * reference.error
    for given, analysis in ((uneven, "top"), (f"{tmp_path}/mine.root:some dir/uneven#1", "top"), (in_log, LOG)):
        free = fit(given, analysis).peaks["top"]
        assert abs(free.value - 67.5) < 3 * free.error < 1
        found = fit(given, Analysis.load(analysis, overrides=RIGID)).peaks["top"]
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
    window = list(np.exp([3.6, 4.8]))
    analysis = Analysis.load(LOG, overrides=MASSLESS | {"fits.main": {"shape": "log_gaussian", "window": window}})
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
    fileset, analysis = tmp_path / "histograms.json", Analysis.load(tmp_path / "analysis.toml", overrides=MASSLESS)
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


def in_bins(edges, values, weights=None):
    return hist.Hist.new.Var(edges, name="energy").Weight().fill(values, weight=weights)


def spectrum_of(given, analysis="top", dataset="data", variation=None):
    return as_spectra(given, Analysis.load(analysis)).histograms[dataset][histogram_key("energy", variation=variation)]


def per_gev(counts, *, power=2):
    widths, density = counts.axes[0].widths, counts.copy()
    density[...] = np.column_stack([counts.values() / widths, counts.variances() / widths**power])
    return density


@pytest.mark.parametrize("edges", [np.geomspace(40, 150, 23), [40, 45, 50, 60, 70, 80, 100, 120, 150]])
def test_a_density_is_never_taken_for_counts(edges):
    values = energies(67.5, 20_000)
    plain, weighted = (in_bins(edges, values, w) for w in (None, np.random.default_rng(1).lognormal(0, 0.5, 20_000)))
    for given in (plain, per_gev(plain), per_gev(plain, power=1)):
        assert spectrum_of(given).values() == pytest.approx(plain.values())
        assert spectrum_of(given).variances() == pytest.approx(plain.variances())
    assert spectrum_of(weighted).values() == pytest.approx(weighted.values())
    with pytest.raises(InputError, match=r"looks like a density.*input\.contents"):
        spectrum_of(per_gev(weighted))
    for contents, expected in (("density", weighted), ("counts", per_gev(weighted))):
        told = spectrum_of(per_gev(weighted), Analysis.load("top", overrides={"input.contents": contents}))
        assert told.variances() == pytest.approx(expected.variances())


def test_a_variation_replaces_only_its_own_histogram_in_a_sum(tmp_path):
    def flat(height):
        return np.full(20, float(height)), np.linspace(0, 200, 21)

    for name, scale in (("a", 1), ("b", 100)):
        with uproot.recreate(tmp_path / f"{name}.root") as file:
            for key, height in {"tt": 10, "tt_jes_up": 11, "st": 5, "sum_jes_up": 16}.items():
                file[key] = flat(scale * height)

    def varied(files, pattern):
        files = {str(tmp_path / name): inside for name, inside in files.items()}
        fileset = {"mc": {"files": files, "metadata": {"variations": str(tmp_path / pattern)}}}
        return spectrum_of(fileset, dataset="mc", variation="jes_up").values()[0]

    assert varied({"a.root": ["tt", "st"]}, "a.root:tt_*") == 16
    assert varied({"a.root": "tt", "b.root": "tt"}, "*.root:tt_*") == 1111
    assert varied({"a.root": "tt", "b.root": "tt"}, "a.root:tt_*") == 1011
    with pytest.raises(InputError, match="not clear which"):
        varied({"a.root": ["tt", "st"]}, "a.root:sum_*")


@pytest.fixture
def by_category():
    new = hist.Hist.new.StrCat([], name="dataset", growth=True).StrCat([], name="systematic", growth=True)
    filled = new.Reg(20, 0, 200, name="energy").Weight()
    for dataset, systematic, weight in (("data", "nominal", 1), ("signal", "nominal", 2), ("signal", "jesUp", 3)):
        filled.fill(dataset, systematic, [55.0], weight=weight)
    return filled


def totals(given):
    found = as_spectra(given, Analysis.load("top")).histograms
    return {(name, key): item.values().sum() for name in found for key, item in found[name].items()}


def test_a_coffea_output_in_any_of_its_usual_forms(by_category, tmp_path):
    expected = {("data", "energy"): 1, ("signal", "energy"): 2, ("signal", "variations/jesUp/energy"): 3}
    other = hist.Hist.new.Reg(5, 0, 5, name="njets").Weight()
    nested = {
        name: {"b": by_category[{"dataset": name}], "njets": other, "sumw": 1.0} for name in by_category.axes["dataset"]
    }
    path = str(tmp_path / "out.coffea")
    save({"hists": {"b": by_category, "njets": other}}, path)
    fileset = {name: {"files": {path: f"hists/b/{name}"}, "metadata": {"role": name}} for name in ("data", "signal")}
    for given in (by_category, nested, (nested, {"bytesread": 1}), path, fileset):
        assert totals(given) == expected
    assert totals(f"{path}:hists/b/data") == {("data", "energy"): 1}
    with pytest.raises(InputError, match=r"Name such files in full"):
        totals(str(tmp_path / "*"))
    with pytest.raises(InputError, match="Did you mean 'hists/b/data'"):
        totals(f"{path}:hists/b/dat")


def test_an_output_that_leaves_a_choice_is_refused(by_category):
    one, other = (hist.Hist.new.Reg(20, 0, 200, name=name).Weight() for name in ("pt", "e"))
    with pytest.raises(InputError, match="Pick the one to fit from: tt/pt, tt/e"):
        totals({"tt": {"pt": one, "e": other}})
    with pytest.raises(InputError, match="Pick or add up: data, signal"):
        totals({"tt": {"histograms": {"energy": by_category}}})
    with pytest.raises(InputError, match="no category 'nominal'"):
        totals(hist.Hist.new.StrCat(["jesUp"], name="systematic").Reg(20, 0, 200).Weight())


@pytest.mark.parametrize(
    ("edges", "usable"),
    [
        (np.arange(0, 2000, 10), True),
        (np.geomspace(10, 3000, 400), True),
        (np.r_[0:300:20, 300:700:2, 700:2000:100], True),
        (np.arange(0, 2000, 50), False),
    ],
    ids=["coarse", "logarithmic", "mixed", "too coarse"],
)
def test_the_edge_in_coarse_or_uneven_bins(edges, usable):
    random = np.random.default_rng(1)
    masses = np.append(618.5 * random.power(3, 6000), random.exponential(500, 200))
    counts = np.histogram(masses, edges)[0][None].astype(float)
    found = fit_edge(Binned(edges.astype(float), counts, counts))
    assert found.found[0] == usable
    assert not usable or abs(found.value[0] - 618.5) < 2.5 * found.error[0] < 10


@pytest.mark.parametrize(
    "call",
    [
        lambda h: toys(h, "top", n=10.5),
        lambda h: toys(h, "top", lumi="300"),
        lambda h: toys(h, "top", seed=None),
        lambda h: toys(h, "top", calibration={"lines": {}}),
        lambda h: toys(h.values(), "top"),
        lambda h: toys([h], "top"),
        lambda h: calibrate(None, "top"),
        lambda h: calibrate(h, "top", out=1),
        lambda h: Calibration.load(h),
    ],
)
def test_wrong_types_are_named(call):
    with pytest.raises(InputError, match=r": give .*; not \w+"):
        call(in_bins(np.arange(200), [50]))
