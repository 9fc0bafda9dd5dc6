"""The masses of C → A a b. The chart is (log edge, q), where the edge is m_C − m_A and q is that over m_C."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.models.mass_space import LOG_ENERGY, SMALLEST_SPLITTING, MassAxis, MassSpace, Order
from energypeak._inference.numerics.reparametrisation import Chart, Columns
from energypeak._physics.dalitz import MatrixElement
from energypeak._physics.kinematics import three_body_masses
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint
from energypeak.zfit_models._shapes.three_body import three_body_shape


def _from_chart(log_edge: Numeric, q: Numeric) -> Columns:
    edge = np.exp(log_edge)
    return edge * (1 - q / 2), edge


@dataclass(frozen=True)
class ThreeBodySpace(MassSpace):
    matrix_element: MatrixElement
    size = 2
    orders = (None,)

    def shape(self, polarisation: float, freedom: int) -> LabSpectrum:
        return three_body_shape(polarisation, bends=freedom, matrix_element=self.matrix_element)

    def chart(self, order: Order = None) -> Chart:
        return Chart(_from_chart, (LOG_ENERGY, (SMALLEST_SPLITTING, 1.0)))

    def coordinates(self, *values: Numeric) -> Columns:
        end_point, edge = values
        return np.log(edge), 2 * (1 - end_point / edge)

    def masses(self, xp: Any, *values: Numeric) -> Columns:
        heavy, light = three_body_masses(*values)
        return heavy, xp.maximum(light, 0.0)

    def last_value(self, xp: Any, *peaks_and_splitting: Numeric) -> Numeric:
        end_point, splitting = peaks_and_splitting
        return end_point / (1 - splitting / 2)

    def observables(self, *values: Numeric, xp: Any = np) -> Columns:
        return values

    def values(self, *observables: Numeric, xp: Any = np) -> Columns:
        return observables

    def edge_constraint(self, log_edge: Array, error: Array) -> Constraint:
        return Constraint({"edge": 1.0}, log_edge, error)

    def axis(self, particle: int, typical: Array) -> MassAxis:
        unit = float(np.exp(typical[0]))  # which makes v about q
        if particle == 0:
            return MassAxis(
                Chart(
                    lambda v, log_q: _from_chart(log_q + np.log(unit / v), np.exp(log_q)),
                    ((SMALLEST_SPLITTING, 100.0), (np.log(SMALLEST_SPLITTING / 100), 0.0)),
                ),
                lambda log_edge, q: (unit * q / np.exp(log_edge), np.log(q)),
                lambda v: unit / v,
            )
        return MassAxis(
            Chart(
                lambda v, log_edge: _from_chart(log_edge, 1 / (1 + unit * (1 / v - 1) / np.exp(log_edge))),
                ((SMALLEST_SPLITTING, 1.0), LOG_ENERGY),
            ),
            lambda log_edge, q: (1 / (1 + np.exp(log_edge) * (1 / q - 1) / unit), log_edge),
            lambda v: unit * (1 / v - 1),
        )

    def starts(self, signal: Binned, edge: Array, order: Order) -> Iterator[Columns]:
        median = signal.quantiles(np.array([0.5]))[:, 0]
        for q in (0.2, 0.55, 0.9):
            yield np.log(np.where(np.isfinite(edge), edge, 1.4 * median / (1 - q / 2))), q
