import numpy as np
import pytest
from toy_events import decay_events, write_tree
from toy_spectra import (
    CENTRES,
    PEAK,
    entry,
    exact,
    falling,
    fitted,
    mass_of,
    peak,
    table_of,
    top,
)

from energypeak import Analysis, InputError, calibrate, fill, fit
from energypeak._config.uncertainties import Systematics
from energypeak._inference.errors.histogram_shifts import histogram_shifts
from energypeak._inference.report.quoting import with_wider_limits
from energypeak._results.combining import total_error
from energypeak._results.values import Mass
from energypeak._workflow.datasets import choose_from
from energypeak._workflow.inputs import as_spectra
from energypeak._workflow.variations import varied_histograms
from energypeak.processors._event_statistics import subsample_histograms

SIGNAL, BACKGROUND = 50_000 * peak(), 50_000 * falling()
MEMBERS = {"pdf_1": 3.0, "pdf_2": -1.0, "pdf_3": 0.0, "pdf_10": 2.0}


def varied(nominal, **variations):
    return {"energy": exact(nominal)} | {f"variations/{name}/energy": exact(item) for name, item in variations.items()}


@pytest.mark.parametrize(
    ("shifts", "groups", "expected"),
    [
        ({"a_up": 3, "a_down": -1, "bUp": -4, "pileup": 12}, {}, 13),
        (MEMBERS, {"pdf": {"combine": "envelope"}}, 3),
        (MEMBERS, {"pdf": {"combine": "hessian"}}, 14**0.5),
        (MEMBERS, {"pdf": {"combine": "hessian_pairs"}}, 5**0.5),
        (MEMBERS, {"pdf": {"combine": "replicas"}}, (10 / 3) ** 0.5),
        ({"e1_up": 4, "e1_down": -2, "e2_up": -3, "e2_down": 5}, {"all": {"combine": "hessian", "sources": ["e*"]}}, 5),
        ({"mur_up": 3, "muf_up": -2, "jes_up": 4}, {"scale": {"combine": "envelope", "sources": ["mur", "muf"]}}, 5),
    ],
)
def test_how_sources_combine(shifts, groups, expected):
    assert total_error(
        {name: np.array(shift) for name, shift in shifts.items()}, Systematics(groups=groups)
    ) == pytest.approx(expected)


def test_a_set_of_weights_needs_its_rule_and_a_group_its_sources():
    with pytest.raises(InputError, match=r"weights\.pdf has 100 members"):
        top(systematics__weights__pdf=["LHEPdfWeight[1:101]"])
    with pytest.raises(InputError, match=r"groups\.jex: it holds no source.*jes"):
        fit({"signal": entry(varied(SIGNAL, jes_up=SIGNAL))}, top(systematics__groups__jex={}))


def test_a_shift_from_another_mass_scales_to_this_one():
    simulated = varied(3 * 50_000 * peak(90), jes_up=3 * 50_000 * peak(91.8), jes_down=3 * 50_000 * peak(89.1))
    given = {"data": exact(SIGNAL + BACKGROUND), "background": exact(BACKGROUND, 0.01), "signal": entry(simulated)}
    shifts = fit(given, top()).systematics.sources["jes"]
    assert shifts["peak_top"].variations == pytest.approx({"up": 0.02 * PEAK, "down": -0.01 * PEAK}, rel=0.02)
    assert shifts["top"].error == pytest.approx(mass_of(1.02 * PEAK) - mass_of(PEAK), rel=0.02)
    assert shifts["top"].noise is None


def test_a_variation_of_the_background_reaches_a_fit_to_data():
    tilted, analysis = BACKGROUND * (CENTRES / 80) ** 0.05, top()
    given = {"data": exact(SIGNAL + BACKGROUND), "background": entry(varied(BACKGROUND, tilt_up=tilted))}
    expected = table_of(given | {"data": exact(SIGNAL + tilted)}, analysis).value[0, 0] - PEAK
    assert abs(expected) > 0.5
    shift = fit(given, analysis).systematics.sources["tilt"]["peak_top"]
    assert shift.variations == pytest.approx({"up": expected}, rel=0.03)


