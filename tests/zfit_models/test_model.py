"""`energypeak.model`: one zfit loss that equals the batched likelihood, and gives what `fit` reports."""

import pickle

import hist
import numpy as np
import pytest
from scipy import stats
from toy_events import background_events, decay_events, write_tree

import energypeak
from energypeak import Analysis, InputError
from energypeak._inference.corrections.line_fit import Point, fit_lines
from energypeak._inference.corrections.registry import correction_for_making_lines
from energypeak._inference.fits import zfit_step
from energypeak._inference.fits.method import method_for
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.fits.zfit_parts import zfit_parts
from energypeak._inference.models.boosts import Freedom
from energypeak._workflow.datasets import fit_input_of
from energypeak.zfit_models._analysis_model import AnalysisModel
from energypeak.zfit_models._import_zfit import zfit

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::zfit.util.warnings.ChangedFeatureWarning"
)

REGION = {"regions.lepton.cuts.leptons": 1}
PLAIN = {"fits.main.acceptance": False}
OPTIONS = {
    "acceptance and edge": ("gluino", {}),
    "massive and polarised": ("gluino", PLAIN | {"chain.visible_masses": [30, 20], "chain.polarisation": -0.3}),
    "three-body": ("gluino-3body", {"chain.matrix_element": "contact_minus", "edge.value": 650, "edge.error": 5}),
    "control region": ("gluino", PLAIN | {"background.control": "lepton", "background.mode": "free"}),
    "template": ("gluino", PLAIN | {"background.shape": "template", "edge.use": "off"}),
    "two fits with tails": ("spectrum1", {"background.mode": "constrained"}),
    "two peaks, fixed background": ("spectrum2", {"chain.polarisation": 0.2}),
    "log Gaussians": ("spectrum2", {"fits.main.shape": "log_gaussian", "background.mode": "none"}),
}


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    """Uneven and negative weights, with a background and a control region."""
    folder, random = tmp_path_factory.mktemp("model"), np.random.default_rng(1)
    signal = decay_events((1000, 500, 350), 6000, seed=1)
    samples = {"signal": (signal, 30), "background": (background_events(30_000, seed=2), 50)}
    fileset = {}
    for role, (branches, xsec) in samples.items():
        weights = {"genWeight": random.normal(1, 0.7, len(branches["genWeight"]))}
        fileset[role] = {
            "files": [write_tree(folder / f"{role}.root", branches | weights)],
            "metadata": {"role": role, "xsec_fb": xsec},
        }
    return energypeak.fill(fileset, Analysis.load("gluino", overrides=REGION))


@pytest.mark.parametrize("option", [*OPTIONS, "freer F"])
def test_the_loss_equals_the_batched_likelihood_at_random_points(weighted, option):
    preset, overrides = OPTIONS.get(option, ("gluino", PLAIN))
    analysis, random = Analysis.load(preset, overrides=REGION | overrides), np.random.default_rng(1)
    fit_input = fit_input_of(weighted, ["signal", "background"], ["background"], analysis, "signal")
    method = method_for(fit_input, correction_for_making_lines(analysis))
    found = fit_one_solution(
        method.with_models(freedom=Freedom(3, 0.5)) if option == "freer F" else method, fit_input.observed
    )
    model = AnalysisModel(zfit_parts(found))
    best = {parameter: float(parameter) for parameter in model.parameters.values()}
    assert set(best) == set(model.loss.get_params())
    seen = set()
    for _ in range(4):
        for parameter, value in best.items():
            parameter.set_value(value * random.uniform(0.9, 1.1) + random.normal(0, 0.01), clip=True)
        values, batched = iter([np.array([float(parameter)]) for parameter in best]), 0.0
        for name, minimum in found.minima.items():
            free = [next(values) for _ in minimum.values[0]]
            point = np.column_stack(method.models[name].coordinates_from_zfit(minimum, *free))
            batched += minimum.reparametrisation.objective(minimum.likelihood)(point, np.zeros(1, dtype=int))[0][0]
        with zfit.run.set_graph_mode(False):
            assert float(model.loss.value()) == pytest.approx(batched, rel=1e-9)
        seen.add(round(batched, 3))
    assert len(seen) == 4


def minimised_from_afar(model):
    for at, parameter in enumerate(model.parameters.values()):
        parameter.set_value(float(parameter) * (1.08 if at % 2 else 0.92), clip=True)
    found = zfit.minimize.Minuit(tol=1e-5).minimize(model.loss)
    assert found.valid
    return found


def test_minimising_from_a_displaced_start_gives_what_fit_reports(shipped):
    analysis = Analysis.load("gluino", overrides={"fits.main.boosts": "rigid", "hypothesis.check": False})
    result, model = (call(shipped, analysis, signal="spectrum2") for call in (energypeak.fit, energypeak.model))
    assert model.pdf.is_extended
    assert set(model.components["main"]) == {"signal", "background"}
    assert np.sum(model.pdf.counts()) == pytest.approx(np.sum(model.data.values()), rel=0.001)
    found = minimised_from_afar(model)
    errors = found.hesse(method="hesse_np")
    for name, peak in result.peaks.items():
        parameter = model.parameters[f"peak_{name}"]
        assert float(parameter) == pytest.approx(peak.value, abs=0.02 * peak.error)
        assert errors[parameter]["error"] == pytest.approx(peak.error, rel=0.1)  # fit allows for correlated entries
    for name, mass in result.masses.items():
        assert float(model.masses[name].value()) == pytest.approx(mass.value, abs=0.02 * mass.error)


