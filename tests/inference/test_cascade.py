import numpy as np
import pytest
from iminuit import Minuit
from toy_events import decay_events, write_tree
from toy_spectra import fitted

from energypeak import Analysis, Spectra, fill, fit
from energypeak._inference.models.edge import fit_edge
from energypeak._physics.kinematics import observables_of
from energypeak._results.binned import Binned
from energypeak._workflow.example import SAMPLES

NAMES = ("gluino", "sbottom", "neutralino")
RIGID = {"fits.main.boosts": "rigid"}


@pytest.fixture(scope="module")
def spectrum2(shipped):
    return fit(shipped, "gluino", signal="spectrum2")


def measured(tmp_path, masses, events=10_000, **overrides):
    analysis = Analysis.load("gluino", overrides={"fitter": "batched", "hypothesis.check": False} | overrides)
    return fit(fill(write_tree(tmp_path / "a.root", decay_events(masses, events, seed=1)), analysis), analysis)


def test_all_three_masses_to_forty_gev(spectrum2):
    assert (spectrum2.valid, spectrum2.warnings, spectrum2.edge.constrains) == (True, [], True)
    for name, truth in zip(NAMES, (1000, 500, 350), strict=True):
        mass = spectrum2.masses[name]
        assert abs(mass.value - truth) < 3 * mass.error < 120
        assert mass.interval_95[0] < mass.interval[0] < mass.value < mass.interval[1] < mass.interval_95[1]
    assert spectrum2.edge.value == pytest.approx(618.47, rel=0.005)
    assert spectrum2.cascade.runner_up.delta_chi2 > 100
    assert spectrum2.cascade.edge_check.agree


def test_the_fit_never_sees_the_true_masses(shipped, spectrum2):
    spectra = Spectra.load(shipped)
    datasets = {
        name: record.model_copy(update={"masses": (3.0, 2.0, 1.0)}) for name, record in spectra.cutflow.datasets.items()
    }
    misled = fit(
        Spectra(spectra.histograms, spectra.cutflow.model_copy(update={"datasets": datasets})),
        "gluino",
        signal="spectrum2",
    )
    assert misled.masses == spectrum2.masses


def test_intervals_and_regions_match_minuit_in_the_masses_themselves(shipped):
    analysis = Analysis.load("gluino", overrides={"background.mode": "fixed", "fits.main.boosts": "rigid"})
    spectrum2 = fit(shipped, analysis, signal="spectrum2")
    found = fitted(shipped, analysis, "spectrum2")
    minimum = found.minima["main"]
    dispersion = found.profile_of(minimum).valley.dispersion[0]

    def chi2(heavy, middle, light, log_w, n, entries):
        first, second, _ = observables_of(heavy, middle, light)
        point = np.array([[*np.log([first, second, heavy / middle]), log_w, n, entries]])
        return 2 * minimum.likelihood(point, np.zeros(1, dtype=int))[0][0] / dispersion

    minuit = Minuit(chi2, *(spectrum2.masses[name].value for name in NAMES), *minimum.model_coordinates[0, 3:])
    minuit.strategy, minuit.errors = 2, (0.1, 0.1, 0.1, 0.01, 0.001, 10)
    minuit.migrad().minos("heavy", "middle", "light")
    region = np.array(spectrum2.cascade.regions.points["68%"])
    for at, (name, theirs) in enumerate(zip(NAMES, minuit.merrors.values(), strict=True)):
        assert spectrum2.masses[name].interval == pytest.approx(
            (theirs.min + theirs.lower, theirs.min + theirs.upper), abs=0.5
        )
        # A 68% region in two dimensions reaches Δχ² = 2.3.
        assert np.ptp(region[:, at]) == pytest.approx(np.sqrt(2.3) * (theirs.upper - theirs.lower), rel=0.03)
        profile = spectrum2.cascade.profiles[name]
        assert np.interp(spectrum2.masses[name].interval, profile.mass, profile.delta_chi2) == pytest.approx(
            [1, 1], abs=0.05
        )


def test_nearly_degenerate_masses_get_limits_and_both_assignments(shipped, tmp_path):
    result = fit(shipped, "gluino", signal="spectrum1", out=tmp_path)
    assert (result.valid, result.cascade.ambiguous) == (True, True)
    for mass in result.masses.values():
        assert (mass.value, mass.error, mass.interval[1]) == (None, None, None)
    assert 800 < result.masses["gluino"].interval_95[0] < 1100
    assert any("lower limits" in warning for warning in result.warnings)
    for found, truth, largest in (
        (result.peaks["gluino"], 67.55, 1.5),
        (result.peaks["sbottom"], 459.62, 6),
        (result.cascade.mass_gap, 70, 1),
    ):
        assert abs(found.value - truth) < 3 * found.error < 3 * largest
    assert result.cascade.runner_up.peaks["gluino"].value == pytest.approx(460, rel=0.05)


