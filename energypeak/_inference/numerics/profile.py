"""The profile walker finds how far a quantity can move from a minimum before the profile likelihood reaches a Δχ².

A stiff spring draws the quantity toward a target while all else is minimised. Wherever it comes to rest is a point of
the profile. So the quantity may be any function of the coordinates, and the box limits still hold.

A walk goes outward until it has one point inside the level and one outside, and then narrows that bracket. Distances
are counted in steps, each of about one standard deviation. Heights are √Δχ², which is close to linear in the distance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.matrices import inverse, sandwich, transposed
from energypeak._inference.numerics.minimiser import Descent, Objective, evaluate, minimise

# From the coordinates: the quantity (walk, component), and its derivatives (walk, component, coordinate).
Quantity: TypeAlias = Callable[[Array], tuple[Array, Array]]

_SPRING_WIDTH = 0.15  # in standard deviations
_LARGEST_STEP = 0.3  # in the quantity's own scale; a curvature that says more says little
_LEAST_GROWTH = 1.05
_MOST_GROWTH = 2.5
_NARROW = 0.12  # a bracket's relative width, in distance and in height, within which a straight line is accurate
_COLLAPSED = 0.025  # a bracket this narrow in distance, but not in height, holds a jump
_CLOSE = 0.005  # of the distance: an end that can lie no farther ahead than this has been found
_LOWER_VALLEY = 0.97  # of the level's height: a restart that gets below this has found another way outward
_MOST_PROBES = 60
_MOST_RESTARTS = 3
_INNER_ITERATIONS = 60
_INNER_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Valley:
    """A likelihood, and the points from which to walk in it. Each array but `limits` has one entry for each point."""

    objective: Objective
    limits: Array
    rows: Array  # of the data
    points: Array
    covariance: Array
    floor: Array  # the loss from which Δχ² is counted
    dispersion: Array  # the factor by which the loss overstates Δχ²

    def take(self, index: Array) -> "Valley":
        fields = ("rows", "points", "covariance", "floor", "dispersion")
        return replace(self, **{name: getattr(self, name)[index] for name in fields})

    def at_other_minima(self, minima: Descent, level: float) -> "Valley":
        """The valley of a single fit, around those of its other minima that lie within this Δχ²."""
        within = minima.coordinates[self.delta_chi2(minima.loss) < level]
        return replace(self.take(np.zeros(len(within), dtype=int)), points=within)

    def delta_chi2(self, loss: Array) -> Array:
        with np.errstate(invalid="ignore"):
            rise: Array = np.maximum(2 * (loss - self.floor) / self.dispersion, 0)
        return rise


@dataclass(frozen=True)
class Restarts:
    """Points (start, coordinate) from which every end is sought again, and which of their minima count."""

    starts: Array
    admissible: Callable[[Array], Array] = lambda points: np.ones(len(points), dtype=bool)


@dataclass(frozen=True)
class Interval:
    """The ends of an interval for each row. An open end is NaN."""

    low: Array
    high: Array
    converged: Array

    @classmethod
    def unknown(cls, rows: int) -> "Interval":
        return cls(np.full(rows, np.nan), np.full(rows, np.nan), np.ones(rows, dtype=bool))

    def put(self, rows: Array, part: "Interval") -> None:
        self.low[rows] = part.low
        self.high[rows] = part.high
        self.converged[rows] = part.converged

    def extend(self, rows: Array, part: "Interval") -> None:
        """Span further parts of the intervals of these rows, which may repeat."""
        with np.errstate(invalid="ignore"):
            np.minimum.at(self.low, rows, part.low)
            np.maximum.at(self.high, rows, part.high)
        np.logical_and.at(self.converged, rows, part.converged)


def profile_interval(
    valley: Valley,
    quantity: Quantity,
    level: Array | float,
    *,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    restarts: Restarts | None = None,
) -> Interval:
    """The interval of a quantity of one component, such as a logarithm, in which Δχ² stays below `level`."""
    count = len(valley.rows)
    both = np.tile(np.arange(count), 2)
    signs = np.repeat([-1.0, 1.0], count)
    levels = np.broadcast_to(level, count)[both]
    ends, converged = profile_ends(valley.take(both), quantity, signs, levels, bounds=bounds, restarts=restarts)
    return Interval(ends[:count], ends[count:], converged[:count] & converged[count:])


def profile_ends(
    valley: Valley,
    quantity: Quantity,
    signs: Array,
    levels: Array,
    *,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    restarts: Restarts | None = None,
) -> tuple[Array, Array]:
    """For each point, the quantity's value where Δχ² reaches its level on one side; and whether that converged."""
    with np.errstate(all="ignore"):
        centre, slopes = quantity(valley.points)
        variance = sandwich(slopes, valley.covariance)[:, 0, 0] * valley.dispersion
    error = np.sqrt(np.clip(np.nan_to_num(variance, nan=np.inf), 1e-10, _LARGEST_STEP**2))
    room = np.where(signs > 0, bounds[1] - centre[:, 0], centre[:, 0] - bounds[0])
    steps = signs * error
    distance, _, converged = walk(valley, quantity, steps[:, None], levels, np.maximum(room, 0) / error, restarts)
    return centre[:, 0] + steps * distance, converged


