"""A minimiser of many small fits at once, by damped Fisher scoring inside box limits.

This is the method of Levenberg and Marquardt, with the Fisher information as its curvature. Coordinates are arrays
(row, coordinate), and limits are (2, coordinate), the lower ones first. A loss of 0.5 is one standard deviation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.matrices import diagonal, eigen, solve, transposed

# From the coordinates, and the row of data that each belongs to: the loss, its gradient and the Fisher information.
Objective: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]

_TOLERANCE = 1e-5  # on the loss
_CACHE_ROWS = 256  # are evaluated together; more would spill out of the processor's cache
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
_STALLING_DAMPING = 1e6
_SMALLEST_EIGENVALUE = 1e-11
# A start may yet gain this many times what its next step promises, and this much loss besides.
_HOPE_FACTOR = 3.0
_HOPE_MARGIN = 0.2


@dataclass(frozen=True)
class Descent:
    """The point that the minimiser has reached from each of its starts."""

    coordinates: Array
    loss: Array
    gradient: Array
    information: Array
    converged: Array

    def take(self, index: Array) -> "Descent":
        return Descent(*(field[index] for field in vars(self).values()))


def evaluate(objective: Objective, coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
    """The objective, with an infinite loss wherever the model cannot be computed."""
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, max(len(rows), 1), _CACHE_ROWS):
            block = slice(first, first + _CACHE_ROWS)
            parts.append(objective(coordinates[block], rows[block]))
        loss, gradient, information = map(np.concatenate, zip(*parts, strict=True))
        failed = ~np.isfinite(loss + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
    loss[failed] = np.inf
    gradient[failed] = 0.0
    information[failed] = 0.0
    return loss, gradient, information


def held_at_limit(coordinates: Array, gradient: Array, limits: Array) -> Array:
    """Which coordinates rest at a limit that the loss presses them against."""
    at_lower = (coordinates <= limits[0]) & (gradient >= 0)
    at_upper = (coordinates >= limits[1]) & (gradient <= 0)
    held: Array = at_lower | at_upper
    return held


def minimise(
    objective: Objective,
    start: Array,
    limits: Array,
    rows: Array,
    *,
    fixed: tuple[int, ...] = (),
    iterations: int = 400,
    tolerance: float = _TOLERANCE,
    rivals: int = 1,
) -> Descent:
    """Descend from each start to the nearest minimum. The `fixed` coordinates stay as they are.

    With `rivals`, `start` holds that many starts for all rows in turn, and those that cannot win are given up.
    """
    free = ~np.isin(np.arange(start.shape[1]), fixed)
    point = np.where(free, np.clip(start, *limits), start)
    loss, gradient, information = evaluate(objective, point, rows)
    # The arrays of this state change in place.
    state = Descent(point, loss, gradient, information, converged=np.zeros(len(point), dtype=bool))
    damping = np.full(len(point), _FIRST_DAMPING)
    active = np.flatnonzero(np.isfinite(loss))
    for _ in range(iterations):
        held = held_at_limit(point[active], gradient[active], limits) | ~free
        matrix, scale = _regularised(information[active], held, limits, damping[active, None])
        step = -solve(matrix, gradient[active] * scale) * scale
        gain = -0.5 * (gradient[active] * step).sum(axis=1)

        # A small gain means convergence only if it is not the damping that makes it small.
        done = gain * np.maximum(1, damping[active] / _FIRST_DAMPING) < tolerance
        stalled = damping[active] > _STALLING_DAMPING
        nearly_done = gain * damping[active] < 1e3 * tolerance
        state.converged[active] = done | (stalled & nearly_done)
        going = ~(done | stalled)
        if rivals > 1:
            going &= ~_cannot_win(state, active, gain, rivals)
        active = active[going]
        if not len(active):
            break
        trial = np.where(free, np.clip(point[active] + step[going], *limits), point[active])
        factor = _try_step(objective, state, active, trial, rows[active])
        damping[active] = np.maximum(damping[active] * factor, _LEAST_DAMPING)
    return state


def _try_step(objective: Objective, state: Descent, active: Array, trial: Array, rows: Array) -> Array:
    """Move to the trial points that lower the loss, and return the factor by which each damping changes."""
    step = trial - state.coordinates[active]
    bending = np.einsum("rpq,rq->rp", state.information[active], step)
    predicted = -(step * (state.gradient[active] + 0.5 * bending)).sum(axis=1)
    loss, gradient, information = evaluate(objective, trial, rows)
    actual = state.loss[active] - loss
    better = actual > 0

    moved = active[better]
    state.coordinates[moved] = trial[better]
    state.loss[moved] = loss[better]
    state.gradient[moved] = gradient[better]
    state.information[moved] = information[better]

    # The damping relaxes smoothly as the quadratic model proves right (H. B. Nielsen's rule).
    with np.errstate(over="ignore"):
        agreement = np.clip(actual / np.maximum(predicted, 1e-300), 0, 1)
    return np.where(better, np.maximum(0.1, 1 - (2 * agreement - 1) ** 3), 4.0)


def _regularised(matrix: Array, held: Array, limits: Array, damping: Array | float) -> tuple[Array, Array]:
    """The matrix scaled to about a unit diagonal, with the held coordinates cut out; and that scale."""
    # This keeps steps finite in a coordinate that the data do not feel.
    least_curvature = 100 / (limits[1] - limits[0]) ** 2
    scale = ~held / np.sqrt(np.abs(diagonal(matrix)) + least_curvature)
    scaled = matrix * scale[:, :, None] * scale[:, None, :]
    index = np.arange(matrix.shape[1])
    scaled[:, index, index] += held + damping
    return scaled, scale


def _cannot_win(state: Descent, active: Array, gain: Array, rivals: int) -> Array:
    """Which active starts cannot catch their row's best, or lie within a standard deviation of it and so follow it."""
    rows = len(state.loss) // rivals
    leader = _lowest(state.loss, rivals)[active % rows]
    apart = state.coordinates[active] - state.coordinates[leader]
    bending = np.einsum("rpq,rq->rp", state.information[leader], apart)
    following = np.einsum("rp,rp->r", bending, apart) < 1
    hopeless = state.loss[active] - _HOPE_FACTOR * gain - _HOPE_MARGIN > state.loss[leader]
    beaten: Array = (leader != active) & (following | hopeless)
    return beaten


