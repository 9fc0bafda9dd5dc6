"""Every shape, defined once. `xp` is NumPy, or zfit's NumPy for the PDFs.

Densities are not normalised. Each comes with its exact derivatives for the batched fits, taken with
respect to the logarithm of the parameters that its `Shape` lists as logarithmic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from energypeak._arrays import Array, Numeric

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True, eq=False)
class Acceptance:
    """The chance that an event is selected, against the energy of the particle from each decay."""

    log_energy: Array  # evenly spaced
    first: Array
    second: Array

    def at(self, xp: Any, energy: Numeric) -> tuple[Numeric, Numeric]:
        """Linear interpolation, written out because zfit's NumPy has none."""
        grid = self.log_energy
        position = xp.clip((xp.log(energy) - grid[0]) / (grid[1] - grid[0]), 0.0, len(grid) - 1.000001)
        below = xp.floor(position)
        index, share = xp.asarray(below, dtype=xp.int64), position - below
        first, second = (xp.take(c, index) + share * xp.take(np.diff(c), index) for c in (self.first, self.second))
        return first, second


def _boost(x: Numeric) -> Numeric:
    """γ − 1 for the least boost that takes an energy to x times itself."""
    return (x + 1 / x) / 2 - 1


def peak(xp: Any, energy: Numeric, position: Numeric, w: Numeric) -> Numeric:
    return xp.exp(-w * _boost(energy / position))


def log_gaussian(xp: Any, energy: Numeric, position: Numeric, sigma: Numeric) -> Numeric:
    return xp.exp(-0.5 * (xp.log(energy / position) / sigma) ** 2)


def falling_tail(xp: Any, energy: Numeric, t: Numeric) -> Numeric:
    return xp.exp(-t * energy)


def rising_tail(xp: Any, energy: Numeric, t: Numeric) -> Numeric:
    return xp.exp(-t / energy)


def exp_sqrt(xp: Any, energy: Numeric, b: Numeric) -> Numeric:
    return xp.exp(-b * xp.sqrt(energy))


def boost_profile(xp: Any, x: Numeric, w: Numeric, n: Numeric) -> Numeric:
    """The cascade model's F(x); it tends to the paper's peak as n → 0."""
    return xp.exp(xp.log(1 + n * w * _boost(x)) * (-1 / n))


def _spread(xp: Any, energy: Numeric, second: Numeric, ratio: Numeric) -> tuple[Numeric, Numeric]:
    """E/E' at the nodes in log E' (a new first axis), and what their weighted sum is multiplied by."""
    rapidity = xp.log(ratio)
    nodes = _NODES.reshape(-1, *[1] * max(len(rapidity.shape), len(energy.shape)))
    safe = xp.where(xp.abs(rapidity) > 1e-9, rapidity, 1e-9)
    return energy * (xp.exp(-rapidity * nodes) / second), safe / xp.sinh(safe) / (2 * second)


def cascade_steps(
    xp: Any,
    energy: Numeric,
    first: Numeric,
    second: Numeric,
    ratio: Numeric,
    w: Numeric,
    n: Numeric,
    acceptance: Acceptance | None = None,
) -> tuple[Numeric, Numeric]:
    """The spectra of the two decays; before any cuts they have equal areas."""
    x, factor = _spread(xp, energy, second, ratio)
    kept = acceptance.at(xp, energy) if acceptance else (1.0, 1.0)
    return (
        kept[0] * boost_profile(xp, energy / first, w, n) / first,
        kept[1] * factor * xp.tensordot(_WEIGHTS, boost_profile(xp, x, w, n), 1),
    )


def cascade(xp: Any, energy: Numeric, *parameters: Numeric, acceptance: Acceptance | None = None) -> Numeric:
    first, second, ratio, w, n = parameters
    from_first, from_second = cascade_steps(xp, energy, first, second, ratio, w, n, acceptance)
    return from_first + from_second


Derivatives = tuple[Array, list[Array]]


def _peak_derivatives(energy: Array, position: Array, w: Array) -> Derivatives:
    f, x = peak(np, energy, position, w), energy / position
    by_w = f * w
    boost = _boost(x)
    return f, [by_w * (x - 1 - boost), -by_w * boost]


def _log_gaussian_derivatives(energy: Array, position: Array, sigma: Array) -> Derivatives:
    f, pull = log_gaussian(np, energy, position, sigma), np.log(energy / position) / sigma
    return f, [f * pull / sigma, f * pull**2]


def _falling_tail_derivatives(energy: Array, t: Array) -> Derivatives:
    f = falling_tail(np, energy, t)
    return f, [-f * energy]


