"""A mass space is what a fit of a whole chain knows about its decay: how its shape's parameters make masses.

The shape's rest-frame parameters are called its values here. They are the peaks, and then one more.

The fit itself moves other coordinates, in which the physical region is a box. The second of them is the splitting q,
which runs from 0, for infinite masses, to 1, for a massless last particle. Another is the logarithm of the edge,
which is known far better than the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from energypeak._arrays import Array, Numeric
from energypeak._inference.numerics.reparametrisation import Columns, Reparametrisation, Span
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint

SPLITTING = 1  # its place among the coordinates
SMALLEST_SPLITTING = 0.002
SPLITTING_SPAN = Span(SMALLEST_SPLITTING, 1.0, low_is_physical=True, high_is_physical=True)
LOG_EDGE_SPAN = Span(np.log(0.1), np.log(1e6))

Order = bool | None  # whether the first decay's peak is the higher; None for either


class MassSpace(ABC):
    """`xp` is NumPy or zfit's NumPy. Energies and masses are in GeV."""

    size: int  # of the values, the coordinates, the observables and the masses alike
    orders: tuple[Order, ...]
    log_edge: int  # its place among the coordinates

    @abstractmethod
    def shape(self, polarisation: float, bends: int) -> LabSpectrum: ...

    @abstractmethod
    def reparametrisation(self, order: Order = None) -> Reparametrisation:
        """From the coordinates to the values."""

    @abstractmethod
    def coordinates(self, *values: Numeric) -> Columns:
        """The inverse of the reparametrisation."""

    @abstractmethod
    def masses(self, xp: Any, *values: Numeric) -> Columns: ...

    @abstractmethod
    def last_value(self, xp: Any, *peaks_and_splitting: Numeric) -> Numeric: ...

    @abstractmethod
    def observables(self, *values: Numeric, xp: Any = np) -> Columns:
        """The peaks, then the edge."""

    @abstractmethod
    def values(self, *observables: Numeric, xp: Any = np) -> Columns:
        """The inverse of `observables`."""

    @abstractmethod
    def edge_constraint(self, log_edge: Array, error: Array) -> Constraint: ...

    @abstractmethod
    def lightness(self, particle: int, unit: float, *values: Numeric) -> Numeric:
        """A function of one mass that falls from 1, for no mass, to 0, for an infinite one.

        The likelihood is close to a parabola in it, at both ends too, so profiles are walked in it.
        """

    @abstractmethod
    def mass_at_lightness(self, unit: float, lightness: Array) -> Array: ...

    @abstractmethod
    def starts(self, signal: Binned, edge: Array, order: Order) -> Iterator[Columns]:
        """Coordinates to start from. `edge` is NaN where there is none."""

    def values_at_splitting(self, xp: Any, *peaks_and_splitting: Numeric) -> Columns:
        return [*peaks_and_splitting[:-1], self.last_value(xp, *peaks_and_splitting)]

    def nearest_splitting(self, values: Array) -> float:
        """The physical splitting that comes nearest to these values. With massive visible particles it is not q."""
        *peaks, last = values
        reachable = np.clip(last, self.last_value(np, *peaks, 0.0), self.last_value(np, *peaks, 1.0))
        return float(brentq(lambda splitting: self.last_value(np, *peaks, splitting) - reachable, 0, 1, xtol=1e-14))

    def observables_at(self, *coordinates: Numeric) -> Columns:
        return self.observables(*self.reparametrisation().values(*coordinates))

    def masses_at(self, points: Array) -> Array:
        """(row, particle), at rows of coordinates."""
        values = self.reparametrisation().values(*points[:, : self.size].T)
        return np.column_stack(self.masses(np, *values))
