"""Free boosts: the peak whatever the production, a massive particle's solutions, and who gets which shape."""

import hist
import numpy as np
import pytest
import random_problems
from scipy import stats
from toy_events import decay_products
from toy_spectra import drawn, exact, peak, top

from energypeak import Analysis, InputError, fit, measure
from energypeak._config.fits import FitSettings

RAPIDITIES = {
    "thermal": stats.maxwell(scale=0.4),
    "along the beam": stats.halfnorm(0.03, 0.9),
    "resonance": stats.gamma(2, loc=0.7, scale=0.08),
}


def measured(masses, production, count, visible_mass=0.0, seed=1, **settings):
    random = np.random.default_rng(seed)
    (seen,) = decay_products(masses, RAPIDITIES[production].rvs(count, random), random, [visible_mass], 0)
    analysis = Analysis(
        chain={"particles": ["parent", "unseen"], "known": {"unseen": masses[1]}, "visible_masses": [visible_mass]},
        fits={"main": {"peaks": ["parent"], **settings}},
        objects={"jet_pt": 0},
        fitter="batched",
    )
    return fit(hist.Hist.new.Log(2000, 5, 20_000).Weight().fill(seen.E), analysis)


def codes(result):
    return {notice.code: notice.values for notice in result.notices}


@pytest.mark.parametrize("production", ["along the beam", "resonance"])
def test_the_mass_does_not_depend_on_the_production(production):
    free = measured((600, 200), production, 40_000)
    mass = free.masses["parent"]
    assert mass.value == pytest.approx(600, abs=3 * mass.error)
    assert mass.error < 600 * 0.7 / np.sqrt(40_000)
    assert free.fits["main"].p_value > 0.001
    assert abs(measured((600, 200), production, 40_000, shape="peak").masses["parent"].value - 600) > 4 * mass.error


@pytest.mark.parametrize(("entries", "bends"), [(1000, 7), (100_000, 13)])
def test_the_freedom_grows_with_the_effective_entries_alone(entries, bends):
    weight = 0.01
    result = fit(exact(weight * entries * peak(), weight), top(fitter="batched", fits__main__window=[10, 295]))
    assert sum(name.startswith("bend") for name in result.fits["main"].parameters) == bends
    assert result.peaks["top"].value == pytest.approx(67.5, abs=0.2 * result.peaks["top"].error)


def test_a_fast_massive_particle_has_one_solution():
    result = measured((900, 200), "thermal", 10_000, visible_mass=80.4)
    mass = result.masses["parent"]
    assert mass.interval_95 == pytest.approx((900, 900), abs=25)
    assert not {"lighter_solution", "slow_visible_particle"} & codes(result).keys()


def test_of_two_solutions_the_heavier_is_given_and_the_interval_spans_both():
    result = measured((400, 200), "thermal", 20_000, visible_mass=80.4)  # E* is 158.1, or twice the mass
    mass = result.masses["parent"]
    assert mass.value == pytest.approx(400, abs=3 * mass.error)
    assert mass.error < 3
    lighter = codes(result)["lighter_solution"]
    assert lighter["lighter_peak"] < 140
    assert lighter["lighter_mass"] == pytest.approx(
        lighter["lighter_peak"] + np.sqrt(lighter["lighter_peak"] ** 2 + 200**2 - 80.4**2)
    )
    assert mass.interval_95[0] <= lighter["lighter_mass"]


def test_a_slow_particle_from_faster_parents_keeps_the_truth_within_its_error():
    # Its rapidity, 0.4, and the parents' change places: the heaviest solution is far too heavy.
    result = measured((292, 200), "resonance", 20_000, visible_mass=80.4)
    mass = result.masses["parent"]
    assert result.peaks["parent"].value - 87.2 > 10 * codes(result)["slow_visible_particle"]["local_error"]
    assert mass.value == pytest.approx(292, abs=mass.error)
    assert mass.interval[0] < 292


def test_one_flank_alone_gives_no_confident_peak():
    result = fit(drawn(np.random.default_rng(1), 30_000 * peak(25)), top(fitter="batched"))
    found = result.peaks["top"]
    assert not result.valid or found.interval_95[0] < 25


@pytest.mark.parametrize(
    ("settings", "alone", "under_lines"),
    [
        ({}, "free_boosts", "peak"),
        ({"shape": "free_boosts"}, "free_boosts", "free_boosts"),
        ({"tail": "falling"}, "peak", "peak"),
        ({"peaks": ["a", "b"]}, "peak", "peak"),
    ],
)
def test_the_shape_of_a_fit_that_may_name_none(settings, alone, under_lines):
    given = FitSettings(**{"peaks": ["a"], **settings})
    assert (given.with_defaults().shape, given.under_lines().shape) == (alone, under_lines)
    assert given.under_lines(FitSettings(peaks=["a"], shape="log_gaussian")).shape == settings.get(
        "shape", "log_gaussian"
    )


def test_boosts_are_named_only_for_a_whole_chain():
    with pytest.raises(InputError, match="boosts is for the cascade"):
        top(fits__main__boosts="rigid")


def test_the_acceptance_follows_parents_that_recoil(tmp_path):
    # With the usual back-to-back parents in the acceptance, these peaks were 2.8 and 3.7 errors off.
    problem = random_problems.cascade("tuning", 101, masses=(1000, 500, 350), events=100_000)
    settings = {"fitter": "batched", "tagging.efficiency": 1.0, "hypothesis.check": False}
    result = measure(problem.write(tmp_path / "a.root"), Analysis.load("gluino", overrides=settings))
    for found, truth in zip(result.peaks.values(), (375, 127.5), strict=True):
        assert abs(found.value - truth) < 2 * found.error < 0.012 * truth


def test_a_cascades_intervals_span_a_second_dip_in_its_valley(tmp_path):
    problem = random_problems.cascade("unseen", 58)  # whose deepest minima lie below 600 GeV
    settings = {"fitter": "batched", "tagging.efficiency": 1.0, "hypothesis.check": False}
    result = measure(problem.write(tmp_path / "a.root"), Analysis.load("gluino", overrides=settings))
    low, high = result.masses["gluino"].interval
    assert low < 600 < problem.masses[0] < high


def test_a_narrow_resonance_loosens_a_chains_constraints(tmp_path):
    problem = random_problems.cascade("last", 108)  # which was a poor fit
    settings = {"fitter": "batched", "tagging.efficiency": 1.0, "hypothesis.check": False}
    result = measure(problem.write(tmp_path / "a.root"), Analysis.load("gluino", overrides=settings))
    bends = [parameter.value for name, parameter in result.fits["main"].parameters.items() if name.startswith("bend")]
    assert (result.fits["main"].p_value > 0.01, max(bends) > 1.5) == (True, True)
