"""The profile likelihood of a whole chain's masses: their intervals and limits, its curves, and its regions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from energypeak._arrays import Array, Numeric
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.line_profile import LineLikelihood
from energypeak._inference.models.mass_space import SMALLEST_SPLITTING, SPLITTING, MassSpace
from energypeak._inference.numerics.matrices import inverse, transposed
from energypeak._inference.numerics.minimiser import covariance_of, minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Interval, Restarts, Valley, profile_ends, walk
from energypeak._inference.numerics.reparametrisation import Columns, complex_step
from energypeak._thresholds import INFINITE_MASSES_CHI2, MASSLESS_CHI2

_LONGEST_SHIFT = 0.4  # of a start, in any of the mass space's coordinates, which are logarithms or near 1
_FAR = 15.0  # standard deviations, beyond which a boundary needs no fit to be excluded
_CURVE_LEVELS = np.linspace(0.15, 3.2, 21) ** 2
_RAYS = {2: 48, 3: 200}  # by the number of masses
_LONGEST_RAY = 4.0  # over the length that a parabolic likelihood would give


@dataclass(frozen=True)
class MassProfile:
    """The valley is in the coordinates of the mass space, with either order of the peaks allowed."""

    space: MassSpace
    valley: Valley
    restarts: Restarts | None = None

    @classmethod
    def of_minimum(
        cls, space: MassSpace, minimum: Minimum, dispersion: Array, restarts: Restarts | None
    ) -> "MassProfile":
        either_order = replace(minimum, reparametrisation=space.reparametrisation())
        return cls(space, either_order.valley(dispersion), restarts)

    @classmethod
    def of_observables(cls, space: MassSpace, values: Array, covariance: Array) -> "MassProfile":
        """For peaks and an edge whose logarithms are Gaussian."""
        relative = covariance / values[:, :, None] / values[:, None, :]
        precision = inverse(relative + 1e-9 * np.eye(space.size))

        def objective(coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
            predicted, slopes = complex_step(lambda *point: list(np.log(space.observables_at(*point))), coordinates)
            offset = predicted - np.log(values[rows])
            weighted = transposed(slopes) @ precision[rows]
            loss = np.einsum("rp,rpq,rq->r", offset, precision[rows], offset) / 2
            return loss, np.einsum("rpq,rq->rp", weighted, offset), weighted @ slopes

        limits = space.reparametrisation().limits(np.empty((2, space.size)))
        rows = np.arange(len(values))
        best = minimise(objective, _nearest_physical(space, values), limits, rows, tolerance=1e-9)
        spread = covariance_of(best.information, np.zeros(values.shape, dtype=bool), limits)[0]
        return cls(space, Valley(objective, limits, rows, best.coordinates, spread, best.loss, np.ones(len(rows))))

    @classmethod
    def through_lines(cls, space: MassSpace, likelihood: LineLikelihood, rows: Array) -> "MassProfile":
        """For calibrated peaks and an edge, with the lines' offsets and slopes profiled."""
        to_observables = replace(space.reparametrisation(), values=space.observables_at)
        return cls(space, likelihood.valley(rows, to_observables, _nearest_physical(space, likelihood.true[rows])))

    def take(self, rows: Array) -> "MassProfile":
        return replace(self, valley=self.valley.take(rows))

    def masses(self) -> Array:
        return self.space.masses_at(self.valley.points)

    def estimates(self, names: tuple[str, ...], level: float) -> Estimates:
        """The masses with their intervals at this Δχ². Where a value would mislead, only a limit is kept."""
        value = self.masses()
        low, high, converged = self.intervals(level)
        # Far out, a hopeless fit can lose the valley. No lower limit can exceed that of a heavier particle.
        low = np.where(np.isnan(low), low, np.fmin.accumulate(low, axis=1))
        # The error is the longer arm, so that a lopsided interval never shows a small one.
        error = np.maximum(high - value, np.nan_to_num(value - low))
        masses = Estimates(names, value, error, low, high, converged)
        masses.keep_lower_limits(self._infinite_chi2 < INFINITE_MASSES_CHI2)
        may_be_massless = self._massless_chi2 < MASSLESS_CHI2
        for array in (masses.value, masses.error, masses.low):
            array[may_be_massless, -1] = np.nan
        return masses

    def intervals(self, level: float) -> tuple[Array, Array, Array]:
        """The low and high ends (row, mass) at this Δχ², NaN where they are open; and whether their walks converged."""
        found = [self._interval(particle, level) for particle in range(self.space.size)]
        low = np.column_stack([interval.low for interval in found])
        high = np.column_stack([interval.high for interval in found])
        return low, high, np.column_stack([interval.converged for interval in found])

    def _interval(self, particle: int, level: float) -> Interval:
        count = len(self.valley.rows)
        rows = np.tile(np.arange(count), 2)
        upward = np.repeat([False, True], count)
        mass, converged = self._ends(particle, rows, upward, np.full(2 * count, level))
        return Interval(mass[:count], mass[count:], converged[:count] & converged[count:])

    def curve(self, particle: int) -> tuple[Array, Array]:
        """Masses and their Δχ², out to 10 or to a boundary, for the first row."""
        levels = np.tile(_CURVE_LEVELS, 2)
        upward = np.repeat([False, True], len(_CURVE_LEVELS))
        masses = replace(self, restarts=None)._ends(particle, np.zeros(len(levels), dtype=int), upward, levels)[0]
        points = dict(zip(masses, levels, strict=True)) | {self.masses()[0, particle]: 0.0}
        if np.isnan(masses[~upward]).any():
            points[0.0] = self._massless_chi2[0]
        if np.isnan(masses[upward]).any():
            at_boundary = np.where(np.arange(self.space.size) == SPLITTING, SMALLEST_SPLITTING, self._best)
            points[self.space.masses_at(at_boundary[None])[0, particle]] = self._infinite_chi2[0]
        mass, chi2 = np.array(list(points.items())).T
        usable = np.isfinite(mass + chi2)
        mass, first = np.unique(mass[usable].round(3), return_index=True)
        return mass, chi2[usable][first]

    def _ends(self, particle: int, rows: Array, upward: Array, levels: Array) -> tuple[Array, Array]:
        """The mass at which each walk reaches its level. It is NaN where a boundary of the space lies within that."""
        space = self.space
        unit = float(np.exp(np.median(self.valley.points[:, space.log_edge]))) if len(rows) else 1.0

        def of_coordinates(*coordinates: Numeric) -> Columns:
            return [space.lightness(particle, unit, *space.reparametrisation().values(*coordinates))]

        def lightness(points: Array) -> tuple[Array, Array]:
            value, slopes = complex_step(of_coordinates, points[:, : space.size])
            return value, np.pad(slopes, ((0, 0), (0, 0), (0, points.shape[1] - space.size)))

        lower_boundary = self._massless_chi2[rows] if particle == space.size - 1 else np.inf
        closed = np.where(upward, self._infinite_chi2[rows], lower_boundary) >= levels
        signs = np.where(upward, -1.0, 1.0)
        mass = np.full(len(rows), np.nan)
        converged = np.ones(len(rows), dtype=bool)
        valley = self.valley.take(rows[closed])
        ends, converged[closed] = profile_ends(
            valley, lightness, signs[closed], levels[closed], bounds=(1e-6, 1.0), restarts=self.restarts
        )
        mass[closed] = space.mass_at_lightness(unit, ends)
        return mass, converged

    @cached_property
    def _infinite_chi2(self) -> Array:
        return self._chi2_at_splitting(SMALLEST_SPLITTING)

    @cached_property
    def _massless_chi2(self) -> Array:
        return self._chi2_at_splitting(1.0)

    def _chi2_at_splitting(self, splitting: float) -> Array:
        """The profile's Δχ² there. It is infinite where it is plainly huge."""
        distance = splitting - self.valley.points[:, SPLITTING]
        variance = self.valley.covariance[:, SPLITTING, SPLITTING]
        near = np.flatnonzero(distance**2 < _FAR**2 * variance * self.valley.dispersion)
        valley = self.valley.take(near)
        # The other coordinates start where their correlation with the splitting takes them, but not too far away.
        shift = valley.covariance[:, SPLITTING] * (distance[near] / variance[near])[:, None]
        largest = np.abs(np.delete(shift, SPLITTING, axis=1)[:, : self.space.size]).max(axis=1, keepdims=True)
        start = valley.points + shift * _LONGEST_SHIFT / np.maximum(largest, _LONGEST_SHIFT)
        start[:, SPLITTING] = splitting
        there = minimise(valley.objective, start, valley.limits, valley.rows, fixed=(SPLITTING,), tolerance=1e-3)
        chi2 = np.full(len(distance), np.inf)
        chi2[near] = valley.delta_chi2(there.loss)
        return chi2

    @property
    def _best(self) -> Array:
        """The first row's coordinates in the mass space."""
        return self.valley.points[0, : self.space.size]

    def surface(self, level: float) -> tuple[Array, Array]:
        """The border of the first row's region Δχ² < level, as masses (point, particle) and triangles of points.

        Its shadow on the plane of two masses is their profile-likelihood region.
        """
        size = self.space.size
        variances, axes = np.linalg.eigh(self.valley.covariance[0, :size, :size] * self.valley.dispersion[0])
        errors = np.sqrt(np.clip(variances, 1e-12, 1))
        whitening = np.pad(axes.T / errors[:, None], ((0, 0), (0, self.valley.points.shape[1] - size)))

        def whitened(points: Array) -> tuple[Array, Array]:
            return points @ whitening.T, np.broadcast_to(whitening, (len(points), *whitening.shape))

        directions, triangles = _directions(size)
        rays = (directions * errors) @ axes.T
        room = np.where(rays > 0, self.valley.limits[1, :size], self.valley.limits[0, :size]) - self._best
        to_boundary = (np.abs(room) / np.maximum(np.abs(rays), 1e-30)).min(axis=1)
        farthest = np.minimum(to_boundary, _LONGEST_RAY * np.sqrt(level))
        valley = self.valley.take(np.zeros(len(rays), dtype=int))
        points = walk(valley, whitened, directions, np.full(len(rays), level), farthest)[1][:, :size]
        if size == 2:  # the triangles of a plane fan out from its centre
            points = np.vstack([points, self._best])
        return self.space.masses_at(points), triangles


def _nearest_physical(space: MassSpace, observables: Array) -> Array:
    """Coordinates that have these peaks, and the physical edge that is nearest to this one."""
    with np.errstate(all="ignore"):
        *peaks, last = space.values(*observables.T)
        least = space.last_value(np, *peaks, SMALLEST_SPLITTING)
        most = space.last_value(np, *peaks, 1.0)
        return np.column_stack(space.coordinates(*peaks, np.clip(last, least, most)))


def _directions(size: int) -> tuple[Array, Array]:
    """Unit vectors that are spread evenly, and triangles that join them."""
    count = _RAYS[size]
    index = np.arange(count)
    if size == 2:
        turn = 2 * np.pi * index / count
        triangles = np.column_stack([index, np.roll(index, 1), np.full(count, count)])
        return np.column_stack([np.cos(turn), np.sin(turn)]), triangles
    # A Fibonacci lattice on the sphere.
    height = (2 * index + 1) / count - 1
    turn = np.pi * (3 - np.sqrt(5)) * index
    radius = np.sqrt(1 - height**2)
    sphere = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
    return sphere, ConvexHull(sphere).simplices
