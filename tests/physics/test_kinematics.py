import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from energypeak import Analysis
from energypeak._physics import kinematics
from energypeak._physics.solving import solve
from energypeak._results.mass_arithmetic import from_observables

spectra = st.tuples(st.floats(100, 5000), st.floats(0.1, 0.97), st.floats(0.02, 0.97)).map(
    lambda x: (x[0], x[0] * x[1], x[0] * x[1] * x[2])
)
CHAIN = Analysis.load("spectrum2").chain


@pytest.mark.parametrize(
    ("masses", "expected"), [((1000, 930, 100), (67.55, 459.62, 365.43)), ((1000, 500, 350), (375, 127.5, 618.47))]
)
def test_the_papers_spectra(masses, expected):
    assert kinematics.observables_of(*masses) == pytest.approx(expected, abs=0.005)


@given(spectra)
def test_masses_come_back_from_their_observables(masses):
    first, second, edge = kinematics.observables_of(*masses)
    heavy, middle, light_squared = kinematics.masses_of(first, second, edge)
    assert (heavy, middle, math.sqrt(light_squared)) == pytest.approx(masses, rel=1e-6)
    low, high = kinematics.edge_range(first, second)
    assert low < edge < high
    assert (low**2, high**2) == pytest.approx((4 * first * second, 2 * first * (first + math.hypot(first, 2 * second))))


@given(spectra, st.floats(0, 0.9), st.floats(0, 0.9))
def test_massive_particles_match_four_vectors_and_solve_back(masses, first_share, second_share):
    heavy, middle, light = masses
    visible = (first_share * (heavy - middle), second_share * (middle - light))
    # In B's frame the pair is heaviest when a and b fly apart.
    b, a = (
        (heavy**2 - middle**2 - visible[0] ** 2) / (2 * middle),
        (middle**2 - light**2 + visible[1] ** 2) / (2 * middle),
    )
    edge = math.sqrt((a + b) ** 2 - (math.sqrt(a**2 - visible[1] ** 2) - math.sqrt(b**2 - visible[0] ** 2)) ** 2)
    observables = kinematics.observables_of(*masses, visible)
    assert observables[2] == pytest.approx(edge, rel=1e-9)
    chain = Analysis.load("gluino", overrides={"chain.visible_masses": visible, "chain.known.neutralino": light}).chain
    for way in ("edge", "known"):
        solved = solve(way, np.array([observables]), np.zeros((1, 3, 3)), chain)
        assert solved.physical[0]
        assert solved.values[0] == pytest.approx(masses[: len(solved.particles)], rel=1e-4)
    massless = np.array([kinematics.observables_of(heavy, middle, 0.0, visible)])
    for way, expected in (("massless", [heavy, middle]), ("massless_edge", [heavy, middle]), ("signed", [0])):
        assert solve(way, massless, np.zeros((1, 3, 3)), chain).values[0] == pytest.approx(expected, abs=1e-4 * heavy)


def test_three_body_masses_both_ways(run):
    assert "455.00" in run("masses", "--masses", 1000, 300, "--analysis", "gluino-3body")[1]
    (solution,) = from_observables([(455, 8)], (700, 0), 0, Analysis.load("gluino-3body")).solutions
    assert [mass.value for mass in solution.masses.values()] == pytest.approx([1000, 300])
    assert solution.masses["gluino"].error == pytest.approx(8 * 1000 / 245, rel=1e-3)
    assert not from_observables([(455, 8)], (450, 0), 0, Analysis.load("gluino-3body")).solutions[0].physical


@given(st.floats(1, 3000), st.floats(-5, 5), st.floats(-3.1, 3.1), st.floats(0.05, 0.5))
def test_coordinates_round_trip(pt, eta, phi, fraction):
    given_as = np.array([[pt], [eta], [phi], [fraction * pt]])
    np.testing.assert_allclose(
        kinematics.to_collider(*kinematics.to_cartesian(*given_as)), given_as, rtol=1e-6, atol=1e-9
    )


@given(st.floats(-math.pi, math.tau), st.floats(-math.pi, math.tau))
def test_delta_phi_in_either_convention(one, other):
    assert kinematics.delta_phi(np.array(one), np.array(other)) == pytest.approx(
        abs(math.remainder(one - other, math.tau)), abs=1e-9
    )


def solutions(peaks, edge, **options):
    table = from_observables(peaks, edge, options.get("correlation", 0.0), Analysis.load("spectrum2"))
    return {(s.way, s.swapped): s for s in table.solutions}


def values(solution):
    return [mass.value for mass in solution.masses.values()]


def test_the_five_ways_and_the_swap_for_spectrum_one():
    first, second, edge = kinematics.observables_of(1000, 930, 100)
    found = solutions([(first, 7), (second, 12)], (edge, 0))
    assert values(found["edge", False]) == pytest.approx([1000, 930, 100])
    assert values(found["edge", True]) == pytest.approx([6804, 6328, 6260], abs=1)
    assert values(found["massless", False]) == pytest.approx([first + math.hypot(first, 2 * second), 2 * second])
    assert found["massless", False].masses["sbottom"].error == pytest.approx(24)
    assert values(found["massless_edge", False])[0] == pytest.approx(math.hypot(edge, 2 * second))
    assert values(found["signed", False]) == pytest.approx([27], abs=0.5)
    assert found["edge", False].note == "not bounded above at 3σ"


def test_spectrum_twos_swap_is_unphysical_and_never_nan():
    found = solutions([(375, 5), (127.5, 3)], (618.466, 1))
    assert values(found["known", False]) == pytest.approx([1000, 500])
    swapped = found["edge", True]
    assert not swapped.physical
    assert values(swapped) == [None] * 3
    assert "edge between" in swapped.note


@pytest.mark.parametrize("way", ["edge", "massless", "massless_edge", "signed", "known"])
def test_propagated_errors_match_sampling(way):
    mean = np.array([375, 127.5, 618.47])
    covariance = np.array([[4, -1.2, 0], [-1.2, 1, 0], [0, 0, 1]])
    drawn = np.random.default_rng(1).multivariate_normal(mean, covariance, 20_000)
    sampled = solve(way, drawn, np.zeros((len(drawn), 3, 3)), CHAIN).values
    np.testing.assert_allclose(
        solve(way, mean[None], covariance[None], CHAIN).covariance[0], np.atleast_2d(np.cov(sampled.T)), rtol=0.06
    )


def test_masses_command_both_ways(run, tmp_path, strict_json):
    status, out, _ = run("masses", "--masses", 1000, 500, 350)
    assert (status, "127.50" in out, "618.47" in out) == (0, True, True)
    assert run("masses", "--peaks", "67.6+-0.5", "--analysis", "top", "--out", tmp_path)[0] == 0
    top = strict_json(tmp_path / "masses.json")["solutions"][0]["masses"]["top"]
    assert (top["value"] ** 2 - 80.37**2 + 4.8**2) / (2 * top["value"]) == pytest.approx(67.6)


@pytest.mark.parametrize(
    "words",
    [
        "--masses 500 1000 350",
        "--masses 1000 nan 1",
        "--masses 1",
        "--peaks -3 4",
        "--peaks 3",
        "--peaks 3 4 --correlation 2",
    ],
)
def test_masses_command_refuses_nonsense(run, words):
    status, _, error = run("masses", *words.split())
    assert (status, error.count("\n")) == (2, 1)


def test_a_peak_below_the_visible_mass_is_unphysical(run):
    assert "unphysical" in run("masses", "--peaks", 4.2, "--analysis", "top")[1]
    assert "67.59" in run("masses", "--masses", 172.5, "--analysis", "top")[1]
