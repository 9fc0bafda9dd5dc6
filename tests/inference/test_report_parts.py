"""What the report makes of numbers that it is given: quoted errors and limits, drawn bins, and notices."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from toy_spectra import exact, falling, fitted, peak, top

from energypeak import Analysis, fit
from energypeak._inference.report import fit_records
from energypeak._inference.report.notices import decay, errors, masses, quality
from energypeak._inference.report.quoting import with_wider_limits
from energypeak._results.binned import Binned
from energypeak._results.hypothesis import HypothesisCheck, Rival
from energypeak._results.values import Mass, Value

GLUINO = Analysis.load("gluino")
SETTINGS = GLUINO.model_dump(mode="json")


def codes(notices):
    return [notice.code for notice in notices]


def test_a_limit_takes_its_systematic_error_in_quadrature():
    """It is a measurement of 500 ± 30, of which only one side is quoted."""
    lower = Mass(value=None, error=None, systematic=40, interval=(470, None), interval_95=(500 - 1.96 * 30, None))
    upper = Mass(value=None, error=None, systematic=40, interval=(None, 530), interval_95=(None, 500 + 1.96 * 30))
    for mass, side, sign in ((lower, 0, -1), (upper, 1, 1)):
        wider = with_wider_limits(mass)
        assert wider.interval[side] == pytest.approx(500 + sign * 50, abs=0.01)
        assert wider.interval_95[side] == pytest.approx(500 + sign * 1.96 * 50, abs=0.01)
        assert wider.interval[1 - side] is None
    measured = lower.model_copy(update={"value": 500.0})
    assert with_wider_limits(measured) == measured


def test_a_figure_continues_the_windows_outer_bins_on_both_sides():
    stored = Binned(np.arange(0, 301.0), np.ones((1, 300)), np.ones((1, 300)))
    shown = fit_records._with_margins(stored, np.array([20.0, 25, 40, 90, 100]))
    assert shown.edges.tolist() == [5, 10, 15, 20, 25, 40, 90, 100, 110, 120]


def test_a_fits_record_holds_its_background_and_pearsons_chi2():
    background = 5000 * falling()
    wavy = 1 + 0.05 * np.sin(np.arange(300) / 4)
    given = {"data": exact(5000 * peak() * wavy + background), "background": exact(background, 0.01)}
    analysis = top(fitter="batched", fits__main__shape="peak", background={"mode": "fixed", "shape": "exp_sqrt"})
    result = fit(given, analysis)
    assert "background_fixed" in codes(result.notices)
    record = result.fits["main"]
    curve = record.curve
    expected = np.sum(list(curve.components.values()), axis=0)
    observed = np.array(curve.values[curve.first_fitted :][: len(expected)])
    assert record.chi2 == pytest.approx(((observed - expected) ** 2 / expected).sum())
    assert record.ndf == len(expected) - len(record.parameters)
    assert record.p_value == pytest.approx(stats.chi2.sf(record.chi2, record.ndf))
    assert (record.background_shape, record.background_fit.converged) == ("exp_sqrt", True)
    assert record.background_entries.value == pytest.approx(background[40:150].sum())


@pytest.mark.parametrize(
    ("first", "second", "overlap"),
    [((10, 50), (40, 90), True), ((49, 90), (10, 50), True), ((10, 50), (50, 90), False), ((60, 90), (10, 50), False)],
)
def test_windows_that_overlap_are_pointed_out(first, second, overlap):
    models = {
        name: SimpleNamespace(edges=np.linspace(*window, 11), spectrum="energy")
        for name, window in (("low", first), ("high", second))
    }
    method = SimpleNamespace(models=models, correction=SimpleNamespace(assumes_production=False))
    intervals = SimpleNamespace(answer=SimpleNamespace(unconverged=[]))
    findings = SimpleNamespace(fit=SimpleNamespace(method=method), intervals=intervals)
    found = errors.doubts(
        SimpleNamespace(settings=Analysis.load("spectrum1").model_dump(mode="json"), fits={}), findings
    )
    assert codes(found) == ["windows_overlap"] * overlap


@pytest.mark.parametrize(
    ("noise", "systematic", "noisy"), [(4, 5, True), (3, 5, False), (0.4, 0.5, False), (2.5, 0.5, True)]
)
def test_noisy_shifts_are_pointed_out_unless_they_are_minor(monkeypatch, noise, systematic, noisy):
    monkeypatch.setattr(errors, "quantities_of", lambda _: {})
    monkeypatch.setattr(errors, "leading_keys", lambda _: ["top"])
    monkeypatch.setattr(
        errors, "source_rows", lambda *_: [SimpleNamespace(entries={"top": SimpleNamespace(noise=noise)})]
    )
    totals = {"top": SimpleNamespace(systematic=systematic, statistical=10)}
    result = SimpleNamespace(settings=SETTINGS, systematics=SimpleNamespace(sources={}, totals=totals))
    assert codes(errors.systematic_doubts(result)) == ["variations_noisy"] * noisy


def test_an_ambiguous_order_states_its_delta_chi2():
    mass = Mass(value=None, error=None, interval=(100, 900))
    peaks = {"gluino": Mass(value=70, error=1), "sbottom": Mass(value=460, error=5)}
    result = SimpleNamespace(settings=SETTINGS, masses=dict.fromkeys(GLUINO.chain.particles, mass), peaks=peaks)
    record = SimpleNamespace(ambiguous=True, runner_up=SimpleNamespace(delta_chi2=-2.5), mirror=None)
    (notice,) = masses._of_profiled_masses(result, record, GLUINO.chain)
    assert (notice.code, notice.values) == ("ambiguous_order", {"delta_chi2": 2.5})


@pytest.mark.parametrize(
    ("position", "second_yield", "expected"),
    [
        (70, 900, []),
        (70, 100, ["unequal_yields"]),
        (39, 900, ["peak_outside_window"]),
        (151, 900, ["peak_outside_window"]),
    ],
)
def test_unequal_yields_and_a_peak_outside_its_window(position, second_yield, expected):
    parameters = {"one": Value(value=1000, error=30), "other": Value(value=second_yield, error=30)}
    result = SimpleNamespace(settings=SETTINGS, fits={"main": SimpleNamespace(parameters=parameters, window=(40, 150))})
    model = SimpleNamespace(yields=list(parameters), settings=SimpleNamespace(tail=False, peaks=["gluino"]))
    raw = SimpleNamespace(peaks={"gluino": Value(value=position, error=1)})
    assert (
        codes(quality._of_peaks(result, SimpleNamespace(intervals=SimpleNamespace(raw=raw)), "main", model)) == expected
    )


@pytest.mark.parametrize(
    ("preset", "has_rival", "suspected"),
    [("gluino", True, True), ("gluino", False, False), ("gluino-3body", True, False)],
)
def test_massive_particles_are_suspected_only_in_a_cascade_that_has_none(preset, has_rival, suspected):
    """A cascade with massive visible particles has no rival."""
    rival = Rival(decay="three-body", chi2=50, preferred=False) if has_rival else None
    correction = SimpleNamespace(analysis=Analysis.load(preset), detector=None)
    causes = decay.likely_causes(HypothesisCheck(verdict="disagrees", rival=rival), correction)
    assert any("massive visible particles" in cause for cause in causes) == suspected


def test_a_fit_that_failed_is_drawn_without_a_band():
    minimum = fitted(exact(5000 * peak()), top(fits__main__shape="peak")).minima["main"]
    (channel,) = minimum.model.channels
    failed = replace(minimum, ok=np.zeros(1, dtype=bool))
    assert min(fit_records._smooth(minimum, channel, channel.edges, ()).error) > 0
    assert fit_records._smooth(failed, channel, channel.edges, ()).error == []


@pytest.mark.parametrize("bins", [4, 5])
def test_one_degree_of_freedom_is_enough_for_a_p_value(bins):
    minimum = fitted(exact(5000 * peak()), top(fits__main__shape="peak", fits__main__window=[55, 55 + 5 * bins]))
    record = fit_records.quality(minimum.minima["main"])
    assert record.ndf == bins - 3
    assert record.p_value == pytest.approx(1, abs=0.1)
