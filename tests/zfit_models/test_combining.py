"""The model in other people's hands: sums of models, and hepstats on weighted histograms."""

import hist
import numpy as np
import pytest
from scipy import stats
from toy_events import decay_products

import energypeak
from energypeak import Analysis, InputError
from energypeak.zfit_models._import_zfit import zfit
from energypeak.zfit_models._minuit import minimised

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::zfit.util.warnings.ChangedFeatureWarning"
)
TOP = Analysis.load("top", overrides={"fits.main.shape": "log_gaussian"})


@pytest.fixture(autouse=True)
def _without_graphs():
    with zfit.run.set_graph_mode(False):
        yield


def histogram(seed, weight=1.0, count=20_000, width=3):
    energies = stats.geninvgauss(1, width, scale=67).rvs(count, random_state=seed)
    return hist.Hist.new.Reg(200, 0, 200).Weight().fill(energies, weight=weight)


def best(loss, parameter):
    """Its value and its error."""
    parameters = list(loss.get_params())
    result, covariance = minimised(loss, parameters)
    assert result.converged
    at = parameters.index(parameter)
    return float(parameter.value()), np.sqrt(covariance[at, at])


def weighted_mean(measurements):
    values, errors = np.transpose(measurements)
    return np.average(values, weights=errors**-2), np.sum(errors**-2) ** -0.5


def test_a_sum_of_models_shares_the_peak_and_nothing_else():
    histograms = [histogram(1), histogram(2, weight=0.01, width=6), histogram(3, weight=5.0, count=9000)]
    first, second, third = models = [energypeak.model(each, TOP) for each in histograms]
    alone = [best(model.loss, model.parameters["peak_top"]) for model in models]
    second.parameters["sigma_top"].floating = False
    assert len((first.loss + second.loss).get_params()) == 4
    second.parameters["sigma_top"].floating = True

    for total in (first.loss + second.loss + third.loss, first.loss + (second.loss + third.loss)):
        own = {f"{name}_top{suffix}" for name in ("entries", "sigma") for suffix in ("", "_model2", "_model3")}
        assert {parameter.name for parameter in total.get_params()} == {"peak_top", *own}
    assert best(total, first.parameters["peak_top"]) == pytest.approx(weighted_mean(alone), abs=0.02)
    assert float(second.parameters["peak_top"]) == alone[1][0]


def one_decay(seed, visible_mass, name="chi"):
    random = np.random.default_rng(seed)
    (seen,) = decay_products((600, 100), stats.maxwell(scale=0.3).rvs(8000, random), random, [visible_mass], 0)
    chain = {"particles": [name, "lsp"], "known": {"lsp": 100}, "visible_masses": [visible_mass]}
    analysis = Analysis(chain=chain, fits={"main": {"peaks": [name], "shape": "peak", "window": [180, 700]}})
    return hist.Hist.new.Reg(1000, 0, 1000).Weight().fill(seen.E), analysis


def test_two_decays_of_one_particle_share_its_mass():
    channels = [one_decay(1, 0.0), one_decay(2, 125.0)]
    masses = [energypeak.fit(*channel).masses["chi"] for channel in channels]
    photon, higgs = (energypeak.model(*channel) for channel in channels)
    peak, error = best(photon.loss + higgs.loss, photon.parameters["peak_chi"])
    mass = peak + np.hypot(peak, 100)
    expected = weighted_mean([(each.value, each.error) for each in masses])
    assert (mass, error * mass / np.hypot(peak, 100)) == pytest.approx(expected, abs=0.1)


def test_two_cascades_share_all_three_masses(shipped):
    analysis = Analysis.load("gluino", overrides={"fits.main.acceptance": False})
    first, second = (energypeak.model(shipped, analysis, signal="spectrum2") for _ in range(2))
    total = first.loss + second.loss
    assert len(total.get_params()) == 2 * len(first.parameters) - 3
    for name in ("peak_gluino", "peak_sbottom", "splitting"):
        first.parameters[name].set_value(0.98 * float(first.parameters[name]))
    assert float(total.value()) == pytest.approx(2 * float(first.loss.value()), rel=1e-9)


