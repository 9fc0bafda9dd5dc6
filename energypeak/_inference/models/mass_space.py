"""What a fit of a whole chain needs to know about its decay: how its shape's parameters make masses.

In a fit's own chart the second coordinate is the splitting q, from 0 (infinite masses) to 1 (a massless last
particle), and another follows the edge, which is known far better than the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.numerics.reparametrisation import Chart, Columns
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint

SPLITTING = 1  # its place among a chart's coordinates
SMALLEST_SPLITTING = 0.002
LOG_ENERGY = (np.log(0.1), np.log(1e6))
Order = bool | None  # whether the first decay's peak is the higher; None for either


@dataclass(frozen=True)
class MassAxis:
    """A chart whose first coordinate v fixes one mass.

    v falls to 0 as the mass grows without bound, and the likelihood is close to a parabola in it.
    """

    chart: Chart
    coordinates: Callable[..., Columns]  # from a point of the fit's own chart
    mass: Callable[[Numeric], Numeric]


class MassSpace(ABC):
    """`values` are those of the shape's rest-frame parameters: the peaks, then one more."""

    size: int
    orders: tuple[Order, ...]

    @abstractmethod
    def shape(self, polarisation: float, freedom: int) -> LabSpectrum: ...

    @abstractmethod
    def chart(self, order: Order = None) -> Chart: ...

    @abstractmethod
    def coordinates(self, *values: Numeric) -> Columns:
        """The inverse of the chart."""

    @abstractmethod
    def masses(self, xp: Any, *values: Numeric) -> Columns: ...

    @abstractmethod
    def last_value(self, xp: Any, *peaks_and_splitting: Numeric) -> Numeric: ...

    @abstractmethod
    def observables(self, *values: Numeric, xp: Any = np) -> Columns:
        """The peaks, then the edge."""

    @abstractmethod
    def values(self, *observables: Numeric, xp: Any = np) -> Columns: ...

    @abstractmethod
    def edge_constraint(self, log_edge: Array, error: Array) -> Constraint: ...

    @abstractmethod
    def axis(self, particle: int, typical: Array) -> MassAxis:
        """`typical` is a point of the fit's own chart, which sets the scale of v."""

    @abstractmethod
    def starts(self, signal: Binned, edge: Array, order: Order) -> Iterator[Columns]:
        """Points of the chart. `edge` is NaN where there is none."""

    def masses_at(self, points: Array) -> Array:
        """(row, particle) at rows of the chart's coordinates."""
        return np.column_stack(self.masses(np, *self.chart().physics(*points[:, : self.size].T)))