def walk(
    valley: Valley, quantity: Quantity, steps: Array, levels: Array, farthest: Array, restarts: Restarts | None = None
) -> tuple[Array, Array, Array]:
    """Walk from each point in its own `steps` (walk, component), until Δχ² reaches its level or it is `farthest` out.

    Returns the distance of each end, the coordinates there, and whether the walk converged.
    """
    with np.errstate(all="ignore"):
        walks = _Walks(valley, quantity, steps, np.sqrt(levels), farthest)
        walks.finish()
        for _ in range(_MOST_RESTARTS):
            if restarts is None or not walks.restart(restarts):
                break
            walks.finish()
        distance, points = walks.ends()
    return distance, points, walks.done


@dataclass(frozen=True)
class _Probes:
    """One point of the profile for each walk."""

    distance: Array
    height: Array
    force: Array  # of the spring, in Δχ² a step; the profile is at least this steep there
    points: Array

    def take(self, index: Array) -> "_Probes":
        return _Probes(*(array[index] for array in vars(self).values()))

    def put(self, index: Array, other: "_Probes") -> None:
        for array, new in zip(vars(self).values(), vars(other).values(), strict=True):
            array[index] = new


class _Walks:
    """The state of many walks. Each has a farthest point inside its level and, once it is bracketed, one outside."""

    def __init__(self, valley: Valley, quantity: Quantity, steps: Array, goal: Array, farthest: Array) -> None:
        count = len(goal)
        self._valley = valley
        self._quantity = quantity
        self._goal = goal
        self._farthest = farthest
        self._length = np.linalg.norm(steps, axis=1)
        self._direction = steps / self._length[:, None]
        self._centre, slopes = quantity(valley.points)

        height = np.sqrt(valley.delta_chi2(evaluate(valley.objective, valley.points, valley.rows)[0]))
        self._inside = _Probes(np.zeros(count), height, np.zeros(count), valley.points.copy())
        self._outside = _Probes(np.full(count, np.inf), np.full(count, np.inf), np.zeros(count), valley.points.copy())
        self._tangent = _first_tangent(valley, slopes, steps)
        self._wanted = np.minimum(np.sqrt(np.maximum(goal**2 - height**2, 0)), farthest)
        self._ahead = np.full(count, np.inf)  # how far beyond the inner point the end can lie at most
        self._jump = np.full(count, -np.inf)  # the distance at which the profile last seemed to jump
        self.done = self._wanted <= 0

    def finish(self) -> None:
        for attempt in range(_MOST_PROBES):
            active = np.flatnonzero(~self.done)
            if not len(active):
                break
            before = self._inside.take(active)
            found = self._probe(active, self._wanted[active], self._ahead[active], self._starts(active))
            self._record(active, found)
            bracketed = np.isfinite(self._outside.distance[active])
            self._go_on(active[~bracketed], before.take(~bracketed))
            # Bisecting now and then keeps a kink from holding one side of the bracket still.
            self._narrow(active[bracketed], bisect=attempt > 3 and attempt % 2 == 1)

    def restart(self, restarts: Restarts) -> bool:
        """Seek each end again from every start. A walk goes on from any point there that lies below its level."""
        distance = self.ends()[0]
        walks = np.flatnonzero((distance > 0) & (distance < self._farthest))
        if not len(walks):
            return False
        each = np.repeat(walks, len(restarts.starts))
        starts = np.tile(restarts.starts, (len(walks), 1))
        found = self._probe(each, distance[each], np.full(len(each), np.inf), starts)
        counts = restarts.admissible(found.points) & (found.distance > self._inside.distance[each] / _LEAST_GROWTH)
        heights = np.where(counts, found.height, np.inf).reshape(len(walks), -1)
        lower = heights.min(axis=1) < _LOWER_VALLEY * self._goal[walks]
        best = np.arange(len(walks)) * len(restarts.starts) + heights.argmin(axis=1)
        self._inside.put(walks[lower], found.take(best[lower]))
        self._reopen(walks[lower])
        return bool(lower.any())

    def ends(self) -> tuple[Array, Array]:
        """Where a straight line through the bracket reaches the level; without a bracket, the farthest point."""
        bracketed = np.isfinite(self._outside.distance)
        share = np.where(bracketed, self._share(np.arange(len(bracketed))), 0.0)
        width = np.where(bracketed, self._outside.distance - self._inside.distance, 0.0)
        points = self._inside.points + share[:, None] * (self._outside.points - self._inside.points)
        return self._inside.distance + share * width, points

    def _share(self, walks: Array) -> Array:
        """How far through its bracket each walk's level lies. A point far outside says little, so it is capped."""
        low = self._inside.height[walks]
        high = np.minimum(self._outside.height[walks], 3 * self._goal[walks])
        share: Array = np.clip((self._goal[walks] - low) / (high - low), 0, 1)
        return share

    def _starts(self, walks: Array) -> Array:
        """Coordinates near the wanted distance: between the bracket's ends, or else straight on from the inner one."""
        inside = self._inside.take(walks)
        outside = self._outside.take(walks)
        ahead = self._wanted[walks] - inside.distance
        between = (outside.points - inside.points) / (outside.distance - inside.distance)[:, None]
        usable = outside.height < 3 * self._goal[walks]
        tangent = np.where(usable[:, None], between, self._tangent[walks])
        starts: Array = inside.points + ahead[:, None] * np.nan_to_num(tangent, posinf=0, neginf=0)
        return starts

    def _offsets(self, points: Array, walks: Array) -> tuple[Array, Array]:
        """The quantity's displacement from each walk's origin, in steps, and its derivatives."""
        values, slopes = self._quantity(points)
        length = self._length[walks, None]
        return (values - self._centre[walks]) / length, slopes / length[:, :, None]

    def _probe(self, walks: Array, wanted: Array, ahead: Array, starts: Array) -> _Probes:
        """The point of the profile near each wanted distance. The spring stiffens as the end draws near."""
        valley = self._valley.take(walks)
        goal = self._goal[walks]
        width = _SPRING_WIDTH * np.minimum(wanted, 2 * ahead) / goal
        stiffness = valley.dispersion / width**2
        # The target lies beyond the wanted distance, by as much as a parabolic profile would hold the spring back.
        lag = (width * goal) ** 2 / wanted
        target = (wanted + lag)[:, None] * self._direction[walks]

        def with_spring(points: Array, probes: Array) -> tuple[Array, Array, Array]:
            loss, gradient, information = valley.objective(points, valley.rows[probes])
            offsets, slopes = self._offsets(points, walks[probes])
            stretch = offsets - target[probes]
            spring = stiffness[probes]
            loss = loss + spring * (stretch**2).sum(axis=1) / 2
            gradient = gradient + spring[:, None] * np.einsum("rk,rkp->rp", stretch, slopes)
            information = information + spring[:, None, None] * (transposed(slopes) @ slopes)
            return loss, gradient, information

        probes = np.arange(len(walks))
        rest = minimise(
            with_spring, starts, valley.limits, probes, iterations=_INNER_ITERATIONS, tolerance=_INNER_TOLERANCE
        )
        offsets = self._offsets(rest.coordinates, walks)[0]
        spring_loss = stiffness * ((offsets - target) ** 2).sum(axis=1) / 2
        height = np.sqrt(valley.delta_chi2(rest.loss - spring_loss))
        distance = (offsets * self._direction[walks]).sum(axis=1)
        force = 2 * (wanted + lag - distance) / width**2
        failed = ~np.isfinite(height + distance)
        return _Probes(
            np.where(failed, wanted, distance),
            np.where(failed, np.inf, height),
            force,
            np.where(failed[:, None], valley.points, rest.coordinates),
        )

    def _record(self, walks: Array, found: _Probes) -> None:
        """Each probe replaces the end of its bracket that lies on its own side of the level."""
        before = self._inside.take(walks)
        distance = np.clip(found.distance, before.distance, self._outside.distance[walks])
        found = replace(found, distance=distance)
        is_inside = found.height < self._goal[walks]
        advanced = is_inside & (distance > before.distance * (1 + _COLLAPSED / 10))
        secant = (found.points - before.points) / (distance - before.distance)[:, None]
        self._tangent[walks[advanced]] = secant[advanced]
        self._inside.put(walks[is_inside], found.take(is_inside))
        self._outside.put(walks[~is_inside], found.take(~is_inside))

    def _go_on(self, walks: Array, before: _Probes) -> None:
        """Aim a little beyond where the last two points say that the level lies."""
        here = self._inside.take(walks)
        asked = self._wanted[walks]
        slope = (here.height - before.height) / (here.distance - before.distance)
        expected = np.where(slope > 0, here.distance + (self._goal[walks] - here.height) / slope, np.inf)
        wanted = np.clip(1.02 * expected, _LEAST_GROWTH * asked, _MOST_GROWTH * asked)

        # A quantity that lags behind the spring is on a steep slope, or at a boundary. The force bounds what is left.
        lags = here.distance < (before.distance + asked) / 2
        left = (self._goal[walks] ** 2 - here.height**2) / here.force
        ahead = np.where(lags, np.minimum(left, asked - here.distance), np.inf)
        self._ahead[walks] = ahead
        self._wanted[walks] = np.minimum(np.where(lags, here.distance + 1.1 * ahead, wanted), self._farthest[walks])
        is_stuck = lags & (left < _CLOSE * here.distance + 1e-9)
        self.done[walks] = is_stuck | (here.distance >= self._farthest[walks] * (1 - _CLOSE))

    def _narrow(self, walks: Array, *, bisect: bool) -> None:
        inside = self._inside.take(walks)
        outside = self._outside.take(walks)
        width = outside.distance - inside.distance
        self._ahead[walks] = width
        share = 0.5 if bisect else np.clip(self._share(walks), 0.1, 0.9)
        self._wanted[walks] = inside.distance + share * width

        is_smooth = outside.height - inside.height < _NARROW * self._goal[walks]
        found = is_smooth & (width < _NARROW * outside.distance)
        jumps = ~is_smooth & (width <= _COLLAPSED * outside.distance)
        # The outer point may lie in a higher valley. A jump that is met again, straight from inside, is real.
        is_real = jumps & (inside.distance <= self._jump[walks] * (1 + _COLLAPSED))
        self.done[walks] = found | is_real
        doubtful = walks[jumps & ~is_real]
        self._jump[doubtful] = self._inside.distance[doubtful]
        self._reopen(doubtful)

    def _reopen(self, walks: Array) -> None:
        """Forget the outer point, and take a short step from the inner one."""
        self._outside.distance[walks] = np.inf
        self._outside.height[walks] = np.inf
        self._ahead[walks] = np.inf
        self._tangent[walks] = 0.0
        wanted = np.maximum(self._inside.distance[walks] * (1 + _COLLAPSED), 1e-6)
        self._wanted[walks] = np.minimum(wanted, self._farthest[walks])
        self.done[walks] = False


def _first_tangent(valley: Valley, slopes: Array, steps: Array) -> Array:
    """How the coordinates follow one step of the quantity, by the covariance. None crosses a tenth of its range."""
    precision = inverse(sandwich(slopes, valley.covariance))
    tangent = (valley.covariance @ transposed(slopes) @ precision @ steps[:, :, None])[:, :, 0]
    tangent = np.nan_to_num(tangent, posinf=0, neginf=0)
    excess = np.abs(tangent) / (0.1 * (valley.limits[1] - valley.limits[0]))
    shortened: Array = tangent / np.maximum(excess.max(axis=1, keepdims=True), 1)
    return shortened
