"""The profile likelihood of a whole chain's masses: intervals, curves and regions."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.mass_space import SMALLEST_SPLITTING, SPLITTING, MassSpace
from energypeak._inference.numerics.minimiser import Objective, held_at_limit, invert, minimise
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.numerics.reparametrisation import complex_step

_LOOSE = 1e-3  # the tolerance of inner fits
_LONGEST_STEP = 0.4  # in any of the chart's coordinates, which are logarithms or near 1
_FAR = 15.0  # standard deviations, beyond which a boundary needs no fit to be excluded
_RAYS = {2: 48, 3: 200}  # by the number of masses


@dataclass(frozen=True)
class MassLikelihood:
    """A likelihood in the coordinates of a chain's shape, and its minima in those of the space's chart."""

    space: MassSpace
    objective: Objective
    limits: Array
    best: Array
    loss: Array
    covariance: Array
    rows: Array

    @classmethod
    def of_fit(cls, fit: BestFit, rows: Array, chain: Chain) -> "MassLikelihood":
        best, excess = fit.minimum.take(rows), np.broadcast_to(fit.overdispersion, len(fit.ok))

        def objective(coordinates: Array, among: Array) -> tuple[Array, Array, Array]:
            (loss, gradient, information), by = fit.likelihood(coordinates, among), excess[among]
            return loss / by, gradient / by[:, None], information / by[:, None, None]

        loss, covariance = best.loss / excess[rows], fit.covariance[rows] * excess[rows, None, None]
        return cls(mass_space(chain), objective, fit.likelihood.model.limits, best.coordinates, loss, covariance, rows)

    @classmethod
    def of_observables(cls, values: Array, covariance: Array, chain: Chain) -> "MassLikelihood":
        """For peaks and an edge whose logarithms are Gaussian."""
        space = mass_space(chain)
        precision = np.linalg.inv(covariance / values[:, :, None] / values[:, None, :] + 1e-9 * np.eye(space.size))

        def objective(coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
            found, slopes = complex_step(lambda *point: list(np.log(space.observables(*np.exp(point)))), coordinates)
            offset, weighted = found - np.log(values[rows]), slopes.transpose(0, 2, 1) @ precision[rows]
            loss = np.einsum("rp,rpq,rq->r", offset, precision[rows], offset) / 2
            return loss, np.einsum("rpq,rq->rp", weighted, offset), weighted @ slopes

        chart, limits, rows = space.chart(), np.empty((2, space.size)), np.arange(len(values))
        with np.errstate(all="ignore"):
            own = space.values(*values.T)
            nearest = np.clip(own[-1], *(space.last_value(np, *own[:-1], q) for q in (SMALLEST_SPLITTING, 1.0)))
            start = np.column_stack(space.coordinates(*own[:-1], nearest))
        best = minimise(chart.objective(objective), start, chart.box(limits), rows, tolerance=1e-9)
        inverse = invert(best.information, np.zeros_like(start, dtype=bool), chart.box(limits))[0]
        return cls(space, objective, limits, best.coordinates, best.loss, inverse, rows)

    def masses(self) -> Array:
        return self.space.masses_at(self.best)

    def boundary_chi2(self, *, massless: bool) -> Array:
        """Δχ² of a massless A, or of infinite masses; infinite where it is plainly huge."""
        q = 1.0 if massless else SMALLEST_SPLITTING
        distance, variance = q - self.best[:, SPLITTING], self.covariance[:, SPLITTING, SPLITTING]
        near = np.flatnonzero(distance**2 < _FAR**2 * variance)
        shift = self.covariance[near, SPLITTING] * (distance / variance)[near, None]
        others = np.delete(shift, SPLITTING, axis=1)[:, : self.space.size]  # the chart's, and the width
        shift *= np.minimum(1, _LONGEST_STEP / np.maximum(np.abs(others).max(axis=1), 1e-12))[:, None]
        start = self.best[near] + shift
        start[:, SPLITTING] = q
        chart = self.space.chart()
        there = minimise(
            chart.objective(self.objective),
            start,
            chart.box(self.limits),
            self.rows[near],
            fixed=(SPLITTING,),
            tolerance=_LOOSE,
        )
        chi2 = np.full(len(self.rows), np.inf)
        chi2[near] = np.maximum(2 * (there.loss - self.loss[near]), 0)
        return chi2

    def intervals(self, level: float) -> tuple[Array, Array]:
        """The low and high ends (row, mass) at Δχ² = level; NaN where the likelihood never rises that far."""
        which, direction = np.tile(np.arange(len(self.rows)), 2), np.repeat([1.0, -1.0], len(self.rows))
        ends = []
        for particle in range(self.space.size):
            mass, _, reached = self._follow(particle, which, direction, np.full(len(which), level))
            ends.append(np.where(reached, mass, np.nan).reshape(2, -1))
        low, high = np.transpose(ends, (1, 2, 0))
        return low, high

    def curve(self, particle: int) -> tuple[Array, Array]:
        """Masses and their Δχ², out to 10, for the first row."""
        levels = np.tile(np.linspace(0.15, 3.2, 21) ** 2, 2)
        which, direction = np.zeros(len(levels), dtype=int), np.repeat([1.0, -1.0], len(levels) // 2)
        mass, chi2, _ = self._follow(particle, which, direction, levels)
        mass, chi2 = np.append(mass, self.masses()[0, particle]), np.append(chi2, 0.0)
        mass, first = np.unique(mass.round(3), return_index=True)
        usable = np.isfinite(mass + chi2[first])
        return mass[usable], chi2[first][usable]

    def _follow(self, particle: int, which: Array, direction: Array, level: Array) -> tuple[Array, Array, Array]:
        """Walk along the valley until Δχ² reaches `level`. Returns the mass, its Δχ², and whether it did."""
        size = self.space.size
        axis = self.space.axis(particle, np.median(self.best, axis=0) if len(self.best) else np.ones(size))
        objective, limits = axis.chart.objective(self.objective), axis.chart.box(self.limits)
        point = np.hstack([complex_step(axis.coordinates, self.best[:, :size])[0], self.best[:, size:]])[which]
        point[:, 0] = np.clip(point[:, 0], *limits[:, 0])
        inside, outside = point.copy(), np.full(len(point), np.nan)
        chi2, reached, active = np.zeros(len(point)), np.ones(len(point), dtype=bool), np.arange(len(point))
        end = np.where(direction > 0, limits[1, 0], limits[0, 0])
        for walked in range(40):
            here = minimise(
                objective,
                point[active],
                limits,
                self.rows[which[active]],
                fixed=(0,),
                tolerance=_LOOSE,
                iterations=40 * bool(walked),
            )
            sign, v = direction[active], here.coordinates[:, 0]
            chi2[active] = 2 * (here.loss - self.loss[which[active]])
            short = (level[active] - chi2[active]) / 2
            inside[active[short > 0]], outside[active[short <= 0]] = (here.coordinates[short > 0], v[short <= 0])
            held = held_at_limit(here.coordinates, here.gradient, limits)
            held[:, 0] = False
            column = invert(here.information, held, limits)[0][:, 0]
            slope, variance = sign * here.gradient[:, 0], column[:, 0]
            with np.errstate(all="ignore"):
                # Where the local parabola reaches the level.
                step = sign * variance * (np.sqrt(np.maximum(slope**2 + 2 * short / variance, 0)) - slope)
                tangent = np.nan_to_num(column / variance[:, None])
                longest = _LONGEST_STEP / np.maximum(np.abs(tangent[:, :size]).max(axis=1), 1 / np.maximum(v, 0.02))
                target = np.clip(v + np.clip(step, -longest, longest), *limits[:, 0])
                lost = (
                    ~np.isfinite(short + target)
                    | (sign * (target - inside[active, 0]) < 0)
                    | (sign * (target - outside[active]) > 0)
                )
            halfway = (inside[active, 0] + np.where(np.isnan(outside[active]), end[active], outside[active])) / 2
            origin = np.where(lost[:, None], inside[active], here.coordinates)
            point[active] = origin + tangent * (np.where(lost, halfway, target) - origin[:, 0])[:, None]
            point[active, 0] = np.where(lost, halfway, target)
            at_end = (short > 0) & (v == end[active])
            arrived = (np.abs(short) < 0.02 * level[active]) & ~lost | (
                np.abs(outside[active] - inside[active, 0]) < 1e-5
            )
            reached[active[at_end]] = False
            point[active[at_end], 0], chi2[active[arrived & ~at_end]] = (v[at_end], level[active[arrived & ~at_end]])
            if not len(active := active[~(at_end | arrived)]):
                break
        reached[active] = False
        return axis.mass(point[:, 0]), chi2, reached

    def surface(self, level: float) -> tuple[Array, Array]:
        """The border of the first row's region Δχ² < level, as masses (point, particle) and triangles of points.

        Its shadow on the plane of two masses is their profile-likelihood region.
        """
        size, chart = self.space.size, self.space.chart()
        (directions, triangles), best, limits = _directions(size), self.best[0], chart.box(self.limits)
        variances, axes = np.linalg.eigh(self.covariance[0, :size, :size])
        rays = (directions * np.sqrt(np.clip(variances, 0, 1))) @ axes.T
        room = np.where(rays > 0, limits[1, :size], limits[0, :size]) - best[:size]
        farthest = np.minimum(np.maximum(room / np.where(rays == 0, -1e-300, rays), 0).min(axis=1), 4 * np.sqrt(level))
        # Along a ray, the other parameters move as their correlations with the masses say.
        follow = np.linalg.pinv(self.covariance[0, :size, :size]) @ self.covariance[0, :size, size:]
        slope, low, high = np.hstack([rays, rays @ follow]), np.zeros(len(rays)), farthest.copy()
        reach, active = np.minimum(np.sqrt(level), farthest), np.arange(len(rays))
        for _ in range(9):
            start, rows = best + slope[active] * reach[active, None], np.full(len(active), self.rows[0])
            there = minimise(
                chart.objective(self.objective),
                start,
                limits,
                rows,
                fixed=tuple(range(size)),
                tolerance=0.02,
                iterations=8,
            )
            share = np.sqrt(np.maximum(2 * (there.loss - self.loss[0]), 1e-9) / level)  # of the way to the border
            here = reach[active]
            low[active], high[active] = np.where(share < 1, [here, high[active]], [low[active], here])
            guess = np.minimum(here / share, farthest[active])
            bracketed = (low[active] <= guess) & (guess <= high[active]) & np.isfinite(share)
            reach[active] = np.where(bracketed, guess, (low[active] + high[active]) / 2)
            if not len(active := active[np.abs(reach[active] - here) > 0.03 * np.sqrt(level)]):
                break
        return self.space.masses_at(best[:size] + rays * reach[:, None]), triangles


def _directions(size: int) -> tuple[Array, Array]:
    """Unit vectors spread evenly, and triangles that join them."""
    count = _RAYS[size]
    if size == 2:
        turn = 2 * np.pi * np.arange(count) / count
        circle = np.vstack([np.column_stack([np.cos(turn), np.sin(turn)]), [0.0, 0.0]])
        return circle, np.column_stack([np.arange(count), np.roll(np.arange(count), 1), np.full(count, count)])
    height, turn = np.linspace(-1, 1, 2 * count + 1)[1::2], np.pi * (3 - np.sqrt(5)) * np.arange(count)
    sphere = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    return sphere, ConvexHull(sphere).simplices
