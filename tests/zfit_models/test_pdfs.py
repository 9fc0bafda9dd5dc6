import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

from energypeak import zfit_models
from energypeak.zfit_models import _shapes
from energypeak.zfit_models._import_zfit import zfit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def cascade(energy, first, second, ratio, w, n):
    def profile(x):
        return (1 + n * w * ((x + 1 / x) / 2 - 1)) ** (-1 / n)

    low, high = second / ratio, second * ratio
    return profile(energy / first) / first + integrate.quad(lambda e: profile(energy / e) / e, low, high)[0] / (
        high - low
    )


INDEPENDENT = {
    "EnergyPeak": ((127.5, 3.0), lambda e, peak, w: np.exp(-w / 2 * (e / peak + peak / e))),
    "LogGaussian": ((150.0, 0.6), lambda e, peak, sigma: stats.norm.pdf(np.log(e), np.log(peak), sigma)),
    "FallingTail": ((0.01,), lambda e, t: np.exp(-t * e)),
    "RisingTail": ((400.0,), lambda e, t: np.exp(-t / e)),
    "ExpSqrt": ((0.175,), lambda e, b: np.exp(-b * np.sqrt(e))),
    "Cascade": ((375.0, 127.5, 2.0, 4.7, 0.14), cascade),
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


GRID = np.linspace(3, 8, 50)
ACCEPTANCE = _shapes.Acceptance(GRID, special.expit(GRID - 4), special.expit(2 * GRID - 9))


@pytest.mark.parametrize(
    ("shape", "values"),
    [
        (_shapes.PEAK, (127.5, 3.0)),
        (_shapes.LOG_GAUSSIAN, (150.0, 0.6)),
        (_shapes.FALLING_TAIL, (0.01,)),
        (_shapes.RISING_TAIL, (400.0,)),
        (_shapes.EXP_SQRT, (0.175,)),
        (_shapes.STEP, (300.0, 80.0, -0.002, 1e-6)),
        (_shapes.cascade_shape(ACCEPTANCE), (375.0, 127.5, 2.0, 4.7, 0.14)),
        (_shapes.cascade_shape(None), (70.0, 460.0, 1.07, 4.7, 0.01)),
    ],
)
def test_derivatives_match_differences(shape, values):
    energy = np.linspace(60, 900, 30).reshape(2, 1, 15)

    def at(values):
        return shape.derivatives(energy, *np.reshape(values, (-1, 1, 1)))

    for index, (name, derivative) in enumerate(zip(shape.parameters, at(values)[1], strict=True)):
        step = np.eye(len(values))[index] * values[index] * 1e-5
        numeric = (
            (at(values + step)[0] - at(values - step)[0]) / 2e-5 / (1 if name in shape.logarithmic else values[index])
        )
        np.testing.assert_allclose(derivative, numeric, rtol=1e-4, atol=1e-7 * np.abs(numeric).max())


def test_importing_the_pdfs_is_silent():
    done = subprocess.run(
        [sys.executable, "-c", "from energypeak.zfit_models import Cascade"], capture_output=True, check=True
    )
    assert done.stdout + done.stderr == b""
