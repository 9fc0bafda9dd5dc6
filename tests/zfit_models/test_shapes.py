"""The shapes in NumPy: against decays boosted one by one, and their derivatives against differences."""

import numpy as np
import pytest
from scipy import special, stats
from toy_events import decay_products

from energypeak._physics.kinematics import peaks_and_ratio
from energypeak.zfit_models._binned_shape import BinnedShape
from energypeak.zfit_models._kernels import Acceptance, MovingKernel, Response
from energypeak.zfit_models._lab_frame import LabSpectrum, two_body
from energypeak.zfit_models._registry import formula_named
from energypeak.zfit_models._shape import Formula
from energypeak.zfit_models._shapes.cascade import cascade_shape
from energypeak.zfit_models._shapes.free_boosts import free_boosts
from energypeak.zfit_models._shapes.three_body import three_body_shape

PEAK, W, N = formula_named("peak"), 4.7, 0.14
LOG_GRID, EDGES = np.linspace(3, 8, 101), np.geomspace(100, 900, 16)
CUTS = [
    Acceptance(LOG_GRID, special.expit([LOG_GRID - shift, 2 * LOG_GRID - 9 * shift / 4])) for shift in (4, 4.2, 3.9)
]
SMEARING = Response(
    np.exp(LOG_GRID), np.exp(LOG_GRID), stats.norm.pdf(LOG_GRID[1:], LOG_GRID[1:, None] - 0.1, 0.15)[None]
)
CASCADE = (375.0, 127.5, 2.0, W, N)
BENDS = (0.4, -0.7, 0.2, 0.9, -0.5)
MOVING = MovingKernel(
    CUTS[0], (350.0, 120.0, 2.1, 5.0, 0.1), CUTS[0], ((CUTS[1], {"first_peak": 16.0}), (CUTS[2], {"w": -5.0, "n": 3.0}))
)


@pytest.mark.parametrize(
    ("shape", "values", "kernel"),
    [
        (PEAK, (127.5, 3.0), None),
        (Formula(PEAK.density, PEAK.parameters, PEAK.logarithmic), (127.5, 3.0), SMEARING),
        (formula_named("log_gaussian"), (150.0, 0.6), None),
        (formula_named("falling_tail"), (0.01,), None),
        (formula_named("rising_tail"), (400.0,), None),
        (formula_named("exp_sqrt"), (0.175,), None),
        (formula_named("step"), (300.0, 80.0, -0.002, 1e-6), None),
        (two_body(PEAK, 91.0), (150.0, 3.0), None),
        (two_body(formula_named("log_gaussian"), 110.0, -0.7), (150.0, 0.5), None),
        (cascade_shape(), CASCADE, MOVING),
        (cascade_shape(), (170.0, 460.0, 1.07, W, 0.01), SMEARING),
        (cascade_shape((40.0, 120.0), 0.5, bends=3), (*CASCADE[:4], 0.3, -0.5, 0.2), CUTS[0]),
        (three_body_shape(0.3), (455.0, 700.0, W, N), None),
        (free_boosts(5), (200.0, W, *BENDS), SMEARING),
        (two_body(free_boosts(5), 91.0, 0.4), (150.0, W, *BENDS), None),
        (LabSpectrum(cascade_shape((40.0, 0.0)).rest_frame, free_boosts(5), 0.0), (*CASCADE[:4], *BENDS), CUTS[0]),
    ],
)
def test_derivatives_match_differences(shape, values, kernel):
    binned = BinnedShape(shape, kernel, EDGES)
    found = binned.derivatives(np.reshape(values, (-1, 1, 1)))

    def contents(point):
        return np.array(binned.contents(np, [np.array(value) for value in point]))

    np.testing.assert_allclose([part[0] for part, _ in found], contents(values), rtol=1e-10, atol=1e-14)
    for index, name in enumerate(shape.parameters):
        step = np.eye(len(values))[index] * values[index] * 1e-5
        numeric = (
            (contents(values + step) - contents(values - step))
            / 2e-5
            / (1 if name in shape.logarithmic else values[index])
        )
        tolerance = 6e-3 if getattr(shape, "polarisation", 0) else 1e-6  # its integrals are tabulated
        np.testing.assert_allclose(
            [slopes[index][0] for _, slopes in found], numeric, atol=tolerance * np.abs(numeric).max()
        )


def parents_rapidities(count, random):
    """F(y) is the mean of 1 / (2 sinh η) over the boosts η beyond y. So η has the density −F′(η) sinh η."""
    rapidity = np.linspace(0, 6, 6001)
    profile = (1 + N * W * (np.cosh(rapidity) - 1)) ** (-1 / N)
    below = np.cumsum(-np.gradient(profile) * np.sinh(rapidity))
    return np.interp(random.random(count) * below[-1], below, rapidity)


@pytest.mark.parametrize(
    ("masses", "visible", "polarisation"),
    [
        ((1000, 500, 350), (0, 0), 0),
        ((1000, 500, 350), (0, 0), -1),
        ((1000, 500, 350), (125, 91), 0),
        ((1000, 500, 350), (173, 140), 0.6),  # the sbottom is faster than what it emits
        ((1000, 300), None, 0),
    ],
)
def test_lab_spectra_match_boosted_decays(masses, visible, polarisation):
    random, count = np.random.default_rng(1), 150_000
    particles = decay_products(masses, parents_rapidities(count, random), random, visible, polarisation)
    if visible:
        shape, rest = cascade_shape(visible, polarisation), peaks_and_ratio(*masses[:2], masses[2] ** 2, visible)
    else:
        shape, rest = three_body_shape(), (455.0, 700.0)
    edges = np.geomspace(30, 1500, 401)
    contents = np.array(BinnedShape(shape, None, edges).contents(np, [np.array(float(v)) for v in (*rest, W, N)]))
    contents = np.broadcast_to(contents.reshape(-1, 20, 20).sum(axis=2), (2, 20))
    counts = np.array([np.histogram(particle.E, edges[::20])[0] for particle in particles])
    expected = contents * counts.sum() / contents.sum()  # one factor for both decays
    filled = expected > 5
    assert counts[~filled].sum() < 20
    assert stats.chi2.sf(((counts - expected)[filled] ** 2 / expected[filled]).sum(), filled.sum() - 1) > 1e-3


def test_f_stays_symmetric_and_falling_however_it_is_bent():
    boosts = free_boosts(6)
    random = np.random.default_rng(1)
    x = np.geomspace(1, 30, 400)
    for _ in range(50):
        values = (random.uniform(0.5, 30), *random.normal(0, 2, 6))
        profile = boosts.density(np, x, 1.0, *values)
        assert (np.diff(profile) <= 0).all()
        np.testing.assert_allclose(boosts.density(np, 1 / x, 1.0, *values), profile, rtol=1e-9, atol=1e-300)


def test_rows_of_free_boosts_do_not_mix_even_if_one_is_not_finite():
    shape = LabSpectrum(cascade_shape().rest_frame, free_boosts(5), 0.0)
    rows = np.array([(*CASCADE[:4], *BENDS), (np.nan,) * 9, (300.0, 150.0, 1.5, 2.0, *BENDS[::-1])])
    with np.errstate(invalid="ignore"):
        together = shape.derivatives(EDGES, *rows.T[:, :, None])
    for row in (0, 2):
        alone = shape.derivatives(EDGES, *rows[row, :, None, None])
        for (density, slopes), (own_density, own_slopes) in zip(together, alone, strict=True):
            np.testing.assert_allclose(np.array([density, *slopes])[:, row], np.array([own_density, *own_slopes])[:, 0])
