"""The batched likelihood against differences, and pruning the starts against following them all."""

import numpy as np
import pytest

from energypeak._inference.numerics.minimiser import multistart, pruned_multistart
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._registry import formula_named

PEAK, FALLING = formula_named("peak"), formula_named("exp_sqrt")


def differences(function, points):
    steps = 1e-6 * np.abs(points[0]) * np.eye(points.shape[1])
    return np.array([(function(points + step) - function(points - step)) / (2 * step.sum()) for step in steps])


def test_shared_and_fixed_arguments_in_two_channels_have_the_right_derivatives():
    terms = (
        Term("low", PEAK, "n", ("peak", "w")),
        Term("high", PEAK, 900.0, (400.0, "w")),
        Term("background", FALLING, "b", (0.2,)),
    )
    channels = (Channel(np.linspace(80, 650, 58), terms), Channel(np.geomspace(50, 900, 8), terms[::2]))
    model = Model(tuple(Parameter(name, 0, 1e4, name in ("peak", "w")) for name in ("n", "peak", "w", "b")), channels)
    random = np.random.default_rng(1)
    points, rows = random.normal(1, 0.02, (3, 4)) * [2000, 5, 1.5, 500], np.arange(3)
    expected, jacobian = model.expected(points)
    np.testing.assert_allclose(expected.sum(axis=1), 2 * (points[:, 0] + points[:, 3]) + 900)
    np.testing.assert_allclose(jacobian, differences(lambda at: model.expected(at)[0], points), rtol=1e-5, atol=1e-7)

    counts = np.split(random.poisson(expected / 3), [57], axis=1)
    data = [Binned(channel.edges, 3.0 * part, 9.0 * part) for channel, part in zip(channels, counts, strict=True)]
    likelihood = Likelihood(model, data, [Constraint({"b": 1.0}, 450.0, 20.0)])
    _, gradient, information = likelihood(points, rows)
    np.testing.assert_allclose(gradient.T, differences(lambda at: likelihood(at, rows)[0], points), rtol=1e-4)
    fisher = np.einsum("prb,qrb,rb->rpq", jacobian, jacobian, 1 / (3 * expected)) + np.diag([0, 0, 0, 20.0**-2])
    np.testing.assert_allclose(information, fisher, rtol=1e-9)


def test_pruning_finds_the_deeper_well_with_fewer_evaluations():
    """Two wells near ±1. The start that begins higher, and has farther to go, ends lower in half of the rows."""
    tilts, evaluated = np.linspace(-1, 1, 20), []

    def wells(points, rows):
        evaluated.append(len(rows))
        x = points[:, 0]
        residuals, slopes = np.array([10 * (x**2 - 1), x - tilts[rows]]), np.array([20 * x, np.ones_like(x)])
        gradient, information = (residuals * slopes).sum(axis=0), (slopes**2).sum(axis=0)
        return (residuals**2).sum(axis=0) / 2, gradient[:, None], information[:, None, None]

    starts, limits = np.tile(np.reshape([1.0, 1.5, -8.0], (3, 1, 1)), (1, 20, 1)), np.array([[-10.0], [10.0]])
    pruned, cost = pruned_multistart(wells, starts, limits), sum(evaluated)
    evaluated.clear()
    assert pruned.loss == pytest.approx(multistart(wells, starts, limits, scouting=0, keep=3).loss, abs=1e-4)
    assert pruned.converged.all()
    np.testing.assert_array_equal(np.sign(pruned.coordinates[:, 0]), np.sign(tilts))
    assert cost < sum(evaluated) - starts.size  # which evaluates each start twice
