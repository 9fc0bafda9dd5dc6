"""The mass space of a cascade, C → B b → A a b. The formulae are those of `_physics.kinematics`.

The coordinates are log(E_b / E_a), the splitting and the logarithm of the edge, for massless b and a. With massive
ones they describe the chain that is left when those masses are taken out of its gaps, so that the physical region
stays the same box.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.models.mass_space import LOG_EDGE_SPAN, SPLITTING_SPAN, MassSpace, Order
from energypeak._inference.numerics.reparametrisation import Columns, Reparametrisation, Span
from energypeak._physics import kinematics
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint
from energypeak.zfit_models._shapes.cascade import PARAMETERS, cascade_shape

PEAK_RATIO = 0  # its logarithm's place among the coordinates
_WIDEST = np.log(100.0)
_PEAK_RATIO_SPANS = {
    True: Span(0.0, _WIDEST, low_is_physical=True),
    False: Span(-_WIDEST, 0.0, high_is_physical=True),
    None: Span(-_WIDEST, _WIDEST),
}
_STARTING_PEAK_RATIOS = (1.3, 2.5, 6.0)
_STARTING_SPLITTINGS = (0.3, 0.8)
_EDGE_ROUNDS = 4


def _massless_values(log_peak_ratio: Numeric, splitting: Numeric, log_edge: Numeric) -> Columns:
    peak_ratio = np.exp(log_peak_ratio)
    ratio = kinematics.ratio_at_splitting(peak_ratio, 1.0, splitting)
    second = np.exp(log_edge) / kinematics.edge_of(peak_ratio, 1.0, ratio)
    return peak_ratio * second, second, ratio


@dataclass(frozen=True)
class CascadeSpace(MassSpace):
    """Its values are E_b, E_a, and e to the rapidity of B in C's frame."""

    visible: tuple[float, ...]  # the masses of b and a
    size = 3
    orders = (True, False)
    log_edge = 2

    def shape(self, polarisation: float, bends: int) -> LabSpectrum:
        return cascade_shape(self.visible, polarisation, bends=bends)

    def reparametrisation(self, order: Order = None) -> Reparametrisation:
        return Reparametrisation(self._values_at, (_PEAK_RATIO_SPANS[order], SPLITTING_SPAN, LOG_EDGE_SPAN))

    def _values_at(self, log_peak_ratio: Numeric, splitting: Numeric, log_edge: Numeric) -> Columns:
        first, second, ratio = _massless_values(log_peak_ratio, splitting, log_edge)
        if not any(self.visible):
            return first, second, ratio
        heavy, middle, light_squared = kinematics.masses_at_ratio(first, second, ratio)
        heavy = heavy + sum(self.visible)
        middle = middle + self.visible[1]
        return kinematics.peaks_and_ratio(heavy, middle, light_squared, self.visible)

    def coordinates(self, *values: Numeric) -> Columns:
        first, second, ratio = values
        if any(self.visible):
            heavy, middle, light_squared = kinematics.masses_at_ratio(first, second, ratio, self.visible)
            heavy = heavy - sum(self.visible)
            middle = middle - self.visible[1]
            first, second, ratio = kinematics.peaks_and_ratio(heavy, middle, light_squared)
        edge = kinematics.edge_of(first, second, ratio)
        return np.log(first / second), kinematics.splitting_of(first, second, ratio), np.log(edge)

    def masses(self, xp: Any, *values: Numeric) -> Columns:
        first, second, ratio = values
        heavy, middle, light_squared = kinematics.masses_at_ratio(first, second, ratio, self.visible, xp)
        return heavy, middle, xp.sqrt(xp.maximum(light_squared, 0.0))

    def last_value(self, xp: Any, *peaks_and_splitting: Numeric) -> Numeric:
        first, second, splitting = peaks_and_splitting
        return kinematics.ratio_at_splitting(first, second, splitting, self.visible, xp)

    def observables(self, *values: Numeric, xp: Any = np) -> Columns:
        first, second, ratio = values
        return first, second, kinematics.edge_of(first, second, ratio, self.visible, xp)

    def values(self, *observables: Numeric, xp: Any = np) -> Columns:
        first, second, edge = observables
        return first, second, kinematics.ratio_of(first, second, edge, self.visible, xp)

    def _log_edge(self, xp: Any, *values: Numeric) -> Numeric:
        return xp.log(self.observables(*values, xp=xp)[-1])

    def edge_constraint(self, log_edge: Array, error: Array) -> Constraint:
        if any(self.visible):
            return Constraint(dict.fromkeys(PARAMETERS, 0.0), log_edge, error, self._log_edge)
        # The edge is 2 √(r E_a E_b), so its logarithm is linear in the model's coordinates.
        return Constraint(dict.fromkeys(PARAMETERS, 0.5), log_edge - np.log(2), error)

    def lightness(self, particle: int, unit: float, *values: Numeric) -> Numeric:
        """It is a function of the squared mass, in which the last particle's is smooth at zero."""
        first, second, ratio = values
        heavy, middle, light_squared = kinematics.masses_at_ratio(first, second, ratio, self.visible)
        squared = (heavy**2, middle**2, light_squared)[particle]
        return unit / np.sqrt(squared + unit**2)

    def mass_at_lightness(self, unit: float, lightness: Array) -> Array:
        mass: Array = unit * np.sqrt(np.maximum(lightness**-2 - 1, 0))
        return mass

    def starts(self, signal: Binned, edge: Array, order: Order) -> Iterator[Columns]:
        # Each decay gives half the entries, so the upper quartile is near the higher peak.
        upper_quartile = signal.quantiles(np.array([0.72]))[:, 0]
        higher_peak = np.maximum(0.8 * upper_quartile - np.mean(self.visible), 1.0)
        for peak_ratio in _STARTING_PEAK_RATIOS:
            log_peak_ratio = np.log(peak_ratio) * (1 if order else -1)
            for splitting in _STARTING_SPLITTINGS:
                peaks_at_unit_edge = _massless_values(log_peak_ratio, splitting, 0.0)[:2]
                guess = higher_peak / max(peaks_at_unit_edge)
                log_edge = np.log(np.where(np.isfinite(edge), edge, guess))
                # With massive visible particles, that coordinate is not yet the true edge's logarithm.
                for _ in range(_EDGE_ROUNDS if any(self.visible) else 0):
                    values = self._values_at(log_peak_ratio, splitting, log_edge)
                    log_edge = log_edge + np.nan_to_num(np.log(edge) - self._log_edge(np, *values))
                yield log_peak_ratio, splitting, log_edge