def _rising_tail_derivatives(energy: Array, t: Array) -> Derivatives:
    f = rising_tail(np, energy, t)
    return f, [-f / energy]


def _exp_sqrt_derivatives(energy: Array, b: Array) -> Derivatives:
    f = exp_sqrt(np, energy, b)
    return f, [-f * np.sqrt(energy)]


def _profile_derivatives(x: Array, w: Array, n: Array) -> Array:
    """F, and its derivatives by −log x, log w and n, along a new first axis."""
    out = np.empty((4, *np.broadcast_shapes(x.shape, w.shape)))
    out[0] = f = boost_profile(np, x, w, n)
    boost = _boost(x)
    damped = f * w / (1 + n * w * boost)
    np.multiply(damped, x - 1 - boost, out=out[1])
    np.multiply(damped, -boost, out=out[2])
    out[3] = (out[2] - f * np.log(np.maximum(f, 1e-300))) / n
    return out


def _cascade_derivatives(energy: Array, *parameters: Array, acceptance: Acceptance | None) -> Derivatives:
    first, second, ratio, w, n = parameters
    kept = acceptance.at(np, energy) if acceptance else (1.0, 1.0)
    b = _profile_derivatives(energy / first, w, n) * (kept[0] / first)
    x, factor = _spread(np, energy, second, ratio)
    at_nodes = _profile_derivatives(x, w, n).reshape(4, len(_NODES), -1)
    factor = factor * kept[1]
    a = (_WEIGHTS @ at_nodes).reshape(b.shape) * factor
    rapidity = np.log(ratio)
    by_ratio = ((_WEIGHTS * _NODES) @ at_nodes[1]).reshape(b.shape[1:]) * factor
    by_ratio += a[0] * (1 / rapidity - 1 / np.tanh(rapidity))
    return b[0] + a[0], [b[1] - b[0], a[1] - a[0], by_ratio, b[2] + a[2], b[3] + a[3]]


def _curve_derivatives(x: Array, slope: Array, curvature: Array) -> Derivatives:
    f = np.exp(slope * x + curvature * x**2)
    return f, [f * x, f * x**2]


def _step_derivatives(x: Array, position: Array, sigma: Array, slope: Array, curvature: Array) -> Derivatives:
    """A smooth curve that ends in a Gaussian-smeared step, averaged exactly over a bin of unit width."""
    z = np.array([(position - x + 0.5) / sigma, (position - x - 0.5) / sigma])
    below, bell = ndtr(z), np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    area = z * below + bell
    step = np.maximum(sigma * (area[0] - area[1]), 0)
    curve, by_curve = _curve_derivatives(x, slope, curvature)
    by_step = [below[0] - below[1], sigma * (bell[0] - bell[1])]
    return curve * step, [curve * d for d in by_step] + [step * d for d in by_curve]


@dataclass(frozen=True, eq=False)
class Shape:
    """`pdf` names the zfit class, where there is one."""

    pdf: str | None
    parameters: tuple[str, ...]
    logarithmic: tuple[str, ...]
    derivatives: Callable[..., Derivatives]
    acceptance: Acceptance | None = None


PEAK = Shape("EnergyPeak", ("peak", "w"), ("peak", "w"), _peak_derivatives)
LOG_GAUSSIAN = Shape("LogGaussian", ("peak", "sigma"), ("peak", "sigma"), _log_gaussian_derivatives)
FALLING_TAIL = Shape("FallingTail", ("t",), (), _falling_tail_derivatives)
RISING_TAIL = Shape("RisingTail", ("t",), (), _rising_tail_derivatives)
EXP_SQRT = Shape("ExpSqrt", ("b",), (), _exp_sqrt_derivatives)
CURVE = Shape(None, ("slope", "curvature"), (), _curve_derivatives)
STEP = Shape(None, ("position", "sigma", "slope", "curvature"), ("sigma",), _step_derivatives)


def cascade_shape(acceptance: Acceptance | None) -> Shape:
    names = ("first_peak", "second_peak", "ratio", "w", "n")
    return Shape("Cascade", names, names[:4], partial(_cascade_derivatives, acceptance=acceptance), acceptance)


def _template_derivatives(energy: Array, *, edges: Array, contents: Array) -> Derivatives:
    return (contents / np.diff(edges))[np.searchsorted(edges, energy) - 1], []


def template_shape(edges: Array, contents: Array) -> Shape:
    return Shape(None, (), (), partial(_template_derivatives, edges=edges, contents=contents))
