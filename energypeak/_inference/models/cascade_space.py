"""The masses of C → B b → A a b.

The charts are written for massless b and a. With massive ones they describe the chain that is left when those
masses are taken out of its gaps, so that the physical region stays the same box.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.models.mass_space import LOG_ENERGY, SMALLEST_SPLITTING, MassAxis, MassSpace, Order
from energypeak._inference.numerics.reparametrisation import Chart, Columns
from energypeak._physics import kinematics
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint
from energypeak.zfit_models._shapes.cascade import PARAMETERS, cascade_shape

_WIDEST = np.log(100.0)  # in the ratio of the peaks
_PEAK_RATIOS, _SPLITTINGS = (1.3, 2.5, 6.0), (0.3, 0.8)


def _massless_values(log_t: Numeric, q: Numeric, log_edge: Numeric) -> Columns:
    """t is E_b / E_a."""
    t = np.exp(log_t)
    ratio = kinematics.ratio_at_splitting(t, 1.0, q)
    second = np.exp(log_edge) / kinematics.edge_of(t, 1.0, ratio)
    return t * second, second, ratio


@dataclass(frozen=True)
class CascadeSpace(MassSpace):
    visible: tuple[float, ...]
    size = 3
    orders = (True, False)

    @property
    def _offsets(self) -> tuple[float, float, float]:
        return sum(self.visible), self.visible[1], 0.0

    def _massive(self, *massless: Numeric) -> Columns:
        if not any(self.visible):
            return massless
        heavy, middle, light_squared = kinematics.masses_at_ratio(massless[0], massless[1], massless[2])
        return kinematics.peaks_and_ratio(
            heavy + self._offsets[0], middle + self._offsets[1], light_squared, self.visible
        )

    def _massless(self, first: Numeric, second: Numeric, ratio: Numeric) -> Columns:
        if not any(self.visible):
            return first, second, ratio
        heavy, middle, light_squared = kinematics.masses_at_ratio(first, second, ratio, self.visible)
        return kinematics.peaks_and_ratio(heavy - self._offsets[0], middle - self._offsets[1], light_squared)

    def _from_chart(self, log_t: Numeric, q: Numeric, log_edge: Numeric) -> Columns:
        return self._massive(*_massless_values(log_t, q, log_edge))

    def shape(self, polarisation: float, freedom: int) -> LabSpectrum:
        return cascade_shape(self.visible, polarisation, bends=freedom)

    def chart(self, order: Order = None) -> Chart:
        span = {True: (0.0, _WIDEST), False: (-_WIDEST, 0.0), None: (-_WIDEST, _WIDEST)}[order]
        return Chart(self._from_chart, (span, (SMALLEST_SPLITTING, 1.0), LOG_ENERGY))

    def coordinates(self, *values: Numeric) -> Columns:
        first, second, ratio = self._massless(*values)
        edge = kinematics.edge_of(first, second, ratio)
        return np.log(first / second), kinematics.splitting_of(first, second, ratio), np.log(edge)

    def masses(self, xp: Any, *values: Numeric) -> Columns:
        heavy, middle, light_squared = kinematics.masses_at_ratio(values[0], values[1], values[2], self.visible, xp)
        return heavy, middle, xp.sqrt(xp.maximum(light_squared, 0.0))

    def last_value(self, xp: Any, *peaks_and_splitting: Numeric) -> Numeric:
        first, second, splitting = peaks_and_splitting
        return kinematics.ratio_at_splitting(first, second, splitting, self.visible, xp)

    def _log_edge(self, xp: Any, first: Numeric, second: Numeric, ratio: Numeric) -> Numeric:
        return xp.log(kinematics.edge_of(first, second, ratio, self.visible, xp))

    def observables(self, *values: Numeric, xp: Any = np) -> Columns:
        first, second, ratio = values
        return first, second, kinematics.edge_of(first, second, ratio, self.visible, xp)

    def values(self, *observables: Numeric, xp: Any = np) -> Columns:
        first, second, edge = observables
        return first, second, kinematics.ratio_of(first, second, edge, self.visible, xp)

    def edge_constraint(self, log_edge: Array, error: Array) -> Constraint:
        if any(self.visible):
            return Constraint(dict.fromkeys(PARAMETERS, 0.0), log_edge, error, self._log_edge)
        return Constraint(dict.fromkeys(PARAMETERS, 0.5), log_edge - np.log(2), error)  # edge = 2 √(r E_a E_b)

    def axis(self, particle: int, typical: Array) -> MassAxis:
        unit = 2 * float(_massless_values(*typical[:3])[1])  # which makes v about q
        if particle == 2:
            limits = ((SMALLEST_SPLITTING, 1.0), LOG_ENERGY, LOG_ENERGY)
        else:
            limits = ((SMALLEST_SPLITTING, 100.0), (np.log(SMALLEST_SPLITTING / 100), 0.0), LOG_ENERGY)
        return MassAxis(
            Chart(partial(self._from_axis, particle, unit), limits),
            partial(_to_axis, particle, unit),
            lambda v: self._offsets[particle] + unit / v * (np.sqrt(1 - v) if particle == 2 else 1.0),
        )

    def _from_axis(self, particle: int, unit: float, v: Numeric, other: Numeric, log_edge: Numeric) -> Columns:
        edge, q = np.exp(log_edge), np.exp(other)
        if particle == 2:  # the other coordinate is then log E_a
            middle = q + np.sqrt(q**2 + (unit / v) ** 2 * (1 - v))
            q = 2 * q / middle
        else:
            square = (unit / v) ** 2 - (edge**2 / q if particle == 0 else 0.0)
            middle = np.sqrt(np.where(square.real > 0, square, np.nan))
        heavy = np.sqrt(middle**2 + edge**2 / q)
        return self._massive(edge**2 / (2 * q * heavy), q * middle / 2, heavy / middle)

    def starts(self, signal: Binned, edge: Array, order: Order) -> Iterator[Columns]:
        # Each decay gives half the entries, so the upper quartile is near the higher peak.
        higher = np.maximum(0.8 * signal.quantiles(np.array([0.72]))[:, 0] - np.mean(self.visible), 1.0)
        for peak_ratio in _PEAK_RATIOS:
            log_t = np.log(peak_ratio) * (1 if order else -1)
            for q in _SPLITTINGS:
                guess = higher / max(_massless_values(log_t, q, 0.0)[:2])
                log_edge = np.log(np.where(np.isfinite(edge), edge, guess))
                for _ in range(4 * any(self.visible)):  # the chart's edge is not yet the true one
                    miss = np.log(edge) - self._log_edge(np, *self._from_chart(log_t, q, log_edge))
                    log_edge = log_edge + np.nan_to_num(miss)
                yield log_t, q, log_edge


def _to_axis(particle: int, unit: float, log_t: Numeric, q: Numeric, log_edge: Numeric) -> Columns:
    first, second, ratio = _massless_values(log_t, q, log_edge)
    masses = kinematics.masses_at_ratio(first, second, ratio)
    if particle == 2:
        return unit / (unit / 2 + np.sqrt(unit**2 / 4 + masses[2])), np.log(second), log_edge
    return unit / masses[particle], np.log(q), log_edge