def test_a_light_neutralino_gets_an_upper_limit(tmp_path):
    result = measured(tmp_path, (1500, 600, 1))
    light = result.masses["neutralino"]
    assert (light.value, light.interval[0]) == (None, None)
    assert 0 < light.interval[1] < 250
    assert abs(result.masses["gluino"].value - 1500) < 3 * result.masses["gluino"].error
    assert any("upper limit" in warning for warning in result.warnings)


@pytest.mark.parametrize("masses", [(1800, 1300, 700), (1400, 650, 520)])
def test_either_order_of_the_peaks_with_no_hint(tmp_path, masses):
    result = measured(tmp_path, masses, 30_000)
    for name, truth in zip(NAMES, masses, strict=True):
        assert abs(result.masses[name].value - truth) < 3 * result.masses[name].error < 0.4 * truth


def test_a_peak_at_the_pt_cut_is_measured(tmp_path):
    masses = (1060, 432, 390)  # the sbottom's peak is at 40 GeV, and the cut at 30
    rigid = measured(tmp_path, masses, **RIGID)
    for found, truth in ((rigid.peaks["sbottom"], 39.96), (rigid.masses["gluino"], 1060)):
        assert abs(found.value - truth) < 3 * found.error < 0.5 * truth
    # Free boosts see only one flank of that peak, and must show it in their interval.
    low, high = measured(tmp_path, masses).peaks["sbottom"].interval_95
    assert low < 39.96 < high


def test_overlapping_peaks_are_warned_about(tmp_path):
    assert any("far from a parabola" in warning for warning in measured(tmp_path, (819, 575, 398)).warnings)


def test_the_acceptance_removes_the_low_peaks_bias(tmp_path):
    options = RIGID | {"fits.main.window": [80, 1500]}  # which leaves the peak outside, where free boosts lose it
    folded, plain = (
        measured(tmp_path, (1000, 930, 100), 150_000, **options, **{"fits.main.acceptance": on}) for on in (True, False)
    )
    low = [min(peak.value for peak in result.peaks.values()) / 67.55 - 1 for result in (folded, plain)]
    assert abs(low[0]) < 0.012
    assert low[1] > 0.025


def test_a_wrong_edge_is_noticed(shipped):
    result = fit(shipped, Analysis.load("gluino", overrides={"edge.value": 680, "edge.error": 1}), signal="spectrum2")
    assert (result.edge.source, result.cascade.edge_check.agree) == ("given", False)
    assert any("disagree" in warning for warning in result.warnings)


def pair_masses(rows, edge, resolution, background):
    random, edges = np.random.default_rng(1), np.arange(0, 2001.0)
    counts = []
    for _ in range(rows):
        signal = edge * random.beta(2.5, 1, random.poisson(6000))
        values = np.concatenate([signal * random.normal(1, resolution, len(signal)), random.gamma(4, 130, background)])
        counts.append(np.histogram(values, edges)[0].astype(float))
    return Binned(edges, np.array(counts), np.array(counts))


@pytest.mark.parametrize(
    ("edge", "resolution", "background"), [(618.47, 0, 60), (365.43, 0, 6000), (1200.2, 0.01, 600)]
)
def test_the_edge_and_its_error(edge, resolution, background):
    found = fit_edge(pair_masses(200, edge, resolution, background))
    assert found.sharp.all()
    assert abs(found.value.mean() / edge - 1) < 0.001
    assert ((found.value - edge) / found.error).std() == pytest.approx(1, abs=0.17)


def test_a_foot_is_not_taken_for_a_sharp_edge():
    assert not fit_edge(pair_masses(30, 618.47, 0.12, 60)).sharp.any()


def test_intervals_go_on_past_the_place_where_the_peaks_meet(tmp_path):
    # The true peaks are 398 and 401 GeV. Within one order, neither interval gets more than 7 GeV past 400.
    spectra = fill(write_tree(tmp_path / "a.root", decay_events((1400, 920, 330), 10_000, seed=3)), "gluino")
    result = fit(spectra, Analysis.load("gluino", overrides=RIGID | {"fitter": "batched"}))  # free ones find two minima
    assert not result.cascade.ambiguous
    assert result.peaks["gluino"].value < result.peaks["sbottom"].value
    assert result.peaks["gluino"].interval_95[1] > 410
    assert result.peaks["sbottom"].interval_95[0] < 390


def test_a_background_taken_for_a_chain_warns_of_its_unseen_peak():
    result = fit(fill(SAMPLES / "z4b.root", "gluino"), Analysis.load("gluino", overrides=RIGID | {"fitter": "batched"}))
    assert min(peak.value for peak in result.peaks.values()) < result.fits["main"].window[0]
    assert any("peak lies outside its window" in warning for warning in result.warnings)
