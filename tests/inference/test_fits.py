"""The paper's fits, against iminuit, zfit's own binned likelihood, and known truths."""

import gc
import tracemalloc
from dataclasses import replace

import hist
import numpy as np
import pytest
from iminuit import Minuit, cost
from scipy import integrate, stats
from toy_spectra import method_of

from energypeak import Analysis, Spectra, fit, measure, zfit_models
from energypeak._inference.errors.pseudo_experiments import draw
from energypeak._inference.fits.zfit_step import confirmed_minima
from energypeak._inference.models.spectrum import Measured
from energypeak._inference.numerics.minimiser import minimise
from energypeak._workflow.datasets import fit_input_of
from energypeak.zfit_models._import_zfit import zfit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def histogram(energies, weights=None):
    return hist.Hist.new.Reg(1000, 0, 1000).Weight().fill(energies, weight=weights)


def peak(position, w, count, seed):
    return stats.geninvgauss(1, w, scale=position).rvs(count, random_state=seed)


def planned(shipped, preset, signal):
    analysis = Analysis.load(preset)
    sample = fit_input_of(Spectra.load(shipped), [signal, "z4b", "ttbb"], ["z4b", "ttbb"], analysis)
    return sample, method_of(sample, analysis).models


def test_two_peaks_agree_with_iminuit():
    energies = np.concatenate([peak(120, 6, 15_000, 1), peak(400, 7, 15_000, 2)])
    result = fit(histogram(energies), Analysis.load("spectrum2", overrides={"edge.value": 620}))
    edges = np.arange(80, 651, 10.0)
    fine = np.linspace(80, 650, 57 * 40 + 1)

    def cumulative(_, n1, e1, w1, n2, e2, w2):
        curves = [
            integrate.cumulative_simpson(np.exp(-w / 2 * (fine / e + e / fine)), x=fine, initial=0)
            for e, w in ((e1, w1), (e2, w2))
        ]
        return (n1 * curves[0] / curves[0][-1] + n2 * curves[1] / curves[1][-1])[::40]

    minuit = Minuit(
        cost.ExtendedBinnedNLL(np.histogram(energies, edges)[0], edges, cumulative), 12e3, 120, 6, 12e3, 400, 7
    )
    minuit.strategy, minuit.tol = 2, 1e-3
    minuit.migrad().hesse()
    for particle, name, truth in (("sbottom", "e1", 120), ("gluino", "e2", 400)):
        found = result.peaks[particle]
        assert found.value == pytest.approx(minuit.values[name], abs=0.02 * found.error)
        assert found.error == pytest.approx(minuit.errors[name], rel=0.02)
        assert abs(found.value - truth) < 3 * found.error
    assert result.covariance[0][1] == pytest.approx(minuit.covariance["e1", "e2"], rel=0.05)
    assert (result.fits["main"].ndf, result.fits["main"].chi2) == (51, pytest.approx(minuit.fval, rel=0.05))


def test_one_peak_agrees_with_zfits_own_binned_likelihood():
    energies = peak(67, 3, 20_000, 3)
    ours = fit(histogram(energies), Analysis.load("top", overrides={"fits.main.shape": "peak"})).peaks["top"]
    position, w, entries = (
        zfit.Parameter(name, value) for name, value in (("position", 65), ("w", 3), ("entries", 15e3))
    )
    data = zfit.data.BinnedData.from_hist(
        hist.Hist.new.Reg(22, 40, 150, name="energy", flow=False).Double().fill(energies)
    )
    model = zfit_models.EnergyPeak(
        position, w, obs=zfit.Space("energy", 40, 150), extended=entries, visible_mass=4.8
    ).to_binned(data.space)
    theirs = zfit.minimize.Minuit(tol=1e-5).minimize(zfit.loss.ExtendedBinnedNLL(model, data))
    assert ours.value == pytest.approx(theirs.params[position]["value"], abs=0.02 * ours.error)
    assert ours.error == pytest.approx(theirs.hesse(method="minuit_hesse")[position]["error"], rel=0.01)


@pytest.mark.parametrize(("preset", "name"), [("spectrum1", "low"), ("spectrum1", "high"), ("spectrum2", "main")])
def test_batched_fits_agree_with_zfit_on_the_same_histograms(shipped, preset, name):
    sample, models = planned(shipped, preset, preset)
    (toys,) = models[name].channels(draw(sample.observed, 3, np.random.default_rng(1)))
    together = models[name].minimise(Measured([toys], [], None))
    for row in range(3):
        one = replace(toys, values=toys.values[[row]], variances=toys.variances[[row]])
        alone = models[name].minimise(Measured([one], [], None))
        errors = np.sqrt(np.diag(alone.covariance[0]))
        # zfit starts well away from the optimum, so it has to find it.
        away = alone.coordinates + 0.5 * alone.covariance[0, 1] / errors[1]
        by_zfit = confirmed_minima(models, {name: replace(alone, coordinates=away)})[0][name]
        assert by_zfit.ok[0]
        for parameter in models[name].vital:
            error = together.error(parameter)[row]
            assert by_zfit.value(parameter)[0] == pytest.approx(together.value(parameter)[row], abs=0.03 * error)
            assert by_zfit.error(parameter)[0] == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize(("thorough", "share"), [(True, 1.0), (False, 0.9)])
