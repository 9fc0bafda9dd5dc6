import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

from energypeak import InputError, zfit_models
from energypeak.zfit_models._import_zfit import zfit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def boosted(energy, rest, w, n):
    x = energy / rest
    return (1 + n * w * ((x + 1 / x) / 2 - 1)) ** (-1 / n) / rest


def three_body(energy, end_point, edge, w, n, heavy=1000, light=300):
    assert (end_point, edge) == ((heavy**2 - light**2) / (2 * heavy), heavy - light)

    def spectrum(e):
        return e * (heavy**2 - light**2 - 2 * heavy * e) / (heavy - 2 * e) * boosted(energy, e, w, n)

    return integrate.quad(spectrum, 0, end_point)[0]


def cascade(energy, first, second, ratio, w, n):
    low, high = second / ratio, second * ratio
    return boosted(energy, first, w, n) + integrate.quad(lambda e: boosted(energy, e, w, n), low, high)[0] / (
        high - low
    )


def free_boosts(energy, peak, w, bends):
    """As docs/method/free-boosts.md words it."""
    z = np.linspace(0.2, 2, len(bends) + 1) ** 2
    log_rates = 1.5 * np.cumsum([0, *bends])
    rates = np.exp(log_rates - np.average(log_rates, weights=stats.norm.pdf(z, 1.3, 0.8)))
    end = w * np.log(energy / peak) ** 2 / 2
    t = np.array([0, *(knot for knot in z**2 / 2 if knot < end), end])
    return np.exp(-np.trapezoid(np.interp(t, z**2 / 2, rates), t))


INDEPENDENT = {
    "FreeBoosts": ((150.0, 3.0, [0.3, -0.6, 0.5, -0.2]), free_boosts),
    "EnergyPeak": ((127.5, 3.0), lambda e, peak, w: np.exp(-w / 2 * (e / peak + peak / e))),
    "LogGaussian": ((150.0, 0.6), lambda e, peak, sigma: stats.norm.pdf(np.log(e), np.log(peak), sigma)),
    "FallingTail": ((0.01,), lambda e, t: np.exp(-t * e)),
    "RisingTail": ((400.0,), lambda e, t: np.exp(-t / e)),
    "ExpSqrt": ((0.175,), lambda e, b: np.exp(-b * np.sqrt(e))),
    "Cascade": ((375.0, 127.5, 2.0, 4.7, 0.14), cascade),
    "ThreeBody": ((455.0, 700.0, 4.7, 0.14), three_body),
}


@pytest.mark.parametrize("name", zfit_models.__all__)
def test_density_integral_and_bins_match_quadrature(name):
    parameters, density = INDEPENDENT[name]
    pdf = getattr(zfit_models, name)(*parameters, obs=zfit.Space("energy", 80, 650))
    edges = np.array([80, 90, 200, 400, 650.0])
    areas = np.array([integrate.quad(density, *pair, args=parameters)[0] for pair in itertools.pairwise(edges)])
    assert pdf.has_analytic_integral
    np.testing.assert_allclose(
        pdf.pdf(edges[1:-1]), [density(e, *parameters) / areas.sum() for e in edges[1:-1]], rtol=1e-6
    )
    np.testing.assert_allclose(pdf.integrate(zfit.Space("energy", 90, 200)), areas[1] / areas.sum(), rtol=1e-6)
    binned = pdf.to_binned(zfit.Space("energy", binning=zfit.binned.VariableBinning(edges, name="energy")))
    np.testing.assert_allclose(binned.rel_counts(), areas / areas.sum(), rtol=1e-6)


def test_the_whole_peak_has_the_bessel_area():
    pdf = zfit_models.EnergyPeak(70.0, 2.0, obs=zfit.Space("energy", 0, 1e5))
    assert float(pdf.pdf(np.array([70.0]))[0]) == pytest.approx(np.exp(-2) / (2 * 70 * special.k1(2)), rel=1e-8)


def test_an_unbinned_fit_in_a_users_own_model():
    # The peak shape is a generalised inverse Gaussian with p = 1.
    energies = stats.geninvgauss(1, 4.0, scale=200).rvs(5000, random_state=1)
    space, peak, w = (
        zfit.Space("energy", 50, 900),
        zfit.Parameter("peak", 150, 20, 900),
        zfit.Parameter("w", 2, 0.1, 50),
    )
    model = zfit_models.EnergyPeak(peak, w, obs=space)
    result = zfit.minimize.Minuit(gradient="zfit").minimize(
        zfit.loss.UnbinnedNLL(model, zfit.Data(energies, obs=space))
    )
    assert result.valid
    assert abs(result.params[peak]["value"] - 200) < 3 * result.hesse()[peak]["error"] < 10
    assert np.median(model.sample(3000).value()) == pytest.approx(np.median(energies), rel=0.06)


