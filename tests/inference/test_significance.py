import numpy as np
import pytest
from scipy import optimize, stats
from toy_spectra import drawn, exact, falling, fitted, peak, significance_of, top, turning_on

from energypeak import fit, toys

BACKGROUND = 5000 * turning_on()


@pytest.mark.parametrize(("weight", "mode"), [(10, "auto"), (0.1, "auto"), (10, "fixed")])
def test_background_alone_gets_no_mass(weight, mode):
    random = np.random.default_rng(1)
    samples = ({"data": drawn(random, BACKGROUND), "background": drawn(random, BACKGROUND, weight)} for _ in range(30))
    found = [significance_of(given, top(background__mode=mode)) for given in samples]
    anywhere, local = (np.array([getattr(item, name)[0] for item in found]) for name in ("anywhere", "local"))
    assert anywhere.max() < 3
    assert (anywhere > 1).mean() < 0.25 < (local > 1).mean()  # a free position has its price


def test_without_a_signal_there_is_a_limit_on_its_yield_and_nothing_else():
    random = np.random.default_rng(2)
    result = fit({"data": drawn(random, BACKGROUND), "background": exact(BACKGROUND, 0.1)}, top())
    signal = result.fits["main"].signal
    assert (result.valid, signal.found, signal.threshold) == (False, False, 3)
    for item in (result.masses["top"], result.peaks["top"]):
        assert (item.value, item.interval, item.interval_95) == (None, (None, None), (None, None))
    assert "no significant signal" in result.warnings[0]
    assert f"{signal.entries_limit:.4g} entries" in result.warnings[0]


def test_the_limit_covers_a_signal_that_is_too_faint_to_see():
    random, signal = np.random.default_rng(3), 150 * peak()
    samples = ({"data": drawn(random, BACKGROUND + signal), "background": exact(BACKGROUND, 0.1)} for _ in range(20))
    limits = np.array([significance_of(given, top()).entries_limit[0] for given in samples])
    assert (limits > signal[40:150].sum()).mean() >= 0.95
    assert np.median(limits) < 3 * signal[40:150].sum()


@pytest.mark.parametrize(("signal", "background"), [(400, 5000), (25, 8)], ids=["many entries", "few"])
def test_the_local_significance_is_near_the_likelihood_ratios(signal, background):
    known, excess = (
        (entries * shape)[40:150].reshape(-1, 5).sum(axis=1)
        for entries, shape in ((background, falling()), (signal, peak()))
    )
    chi2 = 2 * ((known + excess) * np.log1p(excess / known) - excess).sum()
    given = {"data": exact(background * falling() + signal * peak()), "background": exact(background * falling(), 1e-5)}
    found = significance_of(given, top())
    assert found.local[0] == pytest.approx(np.sqrt(chi2), rel=0.05)
    trials = stats.norm.sf(found.anywhere[0]) / stats.norm.sf(found.local[0])
    assert 5 < trials < 200


def test_the_threshold_is_a_setting_and_toys_count_the_misses():
    def given(signal):
        return {"data": exact(BACKGROUND + signal * peak()), "background": exact(BACKGROUND, 0.1)}

    def margin(signal):
        return significance_of(given(signal), top()).anywhere[0] - 3

    marginal = given(optimize.brentq(margin, 100, 2000, xtol=5))
    assert [fitted(marginal, top(background__min_significance=z)).ok[0] for z in (2.5, 3.5)] == [True, False]
    study = toys(marginal, top(), n=200, workers=1)
    assert 50 < study.without_signal <= study.failed < 130
    assert "no significant signal" in study.warnings[0]


def test_data_with_no_background_says_so_first():
    data, simulated = (fit({role: exact(5000 * peak())}, top()) for role in ("data", "signal"))
    assert "no background at all" in data.warnings[0]
    assert not any("no background" in warning for warning in simulated.warnings)