def _lowest(loss: Array, rivals: int) -> Array:
    """Where each row's lowest lies, among losses that run through all rows for one start after another."""
    by_start = loss.reshape(rivals, -1)
    rows = by_start.shape[1]
    index: Array = by_start.argmin(axis=0) * rows + np.arange(rows)
    return index


def multistart(objective: Objective, starts: Array, limits: Array, *, scouting: int, keep: int) -> Descent:
    """The best minimum of each row, from starts (start, row, coordinate).

    Every start takes `scouting` steps. Then the `keep` lowest of each row are followed to the end.
    """
    count, size, _ = starts.shape
    rows = np.arange(size)
    scouts = minimise(objective, starts.reshape(count * size, -1), limits, np.tile(rows, count), iterations=scouting)
    ranking = np.argsort(scouts.loss.reshape(count, size), axis=0, kind="stable")
    promising = ranking[:keep] * size + rows
    found = minimise(objective, scouts.coordinates[promising.ravel()], limits, np.tile(rows, len(promising)))
    return _best(found, len(promising))


def pruned_multistart(objective: Objective, starts: Array, limits: Array) -> Descent:
    """The best minimum of each row, from starts (start, row, coordinate) that are followed while they can win."""
    count, size, _ = starts.shape
    rows = np.tile(np.arange(size), count)
    found = minimise(objective, starts.reshape(count * size, -1), limits, rows, rivals=count)
    return _best(found, count)


def _best(found: Descent, rivals: int) -> Descent:
    """Of two equal minima, the one that converged is taken."""
    return found.take(_lowest(found.loss - 0.01 * found.converged, rivals))


def covariance_of(curvature: Array, held: Array, limits: Array) -> tuple[Array, Array]:
    """The covariance of the coordinates that are not held, and whether it is positive definite."""
    scaled, scale = _regularised(curvature, held, limits, _SMALLEST_EIGENVALUE)
    eigenvalues, vectors = eigen(scaled)
    inverse = (vectors / np.maximum(eigenvalues, _SMALLEST_EIGENVALUE)[:, None, :]) @ transposed(vectors)
    return inverse * scale[:, :, None] * scale[:, None, :], eigenvalues[:, 0] > 0


def observed_information(objective: Objective, found: Descent, limits: Array, rows: Array) -> Array:
    """The Hessian of the loss, from differences of its exact gradient."""
    size = found.coordinates.shape[1]
    nothing_held = np.zeros_like(found.coordinates, dtype=bool)
    steps = 1e-5 * _regularised(found.information, nothing_held, limits, 0.0)[1]
    shifted = found.coordinates[:, None, :] + steps[:, :, None] * np.eye(size)
    gradients = evaluate(objective, shifted.reshape(-1, size), np.repeat(rows, size))[1]
    hessian = (gradients.reshape(-1, size, size) - found.gradient[:, None, :]) / steps[:, :, None]
    symmetric: Array = (hessian + transposed(hessian)) / 2
    return symmetric