def test_the_cascade_is_finite_for_degenerate_parents():
    pdf = zfit_models.Cascade(70.0, 460.0, 1.0, 5.0, 0.1, obs=zfit.Space("energy", 60, 1500))
    assert np.isfinite(pdf.pdf(np.array([100.0, 500.0]))).all()


@pytest.mark.parametrize(
    ("name", "parameters", "limits", "bulk"),
    [
        ("EnergyPeak", (70.0, 2000.0), (0, 1000), (50, 95)),
        ("EnergyPeak", (70.0, 1e5), (-10, 1e6), (68, 72)),
        ("EnergyPeak", (70.0, 500.0), (140, 4000), (140, 160)),
        ("LogGaussian", (300.0, 0.004), (0, 14000), (290, 310)),
        ("FallingTail", (2.0,), (-5, 5000), (0, 15)),
        ("RisingTail", (4e4,), (0, 200), (170, 200)),
        ("Cascade", (375.0, 127.5, 1.2, 3000.0, 0.001), (0, 5000), (80, 450)),
    ],
)
def test_a_narrow_shape_integrates_to_one_and_is_sampled(name, parameters, limits, bulk):
    pdf = getattr(zfit_models, name)(*parameters, obs=zfit.Space("energy", *limits))
    energy = np.linspace(*bulk, 20_001)
    below = integrate.cumulative_simpson(np.asarray(pdf.pdf(energy)), x=energy, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-5)
    zfit.settings.set_seed(1)
    assert stats.kstest(np.ravel(pdf.sample(4000).value()), lambda e: np.interp(e, energy, below)).pvalue > 0.001


@pytest.mark.filterwarnings("ignore:.*[Ee]xperimental")
@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in zfit_models.__all__), ("Cascade", {"visible_masses": (40, 91.2), "polarisation": -0.4})],
)
def test_pickling_and_zfits_serialisation(name, options):
    first, *others = INDEPENDENT[name][0]
    kind, space = getattr(zfit_models, name), zfit.Space("energy", 100, 650)
    pdf = kind(zfit.Parameter("first", first), *others, obs=space, extended=zfit.Parameter("entries", 50), **options)
    energy = np.array([120.0, 300.0, 600.0])
    (from_hs3,) = zfit.hs3.loads(zfit.hs3.dumps(pdf))["distributions"].values()
    for copy in (pickle.loads(pickle.dumps(pdf)), kind.from_json(pdf.to_json()), from_hs3, pdf.copy()):
        assert {parameter.name for parameter in copy.get_params()} == {"first", "entries"}
        np.testing.assert_allclose(copy.ext_pdf(energy), pdf.ext_pdf(energy), rtol=1e-12)


def test_a_parameter_stays_shared_through_zfits_dill():
    space, peak = zfit.Space("energy", 0, 500), zfit.Parameter("peak", 70)
    both = zfit.pdf.SumPDF([zfit_models.EnergyPeak(peak, 3, obs=space), zfit.pdf.Gauss(peak, 9, obs=space)], 0.4)
    ours, theirs = zfit.dill.loads(zfit.dill.dumps(both)).pdfs
    assert ours.params["peak"] is theirs.params["mu"]


def test_an_option_is_not_a_parameter():
    with pytest.raises(InputError, match="polarisation is a Parameter"):
        zfit_models.EnergyPeak(70, 3, obs=zfit.Space("energy", 0, 500), polarisation=zfit.Parameter("p", 0.1))


def test_the_bends_are_a_list_of_parameters_that_survives_serialisation():
    space = zfit.Space("energy", 100, 650)
    bends = [zfit.Parameter(f"own_{at}", 0.1 * at) for at in range(3)]
    pdf = zfit_models.FreeBoosts(150.0, 3.0, bends, obs=space, visible_mass=80.4)
    for copy in (pdf, zfit_models.FreeBoosts.from_json(pdf.to_json())):
        assert [parameter.name for parameter in copy.get_params()] == ["own_0", "own_1", "own_2"]
    with pytest.raises(InputError, match="bends must be a list"):
        zfit_models.FreeBoosts(150.0, 3.0, 8, obs=space)


def test_importing_the_pdfs_is_silent():
    done = subprocess.run(
        [sys.executable, "-c", "from energypeak.zfit_models import Cascade"], capture_output=True, check=True
    )
    assert done.stdout + done.stderr == b""
