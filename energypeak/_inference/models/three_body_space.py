"""The mass space of a three-body decay, C → A a b.

Its coordinates are the logarithm of the edge, which is m_C − m_A, and the splitting, which is the edge over m_C.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.models.mass_space import LOG_EDGE_SPAN, SPLITTING_SPAN, MassSpace, Order
from energypeak._inference.numerics.reparametrisation import Columns, Reparametrisation
from energypeak._physics.dalitz import MatrixElement
from energypeak._physics.kinematics import three_body_masses
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint
from energypeak.zfit_models._shapes.three_body import three_body_shape

_STARTING_SPLITTINGS = (0.2, 0.55, 0.9)
_END_POINT_OVER_MEDIAN = 1.4


def _end_point_over_edge(splitting: Numeric) -> Numeric:
    return 1 - splitting / 2


def _values_at(log_edge: Numeric, splitting: Numeric) -> Columns:
    edge = np.exp(log_edge)
    return edge * _end_point_over_edge(splitting), edge


@dataclass(frozen=True)
class ThreeBodySpace(MassSpace):
    """Its values are the end point of a visible particle's energy in C's frame, and the edge."""

    matrix_element: MatrixElement
    size = 2
    orders = (None,)
    log_edge = 0

    def shape(self, polarisation: float, bends: int) -> LabSpectrum:
        return three_body_shape(polarisation, bends=bends, matrix_element=self.matrix_element)

    def reparametrisation(self, order: Order = None) -> Reparametrisation:
        return Reparametrisation(_values_at, (LOG_EDGE_SPAN, SPLITTING_SPAN))

    def coordinates(self, *values: Numeric) -> Columns:
        end_point, edge = values
        return np.log(edge), 2 * (1 - end_point / edge)

    def masses(self, xp: Any, *values: Numeric) -> Columns:
        heavy, light = three_body_masses(*values)
        return heavy, xp.maximum(light, 0.0)

    def last_value(self, xp: Any, *peaks_and_splitting: Numeric) -> Numeric:
        end_point, splitting = peaks_and_splitting
        return end_point / _end_point_over_edge(splitting)

    def observables(self, *values: Numeric, xp: Any = np) -> Columns:
        return values

    def values(self, *observables: Numeric, xp: Any = np) -> Columns:
        return observables

    def edge_constraint(self, log_edge: Array, error: Array) -> Constraint:
        return Constraint({"edge": 1.0}, log_edge, error)

    def lightness(self, particle: int, unit: float, *values: Numeric) -> Numeric:
        return unit / (three_body_masses(*values)[particle] + unit)

    def mass_at_lightness(self, unit: float, lightness: Array) -> Array:
        return unit * (1 / lightness - 1)

    def starts(self, signal: Binned, edge: Array, order: Order) -> Iterator[Columns]:
        end_point = _END_POINT_OVER_MEDIAN * signal.quantiles(np.array([0.5]))[:, 0]
        for splitting in _STARTING_SPLITTINGS:
            guess = end_point / _end_point_over_edge(splitting)
            yield np.log(np.where(np.isfinite(edge), edge, guess)), splitting
