"""The numerical parts, each on a problem that is small enough to solve by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

from energypeak._inference.checks import significance
from energypeak._inference.checks.truncation import find_truncation
from energypeak._inference.errors.pseudo_experiments import draw
from energypeak._inference.fits.mass_profile import MassProfile, _directions
from energypeak._inference.fits.observables import Observables
from energypeak._inference.fits.parts import with_correlated_entries
from energypeak._inference.numerics import matrices
from energypeak._inference.numerics.influence import Influence
from energypeak._inference.numerics.minimiser import Descent, _best, minimise, pruned_multistart
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Valley, profile_interval, walk
from energypeak._inference.numerics.reparametrisation import Reparametrisation, Span
from energypeak._results.binned import Binned

BOX = np.array([[-50.0, -50.0], [50.0, 50.0]])
ONE_ROW = np.zeros(1, dtype=int)


def bowl(points, _):
    return (points**2).sum(axis=1) / 2, points.copy(), np.tile(np.eye(2), (len(points), 1, 1))


def bowl_valley(rows=1, floor=0.0):
    covariance = np.tile(np.eye(2), (rows, 1, 1))
    return Valley(bowl, BOX, np.arange(rows), np.zeros((rows, 2)), covariance, np.full(rows, floor), np.ones(rows))


def first(points):
    return points[:, :1], np.broadcast_to([[1.0, 0.0]], (len(points), 1, 2))


def test_a_bad_matrix_spoils_only_its_own_row():
    stack = np.array([np.eye(2), 2 * np.eye(2), np.zeros((2, 2)), 4 * np.eye(2), np.full((2, 2), np.nan)])
    assert matrices.inverse(stack)[:, 0, 0] == pytest.approx([1, 0.5, np.nan, 0.25, np.nan], nan_ok=True)
    assert matrices.solve(stack, np.ones((5, 2)))[:, 1] == pytest.approx([1, 0.5, np.nan, 0.25, np.nan], nan_ok=True)


def test_a_parabola_is_minimised_in_a_few_steps():
    found = minimise(bowl, np.array([[30.0, -20.0]]), BOX, ONE_ROW, iterations=4)
    assert found.converged[0]
    assert found.coordinates[0] == pytest.approx(0, abs=1e-3)


def test_the_damping_relaxes_so_that_a_narrow_valley_is_crossed_quickly():
    curvature = np.array([[1e6, 1e6 - 1], [1e6 - 1, 1e6]])

    def valley(points, _):
        gradient = points @ curvature
        return (points * gradient).sum(axis=1) / 2, gradient, np.tile(curvature, (len(points), 1, 1))

    found = minimise(valley, np.array([[20.0, -20.0]]), BOX, ONE_ROW, iterations=12)
    assert found.converged[0]
    assert found.loss[0] < 1e-4


def test_a_start_far_from_the_leader_is_followed_while_it_can_win():
    def two_wells(points, _):
        is_right = points[:, 0] > 0
        loss, gradient, information = bowl(points - np.where(is_right[:, None], [10.0, 0], [-10.0, 0]), None)
        return loss - 3 * is_right, gradient, information

    found = pruned_multistart(two_wells, np.array([[[-10.0, 0.0]], [[15.0, 0.0]]]), BOX)
    assert found.coordinates[0] == pytest.approx([10, 0], abs=0.01)


@pytest.mark.parametrize("converged", [[True, False], [False, True]])
def test_of_two_equal_minima_the_converged_one_is_taken(converged):
    zeros = np.zeros((2, 1))
    assert _best(Descent(zeros, np.ones(2), zeros, zeros, np.array(converged)), 2).converged[0]


@pytest.mark.parametrize(
    ("converged", "curvature", "ok"), [(True, 1.0, True), (False, 1.0, False), (True, -1.0, False)]
)
def test_a_minimum_is_ok_only_if_it_converged_and_curves_upward(converged, curvature, ok):
    point = np.zeros((1, 2))
    found = Descent(point, np.zeros(1), point, np.diag([1.0, curvature])[None], np.array([converged]))
    likelihood = SimpleNamespace(model=SimpleNamespace(limits=BOX))
    assert Minimum.at(likelihood, found, fisher=True).ok[0] == ok


def test_only_a_limit_that_is_not_physical_is_a_runaway():
    changed = Reparametrisation(tuple, (Span(2, 10, high_is_physical=True),))
    coordinates = np.array([[2.0], [10.0], [2.5]])
    assert changed.ran_away(coordinates, np.array([[True], [True], [False]])).tolist() == [True, False, False]


def test_a_loss_below_the_floor_is_no_rise():
    assert bowl_valley(3).delta_chi2(np.array([-1.0, 0.1, 2.0])) == pytest.approx([0, 0.2, 4])


def test_a_walk_ends_at_coordinates_that_lie_on_its_level():
    def both(points):
        return points, np.tile(np.eye(2), (len(points), 1, 1))

    steps = np.array([[0.3, 0.0], [-2.0, 2.0]])
    distance, points, converged = walk(bowl_valley(2), both, steps, np.full(2, 4.0), np.full(2, np.inf))
    assert converged.all()
    assert points == pytest.approx(np.array([[2, 0], [-np.sqrt(2), np.sqrt(2)]]), abs=0.005)
    assert distance[:, None] * steps == pytest.approx(points, abs=0.005)


def test_a_walk_stops_near_its_bound():
    found = profile_interval(bowl_valley(), first, 1.0, bounds=(0.0, 0.1))
    assert (found.low[0], found.high[0]) == pytest.approx((0, 0.1), abs=0.005)


def test_a_second_valley_counts_from_the_best_ones_floor():
    found = profile_interval(bowl_valley(floor=-0.48), first, 1.0)
    assert (found.low[0], found.high[0]) == pytest.approx((-0.2, 0.2), rel=0.1)


@pytest.mark.parametrize("size", [2, 3])
def test_the_rays_of_a_region_point_evenly_in_all_directions(size):
    rays, _ = _directions(size)
    assert np.linalg.norm(rays, axis=1) == pytest.approx(1)
    assert rays.mean(axis=0) == pytest.approx(0, abs=0.01)
    assert rays.T @ rays / len(rays) == pytest.approx(np.eye(size) / size, abs=0.01)


def test_the_region_of_a_round_bowl_is_a_circle():
    space = SimpleNamespace(size=2, masses_at=lambda points: points)
    points, _ = MassProfile(space, bowl_valley()).surface(9.0)
    assert np.linalg.norm(points[:-1], axis=1) == pytest.approx(3, rel=0.005)


def test_a_gaussian_interval_is_symmetric():
    ends = Observables.gaussian(np.array([[10.0, 20.0]]), np.array([np.diag([1.0, 4.0])])).ends(4.0)
    assert ends[0] == pytest.approx(np.array([[8, 12], [16, 24]]))


@pytest.mark.parametrize(("added", "variance"), [(3.0, 7.0), (-2.0, 2.0), (-3.5, 4.0)])
def test_pairs_change_a_variance_unless_they_cancel_most_of_it(added, variance):
    """The second observable is missing, as an edge may be, and so has no variance."""
    edges = np.array([0.0, 1.0])
    influence = Influence("energy", edges, np.array([[[1.0], [0.0]]]))
    pairs = {"energy_pairs": Binned(edges, np.array([[added]]), np.array([[added]]))}
    assert with_correlated_entries(np.array([np.diag([4.0, 0.0])]), [influence], pairs)[0, 0, 0] == variance


def test_drawn_counts_have_the_covariance_of_whole_events():
    """Of 100 entries in each bin, 60 come in events that fill both."""
    edges = np.arange(3.0)
    mean = np.full((1, 2), 100.0)
    pairs = np.array([[0.0, 60.0], [60.0, 0.0]])
    expected = {"energy": Binned(edges, mean, mean), "energy_pairs": Binned(edges, pairs, pairs)}
    counts = draw(expected, 20_000, np.random.default_rng(1))["energy"].values
    assert counts.mean(axis=0) == pytest.approx(100, abs=0.3)
    assert np.cov(counts.T) == pytest.approx(100 * np.eye(2) + pairs, abs=4)


@pytest.mark.parametrize("value", [-30.0, 0.0, 40.0])
def test_the_upper_limit_is_where_cls_is_five_percent(value):
    def cls(signal):
        return stats.norm.cdf(value, signal, np.sqrt(400 + 3 * signal)) / stats.norm.cdf(value, 0, 20)

    found = significance._upper_limit(np.array(value), np.array(400.0), np.array(3.0))
    assert found == pytest.approx(optimize.brentq(lambda signal: cls(signal) - 0.05, 0, 1000))


def test_each_scanned_peak_is_one_entry():
    assert significance._peaks(np.arange(40.0, 151, 5)).sum(axis=1) == pytest.approx(1)


def test_the_global_significance_is_the_chance_of_as_high_a_maximum():
    """A process cos(t) x + sin(t) y has a path as long as its range of t."""
    x, y = np.random.default_rng(1).normal(size=(2, 100_000, 1))
    turn = np.linspace(0, 3, 30)
    chance = ((x * np.cos(turn) + y * np.sin(turn)).max(axis=1) > 2.5).mean()
    assert significance._global_significance(np.array(2.5), np.array(3.0)) == pytest.approx(
        stats.norm.isf(chance), abs=0.03
    )


def spectrum_between(low, high, entries=1e5):
    """A peak at 100 GeV. Its density is the same at E and 100²/E."""
    edges = np.arange(0, 3001.0)
    centres = edges[1:] - 0.5
    density = np.exp(-2 * (centres / 100 + 100 / centres))
    contents = entries * density / density.sum() * (low < centres) * (centres < high)
    return Binned(edges, contents[None], contents[None])


def test_a_truncation_is_found_with_the_entries_that_it_cut():
    whole = spectrum_between(0, 3000)
    assert find_truncation(whole, 100, 0) is None
    below = find_truncation(spectrum_between(60, 3000), 100, 0)
    above = find_truncation(spectrum_between(0, 200), 100, 0)
    assert (below.side, below.energy, below.seen) == ("below", 60.5, 0)
    assert below.expected == pytest.approx(whole.values[0, :60].sum(), rel=0.05)
    assert (above.side, above.energy, above.seen) == ("above", 199.5, 0)
    assert above.expected == pytest.approx(whole.values[0, 200:].sum(), rel=0.05)


def test_a_few_missing_entries_are_no_truncation():
    assert find_truncation(spectrum_between(60, 3000, entries=30), 100, 0) is None


@pytest.mark.parametrize(("mirrored", "is_found"), [(40, False), (400, True)])
def test_a_thin_tail_is_a_truncation_only_if_it_is_significantly_thin(mirrored, is_found):
    """The entries at 199.5 GeV demand a quarter as many at 50 GeV. A quarter of those are there."""
    contents = np.zeros((1, 200))
    contents[0, [50, 99, 199]] = [mirrored / 16, 1e5, mirrored]
    found = find_truncation(Binned(np.arange(201.0), contents, contents), 100, 0)
    assert (found is not None and found.side == "below") == is_found
