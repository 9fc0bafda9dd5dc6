"""The likelihood of the true observables, given a fit's raw ones and a calibration's uncertain lines.

A calibrated value is a ratio: a raw distance over a slope. Its interval is therefore lopsided where the slope is
poorly known, and open where the slope may be zero (Fieller, J. R. Statist. Soc. B 16 (1954) 175). Here the lines'
offsets and slopes are nuisance parameters, so that the profile walker finds just that.
"""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.fits.observables import Observables
from energypeak._inference.numerics.matrices import diagonal, inverse, transposed
from energypeak._inference.numerics.minimiser import covariance_of, minimise
from energypeak._inference.numerics.profile import Interval, Valley, profile_interval
from energypeak._inference.numerics.reparametrisation import Reparametrisation
from energypeak._results.calibration import Calibration
from energypeak._thresholds import OPEN_END_FACTOR

_REACH = np.log(2 * OPEN_END_FACTOR)
_LARGEST_PULL = 20.0
_LEAST_ERROR = 3e-5  # relative; an edge may be given as exact


@dataclass(frozen=True)
class LineLikelihood:
    """Its coordinates are the logarithms of the true observables, and then the lines' standard normal nuisances.

    An observable that has no line is taken as it is. One that is missing is a placeholder of 1, tied to no other.
    """

    true: Array  # (row, observable), at the minimum
    pivot: Array
    slopes: Array  # (raw, true)
    changes: Array  # (raw, 1 + true, nuisance): of each line's offset and slopes, for a unit of each nuisance
    precision: Array  # (row, raw, raw)
    stretches: Array  # (row, raw, side), by which the raw profile's arms exceed those of that precision

    @classmethod
    def of(cls, lines: Calibration, raw: Observables, true: Array) -> "LineLikelihood":
        size = true.shape[1]
        columns = np.array([line.column for line in lines.lines.values()])
        cells = np.ix_(columns, columns)
        pivot = np.zeros(size)
        pivot[columns] = [line.pivot for line in lines.lines.values()]
        slopes = np.eye(size)
        slopes[cells] = lines._slopes()
        scatter = np.zeros((size, size))
        scatter[cells] = lines.scatter

        variances, axes = np.linalg.eigh(lines.covariance)
        felt = variances > 1e-14 * variances.max()
        causes = (axes[:, felt] * np.sqrt(variances[felt])).reshape(len(columns), 1 + len(columns), -1)
        changes = np.zeros((size, 1 + size, felt.sum()))
        changes[np.ix_(columns, np.append(0, 1 + columns))] = causes

        missing = np.isnan(true)
        true = np.where(missing, 1.0, true)
        floor = np.where(missing, 1.0, _LEAST_ERROR * true) ** 2
        covariance = np.nan_to_num(raw.covariance) + scatter + floor[:, :, None] * np.eye(size)
        # Only the raw fit's share of each variance is stretched.
        share = (diagonal(np.nan_to_num(raw.covariance)) / diagonal(covariance))[:, :, None]
        stretches = np.sqrt(np.maximum(1 + share * (raw.stretches**2 - 1), 1e-6))
        return cls(true, pivot, slopes, changes, inverse(covariance), stretches)

    def __call__(self, coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
        size = len(self.pivot)
        true = np.exp(coordinates[:, :size])
        nuisances = coordinates[:, size:]
        design = np.column_stack([np.ones(len(true)), true - self.pivot])
        by_nuisance = np.einsum("okn,rk->ron", self.changes, design)
        slopes = self.slopes + np.einsum("okn,rn->rok", self.changes[:, 1:], nuisances)
        # The raw observables that these lines predict, less those that were fitted.
        residual = (true - self.true[rows]) @ self.slopes.T + np.einsum("ron,rn->ro", by_nuisance, nuisances)
        stretch = np.where(residual > 0, self.stretches[rows, :, 1], self.stretches[rows, :, 0])
        residual = residual / stretch
        jacobian = np.concatenate([slopes * true[:, None, :], by_nuisance], axis=2) / stretch[:, :, None]

        weighted = transposed(jacobian) @ self.precision[rows]
        loss = np.einsum("ro,rop,rp->r", residual, self.precision[rows], residual) + (nuisances**2).sum(axis=1)
        gradient = np.einsum("rco,ro->rc", weighted, residual)
        gradient[:, size:] += nuisances
        information = weighted @ jacobian
        information[:, size:, size:] += np.eye(nuisances.shape[1])
        return loss / 2, gradient, information

    def valley(self, rows: Array, reparametrisation: Reparametrisation, start: Array) -> Valley:
        """Around the minima of these rows. `start` has their first coordinates, which stand for the observables."""
        count = self.changes.shape[2]
        highest = np.append(np.full(len(self.pivot), 30.0), np.full(count, _LARGEST_PULL))
        limits = reparametrisation.limits(np.array([-highest, highest]))
        objective = reparametrisation.objective(self)
        best = minimise(objective, np.pad(start, ((0, 0), (0, count))), limits, rows, tolerance=1e-9)
        covariance = covariance_of(best.information, np.zeros(best.coordinates.shape, dtype=bool), limits)[0]
        return Valley(objective, limits, rows, best.coordinates, covariance, best.loss, np.ones(len(rows)))


def true_interval(valley: Valley, column: int, level: float) -> Interval:
    """One observable's interval, in a valley of unchanged coordinates. An open end is left far away."""
    centre = valley.points[:, column]
    slopes = np.eye(valley.points.shape[1])[[column]]

    def log_value(points: Array) -> tuple[Array, Array]:
        return points[:, [column]], np.broadcast_to(slopes, (len(points), *slopes.shape))

    bounds = (centre.min(initial=np.inf) - _REACH, centre.max(initial=-np.inf) + _REACH)
    found = profile_interval(valley, log_value, level, bounds=bounds)
    return Interval(np.exp(found.low), np.exp(found.high), found.converged)
