"""Many small fits at once: damped Fisher scoring inside box limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from energypeak._arrays import Array

# (coordinates, which row of data each belongs to) → loss, gradient, Fisher information
Objective: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]

_TOLERANCE = 1e-5  # on the loss, of which 0.5 is one standard deviation
_CACHE_ROWS = 256  # evaluated together; more would spill out of the processor's cache
# In a race, a start may yet gain this many times what its next step promises, and this much besides.
_HOPE_FACTOR, _HOPE_MARGIN = 3.0, 0.2


@dataclass(frozen=True)
class Minimum:
    coordinates: Array
    loss: Array
    gradient: Array
    information: Array
    converged: Array

    def take(self, index: Array) -> "Minimum":
        return Minimum(*(field[index] for field in vars(self).values()))


def evaluate(objective: Objective, coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
    """The loss is infinite wherever the model cannot be computed."""
    with np.errstate(all="ignore"):
        starts = range(0, max(len(rows), 1), _CACHE_ROWS)
        parts = [objective(coordinates[at : at + _CACHE_ROWS], rows[at : at + _CACHE_ROWS]) for at in starts]
    loss, gradient, information = map(np.concatenate, zip(*parts, strict=True))
    failed = ~np.isfinite(loss + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
    loss[failed], gradient[failed], information[failed] = np.inf, 0.0, 0.0
    return loss, gradient, information


def held_at_limit(coordinates: Array, gradient: Array, limits: Array) -> Array:
    held: Array = ((coordinates <= limits[0]) & (gradient >= 0)) | ((coordinates >= limits[1]) & (gradient <= 0))
    return held


def _regularised(matrix: Array, held: Array, limits: Array, damping: Array | float) -> tuple[Array, Array]:
    """The matrix scaled to about a unit diagonal, with held coordinates cut out; and that scale."""
    diagonal = np.arange(matrix.shape[1])
    # The second term keeps steps finite in a coordinate that the data do not feel.
    scale = ~held / np.sqrt(np.abs(matrix[:, diagonal, diagonal]) + 100 / (limits[1] - limits[0]) ** 2)
    scaled = matrix * scale[:, :, None] * scale[:, None, :]
    scaled[:, diagonal, diagonal] += held + damping
    return scaled, scale


def _outrun(state: Minimum, active: Array, gain: Array, rivals: int) -> Array:
    """Which active starts cannot catch their row's best, or are within a standard deviation of it and so follow it."""
    leader = _lowest(state.loss, rivals)[active % (len(state.loss) // rivals)]
    apart = state.coordinates[active] - state.coordinates[leader]
    following = np.einsum("rp,rp->r", np.einsum("rpq,rq->rp", state.information[leader], apart), apart) < 1
    hopeless = state.loss[active] - _HOPE_FACTOR * gain - _HOPE_MARGIN > state.loss[leader]
    outrun: Array = (leader != active) & (following | hopeless)
    return outrun


def _lowest(loss: Array, rivals: int) -> Array:
    """Where each row's lowest lies, in losses that run through all rows for one start after another."""
    table = loss.reshape(rivals, -1)
    index: Array = table.argmin(axis=0) * table.shape[1] + np.arange(table.shape[1])
    return index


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
) -> Minimum:
    """With `rivals`, `start` holds that many starts for all rows in turn, and those that are outrun are given up."""
    free = ~np.isin(np.arange(start.shape[1]), fixed)
    z = np.where(free, np.clip(start, *limits), start)
    loss, gradient, information = evaluate(objective, z, rows)
    damping, converged = np.full(len(z), 1e-3), np.zeros(len(z), dtype=bool)
    state = Minimum(z, loss, gradient, information, converged)  # its arrays change in place
    active = np.flatnonzero(np.isfinite(loss))
    for _ in range(iterations):
        here, slope, curvature = z[active], gradient[active], information[active]
        held = held_at_limit(here, slope, limits) | ~free
        matrix, scale = _regularised(curvature, held, limits, damping[active, None])
        step = -np.linalg.solve(matrix, (slope * scale)[..., None])[..., 0] * scale
        # A small gain means convergence only if it is not the damping that makes it small.
        gain = -0.5 * (slope * step).sum(axis=1)
        done = gain * np.maximum(1, damping[active] * 1e3) < tolerance
        stalled = damping[active] > 1e6
        converged[active[done | (stalled & (gain * damping[active] < 1e3 * tolerance))]] = True
        going = ~(done | stalled)
        if rivals > 1:
            going &= ~_outrun(state, active, gain, rivals)
        active, here, slope, curvature, step = (part[going] for part in (active, here, slope, curvature, step))
        if not len(active):
            break
        trial = np.where(free, np.clip(here + step, *limits), here)
        step = trial - here
        predicted = -(step * (slope + 0.5 * np.einsum("rpq,rq->rp", curvature, step))).sum(axis=1)
        new_loss, new_gradient, new_information = evaluate(objective, trial, rows[active])
        actual = loss[active] - new_loss
        better = actual > 0
        # Nielsen's rule: relax the damping smoothly as the quadratic model proves right.
        agreement = np.clip(actual / np.maximum(predicted, 1e-300), 0, 1)
        damping[active] *= np.where(better, np.maximum(0.1, 1 - (2 * agreement - 1) ** 3), 4.0)
        np.maximum(damping, 1e-10, out=damping)
        moved = active[better]
        z[moved], loss[moved] = trial[better], new_loss[better]
        gradient[moved], information[moved] = new_gradient[better], new_information[better]
    return state


def search(objective: Objective, starts: Array, limits: Array, *, scouting: int, keep: int) -> Minimum:
    """The best minimum of each row from (start, row, coordinate): scout from all, then follow the best few."""
    count, size, _ = starts.shape
    rows = np.arange(size)
    scouts = minimise(objective, starts.reshape(count * size, -1), limits, np.tile(rows, count), iterations=scouting)
    promising = np.argsort(scouts.loss.reshape(count, size), axis=0, kind="stable")[:keep] * size + rows
    found = minimise(objective, scouts.coordinates[promising.ravel()], limits, np.tile(rows, len(promising)))
    return _best(found, len(promising))


def race(objective: Objective, starts: Array, limits: Array) -> Minimum:
    """The best minimum of each row from (start, row, coordinate): follow each start for as long as it can win."""
    count, size, _ = starts.shape
    rows = np.tile(np.arange(size), count)
    return _best(minimise(objective, starts.reshape(count * size, -1), limits, rows, rivals=count), count)


def _best(found: Minimum, rivals: int) -> Minimum:
    """Of two equal minima, the one that converged."""
    return found.take(_lowest(found.loss - 0.01 * found.converged, rivals))


def invert(matrix: Array, held: Array, limits: Array) -> tuple[Array, Array]:
    """The covariance of the coordinates that are not held, and whether it is positive definite."""
    scaled, scale = _regularised(matrix, held, limits, 1e-11)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    inverse = (vectors / np.maximum(eigenvalues, 1e-11)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return inverse * scale[:, :, None] * scale[:, None, :], eigenvalues[:, 0] > 0


def observed_information(objective: Objective, minimum: Minimum, limits: Array, rows: Array) -> Array:
    """The Hessian, from differences of the exact gradient."""
    size = minimum.coordinates.shape[1]
    _, scale = _regularised(minimum.information, np.zeros_like(minimum.coordinates, dtype=bool), limits, 0.0)
    steps = 1e-5 * scale
    shifted = minimum.coordinates[:, None, :] + steps[:, :, None] * np.eye(size)
    _, gradients, _ = evaluate(objective, shifted.reshape(-1, size), np.repeat(rows, size))
    hessian = (gradients.reshape(-1, size, size) - minimum.gradient[:, None, :]) / steps[:, :, None]
    symmetric: Array = (hessian + hessian.transpose(0, 2, 1)) / 2
    return symmetric