def histogram(seed, weights=None, count=20_000):
    energies = stats.geninvgauss(1, 3, scale=67).rvs(count, random_state=seed)
    return hist.Hist.new.Reg(200, 0, 200).Weight().fill(energies, weight=weights)


def test_fit_reports_zfits_minimum_and_covariance(monkeypatch):
    rigid = Analysis.load("top", overrides={"fits.main.shape": "peak"})  # whose likelihood is a parabola
    usual = energypeak.fit(histogram(1), rigid)
    (parameter,) = (item for item in usual.zfit_result.params if item.name == "peak_top")
    assert usual.peaks["top"].value == pytest.approx(usual.zfit_result.params[parameter]["value"], rel=1e-12)
    assert pickle.loads(pickle.dumps(usual)) == usual

    # A constraint that only the zfit loss has shows in what is reported.
    def constrained(parts):
        model = AnalysisModel(parts)
        model.loss = model.loss.create_new(
            constraints=zfit.constraint.GaussianConstraint(model.parameters["peak_top"], 66, sigma=0.1)
        )
        return model

    monkeypatch.setattr(zfit_step, "AnalysisModel", constrained)
    pulled, peak = energypeak.fit(histogram(1), rigid).fits["main"].parameters["peak_top"], usual.peaks["top"]
    weights = np.array([peak.error, 0.1]) ** -2
    assert pulled.value == pytest.approx(np.average([peak.value, 66], weights=weights), abs=0.005)
    assert pulled.error == pytest.approx(weights.sum() ** -0.5, rel=0.01)


def test_a_fit_that_zfit_does_not_confirm_is_not_valid(monkeypatch):
    monkeypatch.setattr(zfit.result.FitResult, "converged", False)
    assert not energypeak.fit(histogram(1), "top").valid


@pytest.mark.parametrize("ours_first", [True, False])
def test_the_loss_adds_to_a_users_own_and_is_right_on_weights(ours_first):
    # Weights of 3 must not shrink the error by √3, as they do in zfit's own loss.
    alone = energypeak.fit(histogram(1), "top").peaks["top"]
    model = energypeak.model(histogram(1, weights=3.0), "top")
    peak, count = model.parameters["peak_top"], 400
    outside = np.random.default_rng(1).normal(67, 10, count)
    data = zfit.data.BinnedData.from_hist(hist.Hist.new.Reg(60, 7, 127, name="x", flow=False).Double().fill(outside))
    gauss = zfit.pdf.Gauss(peak, 10.0, obs=zfit.Space("x", 7, 127), extended=float(count))
    with zfit.run.set_graph_mode(False):
        if ours_first:
            both = model.loss + zfit.loss.UnbinnedNLL(zfit.pdf.Gauss(peak, 10.0, obs=gauss.space), outside)
        else:
            both = zfit.loss.ExtendedBinnedNLL(zfit.pdf.BinnedFromUnbinnedPDF(gauss, data.space), data) + model.loss
    found = zfit.minimize.Minuit(tol=1e-5).minimize(both)
    weights = np.array([alone.error, 10 / np.sqrt(count)]) ** -2
    assert float(peak) == pytest.approx(np.average([alone.value, outside.mean()], weights=weights), abs=0.05)
    assert found.hesse(method="minuit_hesse")[peak]["error"] == pytest.approx(weights.sum() ** -0.5, rel=0.03)


def test_with_a_calibration_the_models_peaks_are_the_calibrated_ones(weighted):
    analysis, random = Analysis.load("gluino", overrides=REGION | PLAIN), np.random.default_rng(1)
    true = np.array([375, 127.5, 618.5]) * random.uniform(0.8, 1.3, (8, 3))
    points = [Point(row, row * [0.97, 0.92, 0.95] + [0.05 * row[1], 0, 0], np.diag(0.01 * row) ** 2) for row in true]
    settings = analysis.model_dump(mode="json")
    lines = fit_lines(points, ["peak_gluino", "peak_sbottom", "edge"], coupled=3, settings=settings, inputs=[])
    result, model = (call(weighted, analysis, calibration=lines) for call in (energypeak.fit, energypeak.model))
    errors = minimised_from_afar(model).hesse(method="hesse_np")
    for name, peak in result.peaks.items():
        parameter = model.parameters[f"peak_{name}"]
        assert float(parameter) == pytest.approx(peak.value, abs=0.03 * peak.error)
        assert errors[parameter]["error"] == pytest.approx(peak.error, rel=0.15)
    assert result.peaks["sbottom"].value > 1.05 * result.raw.peaks["sbottom"].value


@pytest.mark.parametrize("call", [energypeak.model, energypeak.fit, energypeak.measure])
@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((3, "top"), {}, "int"),
        (("a.root", 3), {}, "analysis"),
        (("a.root", "top"), {"signal": 3}, "signal"),
    ],
)
def test_wrong_types_are_input_errors(call, arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        call(*arguments, **keywords)