def test_the_best_minimum_of_the_valley_is_found(shipped, thorough, share):
    sample, models = planned(shipped, "spectrum2", "spectrum2")
    random, rows, tries = np.random.default_rng(2), 40, 25
    channels = models["main"].channels(draw(sample.observed, rows, random))
    found = models["main"].minimise(Measured(channels, [], None), thorough=thorough)
    starts = random.uniform([1e3, 4.2, 0, 1e3, 5, 0], [2e4, 5.8, 3.5, 2e4, 6.4, 3.5], (rows * tries, 6))
    brute = minimise(found.likelihood, starts, found.likelihood.model.limits, np.tile(np.arange(rows), tries))
    assert (found.loss < brute.loss.reshape(tries, rows).min(axis=0) + 0.01).mean() >= share


@pytest.mark.parametrize("factor", [1e-6, 1e5])
def test_errors_do_not_change_with_the_scale_of_the_weights(factor):
    energies = peak(67, 3, 20_000, 4)
    weights = np.random.default_rng(4).normal(1, 0.8, len(energies))
    plain, scaled = (fit(histogram(energies, weights * k), "top") for k in (1, factor))
    for field in ("value", "error"):
        assert getattr(scaled.peaks["top"], field) == pytest.approx(getattr(plain.peaks["top"], field), rel=2e-3)
    assert scaled.fits["main"].chi2 == pytest.approx(plain.fits["main"].chi2, rel=1e-3)


def test_the_papers_spectrum_one(shipped):
    result = fit(shipped, "spectrum1", signal="spectrum1")
    assert result.valid
    for found, truth in (
        (result.peaks["gluino"], 67.55),
        (result.peaks["sbottom"], 459.62),
        (result.masses["gluino"], 1000),
    ):
        assert abs(found.value - truth) < 3 * found.error < 90
    background = result.fits["low"].background_fit
    assert background.parameters["b_background"].value == pytest.approx(0.175, abs=0.04)
    assert "b_background" not in result.fits["low"].parameters
    assert (result.assumed, result.masses["neutralino"].value) == ({"neutralino": 0}, None)


def test_a_fit_that_slid_along_the_valley_says_so():
    energies = np.concatenate([peak(160, 1.2, 40_000, 5), peak(390, 27, 1500, 6)])
    result = fit(histogram(energies), Analysis.load("spectrum2", overrides={"edge.value": 400}))
    assert any("one peak has only" in warning for warning in result.warnings)
    assert any("unphysical" in warning for warning in result.warnings)
    assert result.masses["gluino"].value is None


@pytest.mark.parametrize(
    ("energies", "message", "valid"),
    [
        (peak(67, 3, 12, 1), "too few entries", False),
        (np.full(500, 700.0), "too few entries", False),
        (150 - np.random.default_rng(1).exponential(8, 5000), "top peak is at its limit", False),
        (np.concatenate([peak(55, 90, 5000, 1), peak(110, 90, 5000, 2)]), "poor fit", True),
    ],
    ids=["few", "none", "rising", "poor"],
)
def test_a_bad_fit_says_so_and_still_writes_its_outputs(tmp_path, run, strict_json, energies, message, valid):
    import uproot

    with uproot.recreate(tmp_path / "h.root") as file:
        file["energy"] = histogram(energies)
    status, out, _ = run("fit", f"{tmp_path}/h.root:energy", "--analysis", "top", "--out", tmp_path)
    result = strict_json(tmp_path / "result.json")
    assert (status, result["valid"], result["masses"]["top"]["value"] is not None) == (0 if valid else 3, valid, valid)
    assert message in " ".join(result["warnings"])
    assert message in out
    assert out.startswith("Masses") == valid
    assert (tmp_path / "fit_main.png").exists()


def test_the_top_mass_in_real_cms_simulation(public):
    result = measure(public / "nano_v5_unroot.root", "top")
    found = result.peaks["top"]
    assert found.interval[0] < 62 < found.interval[1]  # where the paper's shape puts it
    assert abs(result.masses["top"].value - 172.5) < 2 * result.masses["top"].error
    assert any("uncalibrated" in warning for warning in result.warnings)


def test_memory_stays_flat_over_many_fits():
    data = histogram(peak(67, 3, 20_000, 7))

    rigid = Analysis.load("top", overrides={"fits.main.shape": "peak"})  # tracing slows each of zfit's operations

    def held_after(fits):
        for _ in range(fits):
            fit(data, rigid)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(2)
    tracemalloc.start()
    before, after = held_after(8), held_after(8)  # the first eight fill the libraries' own caches
    tracemalloc.stop()
    assert after - before < 8 * 30_000
