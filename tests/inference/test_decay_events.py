"""The quick events of the check of the decay: each nuisance parameter does what its name says."""

import numpy as np
import pytest
from scipy import stats

from energypeak import Analysis
from energypeak._inference.corrections.matching.events import USUAL_JETS, Decay, EventMaker
from energypeak._inference.corrections.matching.production import PRODUCTION, RECOIL, RECOIL_SHARES, TILTS, usual_pairs

ANALYSIS = Analysis.load("gluino-jets")
EVENTS = 4096
USUAL_PRODUCTION = dict.fromkeys(PRODUCTION, 0.0)
PERFECT_JETS = dict.fromkeys(USUAL_JETS, 0.0)


def jets_of(pt, eta=0.0, phi=0.7, **nuisances):
    """From events of four equal partons: the jets, what they add to MET, and the weights."""
    parton = pt * np.array([np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)])
    partons = np.tile(parton[:, None, None], (1, EVENTS, 4))
    return EventMaker(ANALYSIS, None)._jets(partons, ANALYSIS.chain, PERFECT_JETS | nuisances)


def parents_of(**nuisances):
    return usual_pairs(EVENTS).moved(1000.0, USUAL_PRODUCTION | nuisances)


def speeds_of(parents):
    """βγ in the pair's frame, from the pair's invariant mass."""
    pair = parents.sum(axis=2)
    return np.sqrt((pair[3] ** 2 - (pair[:3] ** 2).sum(axis=0)) / 4 - 1)


@pytest.mark.parametrize(("pt", "mean_loss"), [(200, 0.2), (50, 0.4)])
def test_jets_lose_the_stated_share_and_soft_ones_lose_more(pt, mean_loss):
    jets, _, _ = jets_of(pt, loss=0.2, soft_loss=0.5)
    assert np.log(pt / np.hypot(*jets[:2])).mean() == pytest.approx(mean_loss, rel=0.04)


def test_jets_without_a_loss_are_only_smeared_and_get_a_mass():
    jets, _, weights = jets_of(100)
    pt = np.hypot(*jets[:2])
    assert (pt.mean(), pt.std()) == pytest.approx((100, 4), rel=0.02)
    assert np.sqrt(jets[3] ** 2 - pt**2) == pytest.approx(0.1 * pt)
    assert (weights == 1).all()


def test_a_jets_loss_and_its_smearing_are_independent():
    jets, _, _ = jets_of(200, loss=0.02)
    loss = stats.weibull_min(1 / 1.6)
    assert np.log(np.hypot(*jets[:2])).std() == pytest.approx(np.hypot(0.04, 0.02 * loss.std() / loss.mean()), rel=0.03)


def test_the_unseen_share_of_the_loss_points_along_the_jets():
    jets, missed, _ = jets_of(200, loss=0.01, unseen=0.6)
    lost = (200 * np.exp(0.7j) - jets[0] - 1j * jets[1]).sum(axis=1)
    assert missed == pytest.approx(0.6 * lost)


def test_met_balances_the_jets_if_all_their_loss_is_unseen():
    def median_recoil(unseen):
        nuisances = USUAL_PRODUCTION | PERFECT_JETS | {"loss": 0.1, "unseen": unseen}
        sample = EventMaker(ANALYSIS, None)(Decay(ANALYSIS.chain, (1000, 500, 350)), nuisances, EVENTS)
        return np.median(sample.values["recoil"])

    assert median_recoil(1.0) < 0.1
    assert median_recoil(0.0) > 10


def test_stray_jets_are_soft_and_lie_outside_their_partons_cone():
    jets, _, _ = jets_of(500, strays=0.25)
    pt = np.hypot(*jets[:2])
    turn = np.angle((jets[0] + 1j * jets[1]) * np.exp(-0.7j))
    distance = np.hypot(np.arcsinh(jets[2] / pt), turn)
    is_stray = distance > 1e-6
    above_threshold = pt[is_stray] - ANALYSIS.objects.jet_pt
    assert is_stray.mean() == pytest.approx(0.25, abs=0.015)
    assert np.quantile(distance[is_stray], 0.01) == pytest.approx(0.41, abs=0.02)
    assert above_threshold.min() > 0
    assert above_threshold.mean() == pytest.approx(np.sqrt(20 * 500), rel=0.05)