def test_a_process_is_added_as_one_and_an_alternative_sample_has_its_own_noise():
    given = {name: entry(exact(SIGNAL / 2), process="tt", role="signal") for name in ("early", "late")}
    given["herwig"] = entry(exact(50_000 * peak(68.5), 3), variation_of="tt")
    result = fit(given, top(), signal="tt")
    assert (result.fitted, result.fits["main"].effective_entries) == (
        ["early", "late"],
        pytest.approx(SIGNAL[40:150].sum()),
    )
    shift = result.systematics.sources["herwig"]["peak_top"]
    assert shift.variations == pytest.approx({"up": 1.0}, abs=0.02)
    assert shift.noise == pytest.approx(np.sqrt(1 + 3) * result.peaks["top"].error, rel=0.05)


@pytest.mark.parametrize("kind", ["weights", "energies"])
def test_the_noise_of_a_shift_is_its_spread_over_samples(kind):
    analysis, random, shifts = top(), np.random.default_rng(1), []

    def histograms(energies, weights, prefix):
        split = subsample_histograms(
            [("energy", energies, index := np.arange(len(weights)))], weights, index, analysis.binning
        )
        whole = exact(np.histogram(energies, np.arange(301), weights=np.broadcast_to(weights, energies.shape))[0])
        return {prefix + key: item for key, item in ({"energy": whole} | split).items()}

    for _ in range(60):
        energies, ones = (
            random.choice(CENTRES, (2, 5000), p=peak()) + random.uniform(-0.5, 0.5, (2, 5000)),
            np.ones(5000),
        )
        changed = (
            (energies, random.normal(1, 0.2, 5000))
            if kind == "weights"
            else (energies * random.normal(1, 0.1, (2, 5000)), ones)
        )
        spectra = as_spectra(
            {"signal": entry(histograms(energies, ones, "") | histograms(*changed, "variations/v_up/"))}, analysis
        )
        variations = varied_histograms(spectra, choose_from(spectra, None), analysis)
        shifts.append(histogram_shifts(fitted(spectra, analysis), variations)["v_up"])
    noise = np.sqrt(np.mean([shift.noise[0, 0] for shift in shifts]))
    assert np.std([shift.fractions[0] for shift in shifts]) == pytest.approx(noise, rel=0.25)


def test_a_moved_window_is_calibrated_anew():
    def skewed(mass):
        """The fitted shape is wrong, so the raw peak depends on the window."""
        position = (mass**2 - 80.37**2) / (2 * mass)
        return exact(1e6 * (peak(0.8 * position) + peak(1.8 * position)))

    analysis = top(systematics__window=0.1)
    calibration = calibrate({f"m{mass}": entry(skewed(mass), masses=[mass]) for mass in (168, 172, 176)}, top())
    old = calibration.model_copy(update={"moved_lines": {}, "window": None})
    new, stale = (fit(skewed(173), analysis, calibration=item) for item in (calibration, old))
    assert new.masses["top"].systematic < 0.05 < 0.5 < stale.masses["top"].systematic
    assert [any("moved windows" in text for text in result.warnings) for result in (new, stale)] == [False, True]


def test_a_limit_takes_in_the_systematic_error_in_quadrature():
    limit = Mass(value=None, error=None, systematic=40, interval=(970, None), interval_95=(1000 - 1.96 * 30, None))
    widened = with_wider_limits(limit)
    assert (widened.interval, widened.interval_95) == (
        (pytest.approx(950, abs=0.1), None),
        (pytest.approx(902, abs=0.1), None),
    )


def test_a_cascades_limits_move_with_the_jet_scale(tmp_path):
    path = write_tree(tmp_path / "degenerate.root", decay_events((1400, 1300, 600), 8000, seed=1))
    analysis = Analysis.load("gluino", overrides={"systematics.jet_scale": 0.03, "fits.main.acceptance": False})
    spectra = fill(path, analysis)
    with_it, without = (
        fit(spectra, Analysis.load(analysis, overrides={"systematics.jet_scale": size})).masses["gluino"]
        for size in (0.03, False)
    )
    assert with_it.value is None
    assert with_it.systematic > 0.02 * without.interval_95[0]
    assert with_it.interval_95[0] < without.interval_95[0] - 1
