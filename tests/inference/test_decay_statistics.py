"""The statistics of the check of the decay, on made-up moments and samples whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

from energypeak import Analysis
from energypeak._inference.checks.decay import check, curves, evidence
from energypeak._inference.corrections.matching import comparison
from energypeak._inference.corrections.matching.events import QuickSample
from energypeak._inference.corrections.matching.match import Candidate, Comparison, roughly_matched
from energypeak._inference.corrections.matching.moments import Distribution, Moments
from energypeak._inference.corrections.matching.production import Nuisance
from energypeak._inference.models.background_shape import ENTRIES
from energypeak._inference.models.chain import mass_space
from energypeak._results.binned import Binned
from energypeak._results.hypothesis import Rival

CHAIN = Analysis.load("gluino").chain
EDGES = np.arange(0, 2001.0, 5)
NUISANCES = {"a": Nuisance(1.0, 0.5, 0.5), "b": Nuisance(-2.0, 0.3, 0.5)}
SPACE = mass_space(CHAIN)
CANDIDATE = Candidate(CHAIN, np.array(SPACE.coordinates(*SPACE.values(375.0, 127.5, 618.5))), 1e-12 * np.eye(3))
SLOPES = np.array([[1.0, 0.0], [1.0, 2.0], [-1.0, 1.0], [0.5, -3.0]])
NOISE = 0.2


def linear_comparison(observed, calls):
    """Its four moments are SLOPES times the nuisances. Each decay that is asked for is added to `calls`."""

    def make(decay, nuisances, count):
        calls.append((decay, count))
        shift = decay.chain.assumed_polarisation * np.array([1.0, 0, 0, 0])
        return QuickSample({"moments": SLOPES @ list(nuisances.values()) + shift}, np.ones(count))

    moments = SimpleNamespace(
        observed=np.array(observed),
        of=lambda sample: sample.values["moments"],
        covariances=lambda _: (NOISE**2 * np.eye(4), np.zeros((4, 4))),
    )
    return Comparison(moments, make, NUISANCES, np.zeros((4, 4)), events=1000)


def histogram(values, weight=1.0):
    counts = np.histogram(values, EDGES)[0][None]
    return Binned(EDGES, weight * counts, weight**2 * counts)


def test_a_match_is_the_least_squares_fit_with_its_priors():
    observed = [1.6, -2.1, -3.5, 6.1]
    calls = []
    match = roughly_matched(linear_comparison(observed, calls), CANDIDATE).finished()
    best = optimize.least_squares(lambda x: [*(SLOPES @ x - observed) / NOISE, *(x - [1, -2]) / [0.5, 0.3]], [0, 0])
    assert match.point[3:] == pytest.approx(best.x, abs=1e-6)
    assert match.chi2() == pytest.approx(2 * best.cost)
    assert match.ndf == 2
    assert [count for _, count in calls] == [250] * 6 + [1000]  # only the last prediction needs all the events


def test_borrowed_slopes_are_not_measured_again():
    calls = []
    shared = linear_comparison([1.0, -3.0, -3.0, 6.5], calls)
    first = roughly_matched(shared, CANDIDATE)
    calls.clear()
    assert roughly_matched(shared, CANDIDATE, like=first).slopes[:, 3:] == pytest.approx(SLOPES)
    assert len(calls) == 1 + len(CANDIDATE.point)


@pytest.mark.parametrize("polarisation", [-1.0, 0.0, 1.0])
def test_every_departure_is_a_physical_decay_well_away_from_the_assumed_one(polarisation):
    calls = []
    candidate = Candidate(CHAIN.model_copy(update={"polarisation": polarisation}), CANDIDATE.point, 1e-12 * np.eye(3))
    match = roughly_matched(linear_comparison([1.0, -3.0, -3.0, 6.5], calls), candidate).finished()
    changes = dict(evidence._departures(match))
    polarised, heavier, lighter = (decay for decay, _ in calls[-3:])
    assert abs(polarised.chain.polarisation) <= 1
    assert changes["polarisation"][0] > 0
    heavy, middle, light = heavier.masses
    assert 0.25 < (heavier.second_masses[1] - middle) / (heavy - middle) < 0.75
    assert 0.25 < (middle - lighter.second_masses[1]) / (middle - light) < 0.75


@pytest.mark.parametrize(("offset", "is_doubtful"), [(0.0, False), (1.2, True), (30.0, False)])
def test_only_a_doubtful_p_value_is_found_again_with_more_events(offset, is_doubtful):
    rough = roughly_matched(linear_comparison([1.0 + offset, -3.0, -3.0, 6.5], []), CANDIDATE)
    assert (evidence.evidence_against(rough).match.comparison.events > 1000) == is_doubtful


def test_the_p_value_pays_for_the_number_of_tests_and_is_a_probability():
    def p_value(chi2, **departures):
        return evidence.Evidence(SimpleNamespace(ndf=10, chi2=lambda: chi2), departures).p_value

    assert p_value(30, polarisation=0, heavier=-4) == pytest.approx(3 * stats.chi2.sf(30, 10))
    assert p_value(5, polarisation=-3, heavier=0) == pytest.approx(3 * 2 * stats.norm.sf(3))
    assert p_value(5, polarisation=0, heavier=3) == pytest.approx(3 * stats.norm.sf(3))
    assert p_value(5, polarisation=0, heavier=0) == 1


@pytest.mark.parametrize(
    ("p_value", "preferred", "verdict"), [(0.5, False, "agrees"), (1e-4, False, "disagrees"), (0.5, True, "disagrees")]
)
def test_a_small_p_value_or_a_better_rival_is_a_disagreement(monkeypatch, p_value, preferred, verdict):
    monkeypatch.setattr(check, "curves_of", lambda *_, **__: {})
    match = SimpleNamespace(comparison=SimpleNamespace(moments=SimpleNamespace(distributions={})), chi2=float, ndf=9)
    found = SimpleNamespace(match=match, p_value=p_value, departures={})
    assert check._record(found, Rival(decay="three-body", chi2=1.0, preferred=preferred)).verdict == verdict


def test_a_distributions_quantiles_count_every_bin():
    contents = np.array([[10.0, 10, 20, 20, 40]])
    assert Distribution(Binned(np.arange(6.0), contents, contents), None).quantiles().tolist() == [1.5, 3.5, 4.5]


def test_the_moments_covariance_is_their_scatter_over_samples():
    random = np.random.default_rng(1)

    def events(count):
        first = random.lognormal(5.5, 0.4, count)
        return {"met": first[None], "edge_mass": first * random.lognormal(0, 0.2, (2, count))}

    moments = Moments({name: Distribution(histogram(values, 3.0), None) for name, values in events(1000).items()})
    observed, own = moments.covariances(QuickSample(events(4000), np.ones(4000)))
    scatter = np.cov([moments.of(QuickSample(events(1000), np.ones(1000))) for _ in range(400)], rowvar=False)
    assert 1000 * np.diag(scatter)[:4] == pytest.approx(1, abs=0.3)  # the variable is about uniform
    assert 1000 * own * 4 == pytest.approx(1000 * scatter, abs=0.2)
    # The histograms do not know that two entries share an event.
    assert 1000 * observed[:4, :4] == pytest.approx(1000 * scatter[:4, :4], abs=0.2)


@pytest.mark.parametrize("weight", [0.05, 20.0])
def test_a_drawn_curve_covers_the_sample_and_has_unit_pulls(weight):
    random = np.random.default_rng(2)
    quick = random.normal(1000, 150, (1, 50_000))
    pulls = []
    for _ in range(30):
        distribution = Distribution(histogram(random.normal(1000, 150, 1000), weight), None)
        curve = curves._curve("met", distribution, quick, np.ones(50_000))
        assert 18 <= len(curve.values) <= 25
        assert sum(curve.values) > 0.98 * 1000 * weight
        pulls += curve.pulls
    assert np.std(pulls) == pytest.approx(1, abs=0.1)


def test_a_simulated_background_is_scaled_to_its_fitted_yield():
    flat = Binned(EDGES, np.ones((1, 400)), np.ones((1, 400)))
    fit = SimpleNamespace(
        likelihood=SimpleNamespace(model=SimpleNamespace(index={ENTRIES: 0})),
        value=lambda name: [{ENTRIES: 300.0, "entries": 900.0}[name]],
        error=lambda _: [45.0],
    )
    spectrum = SimpleNamespace(background=True, edges=EDGES[100:201])

    def contamination(names):
        return comparison.Contamination.of(spectrum, fit, SimpleNamespace(background=dict.fromkeys(names, flat)))

    found = contamination([*comparison.TESTED, *comparison.CONTROLS])
    assert (found.share, found.error, found.scale) == pytest.approx((0.25, 0.25, 3))
    assert contamination(["energy"]).scale is None


@pytest.mark.parametrize(("recoil", "kept"), [(1.0, False), (50.0, True)])
def test_the_recoil_is_compared_only_if_there_is_any(recoil, kept):
    observed = dict.fromkeys([*comparison.TESTED, *comparison.CONTROLS], histogram(np.full(100, 300)))
    observed["recoil"] = histogram(np.full(100, recoil))
    found = comparison.distributions_of(SimpleNamespace(observed=observed), comparison.Contamination())
    assert ("recoil" in found, "visible_pt" in found, "met" in found) == (kept, kept, True)