def test_a_sum_that_cannot_mean_what_it_says_is_refused():
    first, second = (energypeak.model(histogram(seed), TOP) for seed in (1, 2))
    with pytest.raises(InputError, match="no fitted particle in common"):
        first.loss + energypeak.model(*one_decay(1, 0.0)).loss
    outside = zfit.constraint.GaussianConstraint(second.parameters["peak_top"], 66, sigma=0.1)
    with pytest.raises(InputError, match="term of your own"):
        first.loss + second.loss.create_new(constraints=[outside])


def hepstats_answers(weight):
    # Only now: hepstats would import zfit without silencing it.
    from hepstats.hypotests import ConfidenceInterval, UpperLimit
    from hepstats.hypotests.calculators import AsymptoticCalculator
    from hepstats.hypotests.parameters import POI, POIarray

    model = energypeak.model(histogram(1, weight), TOP)
    peak = model.parameters["peak_top"]
    for name in ("entries_top", "sigma_top"):  # profiling them would only cost time
        model.parameters[name].floating = False
    value, error = best(model.loss, peak)
    calculator = AsymptoticCalculator(model.loss, zfit.minimize.Minuit(gradient="zfit"))
    scan = POIarray(peak, value + error * np.linspace(-2, 2, 17))
    interval = ConfidenceInterval(calculator, scan).interval(printlevel=0)
    # At 95%, the observed limit lies 1.645 errors above the best value, and the expected one above the alternative.
    limits = POIarray(peak, value + error * np.array([1.645 - 1, 1.645]))
    p_values = UpperLimit(calculator, limits, POI(peak, value - error)).pvalues(CLs=False)
    return [value, error, interval["lower"], interval["upper"], p_values["clsb"][1], p_values["expected"][0]]


def test_hepstats_gives_the_same_interval_and_limits_whatever_the_weights():
    weighted = hepstats_answers(0.01)
    value, error, lower, upper, observed, expected = weighted
    assert weighted == pytest.approx(hepstats_answers(1.0), rel=1e-3)
    assert [lower, upper] == pytest.approx([value - error, value + error], abs=0.05 * error)
    assert [observed, expected] == pytest.approx([0.05, 0.05], abs=0.005)


def test_asimov_and_sampled_data_keep_the_weights():
    model = energypeak.model(histogram(1, weight=0.01), TOP)
    peak = model.parameters["peak_top"]
    _, error = best(model.loss, peak)
    expected = np.array(model.pdf.counts())
    zfit.settings.set_seed(1)
    sampler = model.pdf.create_sampler()
    sampler.resample()
    for data in (model.pdf.sample(), sampler):
        chi2 = np.sum((np.array(data.values()) - expected) ** 2 / (0.01 * expected))
        assert 0.001 < stats.chi2.cdf(chi2, len(expected)) < 0.999
    for data in (model.pdf.to_binneddata(), model.pdf.to_hist(), sampler):
        assert best(model.loss.create_new(data=data), peak)[1] == pytest.approx(error, rel=0.15)


def test_a_users_weighted_histogram_in_a_sum_keeps_its_weights_too():
    model = energypeak.model(histogram(1), TOP)
    peak = model.parameters["peak_top"]
    outside = hist.Hist.new.Reg(12, 7, 127, name="x", flow=False).Weight()
    data = zfit.data.BinnedData.from_hist(outside.fill(np.random.default_rng(1).normal(67, 10, 4000), weight=0.01))
    gauss = zfit.pdf.Gauss(peak, 10.0, obs=zfit.Space("x", 7, 127), extended=40.0).to_binned(data.space)
    both = model.loss + zfit.loss.ExtendedBinnedNLL(gauss, data)
    asimov = both.create_new(data=[pdf.to_binneddata() for pdf in both.model])
    step = 0.5
    rises = []
    for loss in (both, asimov):
        values = []
        for shift in (-step, 0, step):
            with peak.set_value(float(peak) + shift):
                values.append(float(loss.value()))
        rises.append(np.diff(values, 2)[0])
    assert rises[1] == pytest.approx(rises[0], rel=0.05)
