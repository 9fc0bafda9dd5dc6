"""One known peak over a background whose estimate is noisy, misshapen or holds signal."""

import numpy as np
import pytest
from toy_spectra import (
    CENTRES,
    PEAK,
    drawn,
    entry,
    exact,
    falling,
    fitted,
    method_of,
    peak,
    pulls,
    table_of,
    top,
    turning_on,
)

from energypeak import Analysis, fit, toys
from energypeak._inference.report.notices import backgrounds
from energypeak._workflow.datasets import fit_input_of
from energypeak._workflow.inputs import as_spectra

SIGNAL, BACKGROUND = 20_000 * peak(), 20_000 * falling()
REGIONS = {name: {"cuts": {"bjets": count}} for count, name in enumerate("bcd", start=2)}


def noisy(random, entries=1000):
    return {"data": drawn(random, SIGNAL + BACKGROUND), "background": drawn(random, BACKGROUND, 20_000 / entries)}


def test_a_small_background_samples_noise_is_in_the_error():
    samples = [noisy(np.random.default_rng(seed)) for seed in range(80)]
    assert np.std(pulls(samples, top(fits__main__shape="peak"))) == pytest.approx(1, abs=0.15)
    assert np.std(pulls(samples[:25], top(fits__main__shape="peak", background__mode="fixed"))) > 2


def test_toys_fluctuate_the_background_unless_it_is_fixed():
    given = {"data": exact(SIGNAL + BACKGROUND), "background": exact(BACKGROUND, 20)}
    carried, fixed = (toys(given, top(background__mode=mode), n=250, workers=1) for mode in ("auto", "fixed"))
    item = carried.quantities["peak_top"]
    assert item.spread == pytest.approx(table_of(given, top()).error[0, 0], rel=0.15)
    assert item.spread > 2 * fixed.quantities["peak_top"].spread
    assert [any("held fixed" in warning for warning in study.warnings) for study in (carried, fixed)] == [False, True]


def test_a_fixed_background_says_what_it_leaves_out():
    given = {"data": exact(SIGNAL + BACKGROUND), "background": exact(BACKGROUND, 2)}
    carried, fixed = (fit(given, top(background={"mode": mode, "shape": "exp_sqrt"})) for mode in ("auto", "fixed"))
    parts = carried.peaks["top"].error_parts
    assert np.hypot(parts["data"], parts["background"]) == pytest.approx(carried.peaks["top"].error)
    assert parts["data"] == pytest.approx(fixed.peaks["top"].error, rel=0.1)
    (warning,) = (warning for warning in fixed.warnings if "held fixed" in warning)
    assert float(warning.split(": ")[1].split()[0]) == pytest.approx(parts["background"], rel=0.1)


def test_the_stated_uncertainty_of_the_yield_reaches_the_result():
    given = {"data": exact(SIGNAL + BACKGROUND), "background": exact(BACKGROUND, 1e-3)}
    scaled = {"data": given["data"], "background": exact(1.02 * BACKGROUND, 1e-3)}
    nominal, moved = (table_of(sample, top()) for sample in (given, scaled))
    shift = abs(moved.value[0, 0] - nominal.value[0, 0])
    assert shift > 0.5 * nominal.error[0, 0]
    carried = fit(given, top(background__uncertainty=0.02)).peaks["top"]
    assert carried.error == pytest.approx(np.hypot(nominal.error[0, 0], shift), rel=0.05)
    fixed = fit(given, top(background={"uncertainty": 0.02, "mode": "fixed"}))
    assert fixed.systematics.sources["background_yield"]["peak_top"].error == pytest.approx(shift, rel=0.1)
    idle = fit(given, top(background={"uncertainty": 0.02, "mode": "free"}))
    assert any("background.uncertainty has no effect" in warning for warning in idle.warnings)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [(falling(), "exp_sqrt"), (turning_on(), "flexible"), (falling() * (1 + 0.2 * np.sin(CENTRES / 3)), "template")],
    ids=["exp_sqrt", "flexible", "template"],
)
def test_the_shape_is_as_flexible_as_the_background_needs(shape, kind):
    given = {
        "data": exact(SIGNAL + 100_000 * shape),
        "background": exact(100_000 * shape, 0.02 if kind == "exp_sqrt" else 0.3),
    }
    result, strict = (fit(given, top(background__shape=name)) for name in ("auto", "exp_sqrt"))
    assert result.fits["main"].background_shape == kind
    assert abs(result.peaks["top"].value - PEAK) < 0.25 * result.peaks["top"].error
    assert not any("poor fit" in warning for warning in result.warnings)
    assert any("background's shape" in warning for warning in strict.warnings) == (kind != "exp_sqrt")


@pytest.mark.parametrize(("simulated", "counted"), [(True, True), (False, True), (True, False)])
def test_signal_in_the_control_region_leaves_no_bias(simulated, counted):
    background = 40_000 * falling(0.6)
    # Only a simulation can tell that the signal is harder there, or that it reaches another counted region.
    leaks = {
        "b": 0.5 * SIGNAL * ((CENTRES / 80) ** 0.5 if simulated else 1),
        "c": 0.2 * simulated * SIGNAL,
        "d": 0 * SIGNAL,
    }
    signal = {"energy": SIGNAL} | {f"regions/{name}/energy": leak for name, leak in leaks.items()}
    given = {"data": entry({key: exact(item + background, 0.02) for key, item in signal.items()})}
    if simulated:
        given["signal"] = entry({key: exact(3 * item, 0.02) for key, item in signal.items()})
    if not counted:
        given["background"] = exact(background, 0.01)
    settings = {"control": "b", "abcd": ["b", "c", "d"] if counted else False}
    measurement = fitted(given, top(fits__main__shape="peak", regions=REGIONS, background=settings))
    table = measurement.quantities()
    assert abs(table.value[0, 0] - PEAK) < 0.3 * table.error[0, 0] < 1.5
    if simulated:
        found = measurement.minima["main"].value("entries_top")[0]
        assert found == pytest.approx(SIGNAL[40:150].sum(), rel=0.02)


def test_a_chain_over_a_noisy_estimate_warns():
    analysis = Analysis.load("gluino-jets", overrides={"fits.main.window": [40, 290]})

    def warned(weight):
        spectra = as_spectra({"data": exact(SIGNAL + BACKGROUND), "background": exact(BACKGROUND, weight)}, analysis)
        fit_input = fit_input_of(spectra, ["data"], ["background"], analysis)
        notices = backgrounds.of_method(method_of(fit_input, analysis), analysis.model_dump(mode="json"))
        return any(notice.code == "background_noisy" for notice in notices)

    assert (warned(5), warned(1)) == (True, False)