def test_only_forward_jets_feel_the_forward_efficiency():
    assert jets_of(100, eta=0, forward_tags=np.log(0.5))[2] == pytest.approx(1)
    assert jets_of(100, eta=3, forward_tags=np.log(0.5))[2] == pytest.approx(0.5**4, rel=0.01)


@pytest.mark.parametrize("nuisances", [{}, {"width": 0.4, "speed": 0.3, "forward": 0.5}])
def test_parents_are_on_shell_and_back_to_back(nuisances):
    parents = parents_of(**nuisances)
    assert parents[3] ** 2 - (parents[:3] ** 2).sum(axis=0) == pytest.approx(1, rel=1e-3)
    assert parents[:2].sum(axis=2) == pytest.approx(0, abs=1e-5)


def test_a_wider_production_keeps_the_mean_speed():
    usual, wider = speeds_of(parents_of()), speeds_of(parents_of(width=0.4))
    assert wider.mean() == pytest.approx(usual.mean(), rel=1e-3)
    assert np.log(wider).std() == pytest.approx(1.4 * np.log(usual).std(), rel=1e-2)


def test_each_move_changes_only_what_it_names():
    def described(**nuisances):
        parents = parents_of(**nuisances)
        pair = parents.sum(axis=2)
        speed = speeds_of(parents)
        cotangent = np.sqrt(np.maximum(speed**2 / parents[0, :, 0] ** 2 - 1, 0))
        return np.median([speed, cotangent, np.abs(np.arctanh(pair[2] / pair[3]))], axis=1)

    for at, name in enumerate(("speed", "forward", "rapidity")):
        assert described(**{name: np.log(2)}) / described() == pytest.approx(1 + np.eye(3)[at], rel=1e-3)


def test_the_tilts_keep_the_rate_and_are_independent():
    changes = np.array([usual_pairs(EVENTS).weights(USUAL_PRODUCTION | {name: 0.1}) - 1 for name in TILTS]) / 0.1
    assert changes.mean(axis=1) == pytest.approx(0, abs=0.35)
    assert np.linalg.eigvalsh(np.cov(changes)) == pytest.approx(1, abs=0.6)
    assert (usual_pairs(EVENTS).weights(USUAL_PRODUCTION | {"tilt_2000": -5}) > 0).all()


def test_the_recoil_has_the_given_distribution_in_any_direction():
    given = stats.lognorm(0.8, scale=60)

    def recoiling(**nuisances):
        return usual_pairs(EVENTS).moved(1000.0, USUAL_PRODUCTION | nuisances, given.ppf(RECOIL_SHARES))

    parents = recoiling(recoil=np.log(2), recoil_growth=0)
    assert speeds_of(parents) == pytest.approx(speeds_of(parents_of()), abs=1e-3)
    x, y = 1000 * parents[:2].sum(axis=2)
    shares = [0.16, 0.5, 0.84]
    assert np.quantile(np.hypot(x, y), shares) == pytest.approx(2 * given.ppf(shares), rel=0.06)
    assert np.hypot(x.mean(), y.mean()) < 12

    gamma = np.hypot(1, speeds_of(parents))
    grown = np.hypot(*1000 * recoiling(recoil=np.log(2), recoil_growth=1)[:2].sum(axis=2))
    assert grown / np.hypot(x, y) == pytest.approx(gamma / np.median(gamma), rel=1e-2)


def test_every_nuisance_may_take_its_expected_value():
    for nuisance in (PRODUCTION | USUAL_JETS | RECOIL).values():
        assert nuisance.least <= nuisance.value
