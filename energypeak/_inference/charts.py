"""Coordinates for the masses of a two-step chain.

A cascade's likelihood is written in log E_b, log E_a and log r. A chart replaces those three by others
in which the physical region is a box and the edge, which is known far better than the rest, is an axis.
q = 1 − m_A²/m_B² runs from 0 (infinite masses) to 1 (a massless A).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.minimiser import Objective
from energypeak._physics.kinematics import edge_of, masses_of

Triple = tuple[Numeric, Numeric, Numeric]
SMALLEST_Q = 0.002
_LOG_ENERGY = (np.log(0.1), np.log(1e6))
_STEP = 1e-30  # of a complex-step derivative, which is exact to rounding


def complex_step(function: Callable[..., Triple], points: Array) -> tuple[Array, Array]:
    """A function of three columns, and its Jacobian (row, output, input)."""
    shifted = np.array(function(*(points.T[:, None, :] + 1j * _STEP * np.eye(3)[:, :, None])))
    return shifted[:, 0].real.T, shifted.imag.transpose(2, 0, 1) / _STEP


@dataclass(frozen=True)
class Chart:
    """`physics` maps the chart's three coordinates to (E_b, E_a, r)."""

    physics: Callable[..., Triple]
    limits: tuple[tuple[float, float], ...]

    def to_model(self, coordinates: Array) -> tuple[Array, Array]:
        """All the model's coordinates, and their Jacobian. Those after the third pass through."""
        values, slopes = complex_step(self.physics, coordinates[:, :3])
        jacobian = np.tile(np.eye(coordinates.shape[1]), (len(coordinates), 1, 1))
        jacobian[:, :3, :3] = slopes / values[:, :, None]
        return np.hstack([np.log(values), coordinates[:, 3:]]), jacobian

    def objective(self, objective: Objective) -> Objective:
        def in_chart(coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
            inner, jacobian = self.to_model(coordinates)
            loss, gradient, information = objective(inner, rows)
            return (
                loss,
                np.einsum("rp,rpq->rq", gradient, jacobian),
                jacobian.transpose(0, 2, 1) @ information @ jacobian,
            )

        return in_chart

    def box(self, limits: Array) -> Array:
        return np.hstack([np.array(self.limits).T, limits[:, 3:]])


def mass_ratio(t: Numeric, q: Numeric) -> Numeric:
    """r, for t = E_b/E_a."""
    return np.exp(np.arcsinh(q * t / 2))


def _from_peak_ratio(log_t: Numeric, q: Numeric, log_edge: Numeric) -> Triple:
    t = np.exp(log_t)
    ratio = mass_ratio(t, q)
    second = np.exp(log_edge) / edge_of(t, 1.0, ratio)
    return t * second, second, ratio


def fit_chart(first_is_higher: bool | None) -> Chart:
    """(log E_b/E_a, q, log edge), for one order of the peaks or for either."""
    widest = np.log(100.0)
    order = {True: (0.0, widest), False: (-widest, 0.0), None: (-widest, widest)}[first_is_higher]
    return Chart(_from_peak_ratio, (order, (SMALLEST_Q, 1.0), _LOG_ENERGY))


def fit_coordinates(first: Array, second: Array, ratio: Array) -> Array:
    """The inverse of `fit_chart`."""
    return np.column_stack(
        [np.log(first / second), (ratio - 1 / ratio) * second / first, np.log(edge_of(first, second, ratio))]
    )


def masses_at(log_t: Numeric, q: Numeric, log_edge: Numeric) -> Triple:
    """m_C, m_B and m_A² at a point of `fit_chart`."""
    first, second, _ = _from_peak_ratio(log_t, q, log_edge)
    return masses_of(first, second, np.exp(log_edge))


def chain_masses(points: Array) -> Array:
    """m_C, m_B and m_A (row, particle) at rows of `fit_chart` coordinates."""
    heavy, middle, light_squared = masses_at(*points[:, :3].T)
    return np.column_stack([heavy, middle, np.sqrt(np.maximum(light_squared, 0))])


def _from_middle(middle: Numeric, q: Numeric, edge: Numeric) -> Triple:
    heavy = np.sqrt(middle**2 + edge**2 / q)
    return edge**2 / (2 * q * heavy), q * middle / 2, heavy / middle


@dataclass(frozen=True)
class MassChart:
    """A chart whose first coordinate v fixes one mass (0, 1, 2 for C, B, A).

    v falls to 0 as the mass grows without bound, and the likelihood is close to a parabola in it.
    """

    particle: int
    unit: float  # about 2 E_a, which makes v about q

    @property
    def chart(self) -> Chart:
        if self.particle == 2:
            return Chart(self._physics, ((SMALLEST_Q, 1.0), _LOG_ENERGY, _LOG_ENERGY))
        return Chart(self._physics, ((SMALLEST_Q, 100.0), (np.log(SMALLEST_Q / 100), 0.0), _LOG_ENERGY))

    def coordinates(self, log_t: Numeric, q: Numeric, log_edge: Numeric) -> Triple:
        """From a point of `fit_chart`."""
        masses = masses_at(log_t, q, log_edge)
        if self.particle == 2:
            half = self.unit / 2
            return self.unit / (half + np.sqrt(half**2 + masses[2])), np.log(q * masses[1] / 2), log_edge
        return self.unit / masses[self.particle], np.log(q), log_edge

    def mass(self, v: Numeric) -> Numeric:
        return self.unit / v * (np.sqrt(1 - v) if self.particle == 2 else 1.0)

    def _physics(self, v: Numeric, other: Numeric, log_edge: Numeric) -> Triple:
        edge, other = np.exp(log_edge), np.exp(other)
        if self.particle == 2:
            middle = other + np.sqrt(other**2 + (self.unit / v) ** 2 * (1 - v))
            return _from_middle(middle, 2 * other / middle, edge)
        square = self.mass(v) ** 2 - (edge**2 / other if self.particle == 0 else 0.0)
        return _from_middle(np.sqrt(np.where(square.real > 0, square, np.nan)), other, edge)
