"""The profile likelihood of the three masses: intervals, curves and regions."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from energypeak._arrays import Array
from energypeak._inference.best_fit import BestFit
from energypeak._inference.charts import SMALLEST_Q, MassChart, chain_masses, complex_step, fit_chart, fit_coordinates
from energypeak._inference.minimiser import Objective, held_at_limit, invert, minimise
from energypeak._physics.kinematics import ratio_of

_LOOSE = 1e-3  # the tolerance of inner fits
_LONGEST_STEP = 0.4  # in any of the three coordinates, which are logarithms or near 1
_FAR = 15.0  # standard deviations, beyond which a boundary needs no fit to be excluded
_RAYS = 300


@dataclass(frozen=True)
class MassLikelihood:
    """A likelihood in (log E_b, log E_a, log r, ...), and its minima in `fit_chart` coordinates."""

    objective: Objective
    limits: Array
    best: Array
    loss: Array
    covariance: Array
    rows: Array

    @classmethod
    def of_fit(cls, fit: BestFit, rows: Array) -> "MassLikelihood":
        best = fit.minimum.take(rows)
        return cls(fit.likelihood, fit.likelihood.model.limits, best.coordinates, best.loss, fit.covariance[rows], rows)

    @classmethod
    def of_observables(cls, values: Array, covariance: Array) -> "MassLikelihood":
        """For two peaks and an edge whose logarithms are Gaussian."""
        relative = covariance / values[:, :, None] / values[:, None, :] + 1e-9 * np.eye(3)
        to_observables = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5]])
        information = to_observables.T @ np.linalg.inv(relative) @ to_observables
        ratio = ratio_of(*values.T)
        centre = np.log(np.column_stack([values[:, :2], ratio]))

        def objective(coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
            offset = coordinates - centre[rows]
            gradient = np.einsum("rpq,rq->rp", information[rows], offset)
            return (offset * gradient).sum(axis=1) / 2, gradient, information[rows]

        chart, limits, rows = fit_chart(None), np.empty((2, 3)), np.arange(len(values))
        start = fit_coordinates(values[:, 0], values[:, 1], ratio)
        best = minimise(chart.objective(objective), start, chart.box(limits), rows, tolerance=1e-9)
        inverse = invert(best.information, np.zeros_like(start, dtype=bool), chart.box(limits))[0]
        return cls(objective, limits, best.coordinates, best.loss, inverse, rows)

    def masses(self) -> Array:
        return chain_masses(self.best)

    def boundary_chi2(self, *, massless: bool) -> Array:
        """Δχ² of a massless A, or of infinite masses; infinite where it is plainly huge."""
        q = 1.0 if massless else SMALLEST_Q
        distance, variance = q - self.best[:, 1], self.covariance[:, 1, 1]
        near = np.flatnonzero(distance**2 < _FAR**2 * variance)
        shift = self.covariance[near, 1] * (distance / variance)[near, None]
        shift *= np.minimum(
            1, _LONGEST_STEP / np.maximum(np.abs(shift[:, [0, 2, 3][: min(shift.shape[1] - 1, 3)]]).max(axis=1), 1e-12)
        )[:, None]
        start = self.best[near] + shift
        start[:, 1] = q
        chart = fit_chart(None)
        there = minimise(
            chart.objective(self.objective),
            start,
            chart.box(self.limits),
            self.rows[near],
            fixed=(1,),
            tolerance=_LOOSE,
        )
        chi2 = np.full(len(self.rows), np.inf)
        chi2[near] = np.maximum(2 * (there.loss - self.loss[near]), 0)
        return chi2

    def intervals(self, level: float) -> tuple[Array, Array]:
        """The low and high ends (row, mass) at Δχ² = level; NaN where the likelihood never rises that far."""
        which, direction = np.tile(np.arange(len(self.rows)), 2), np.repeat([1.0, -1.0], len(self.rows))
        ends = []
        for particle in range(3):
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
        second_peak = np.exp(fit_chart(None).to_model(self.best)[0][:, 1])
        axis = MassChart(particle, 2 * float(np.median(second_peak)) if len(second_peak) else 1.0)
        objective, limits = axis.chart.objective(self.objective), axis.chart.box(self.limits)
        point = np.hstack([complex_step(axis.coordinates, self.best[:, :3])[0], self.best[:, 3:]])[which]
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
                longest = _LONGEST_STEP / np.maximum(np.abs(tangent[:, :3]).max(axis=1), 1 / np.maximum(v, 0.02))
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
        """The border of the first row's region Δχ² < level, as masses (point, 3) and triangles of points.

        Its shadow on the plane of two masses is their profile-likelihood region.
        """
        height, turn = np.linspace(-1, 1, 2 * _RAYS + 1)[1::2], np.pi * (3 - np.sqrt(5)) * np.arange(_RAYS)
        sphere = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
        variances, axes = np.linalg.eigh(self.covariance[0, :3, :3])
        rays = (sphere * np.sqrt(np.clip(variances, 0, 1))) @ axes.T
        chart, rows = fit_chart(None), np.full(_RAYS, self.rows[0])
        limits = chart.box(self.limits)
        room = np.where(rays > 0, limits[1, :3], limits[0, :3]) - self.best[0, :3]
        farthest = np.maximum(room / np.where(rays == 0, -1e-300, rays), 0).min(axis=1)
        low, high = np.zeros(_RAYS), np.minimum(farthest, 4 * np.sqrt(level))
        point = np.tile(self.best[0], (_RAYS, 1))
        for _ in range(9):
            point[:, :3] = self.best[0, :3] + rays * ((low + high) / 2)[:, None]
            there = minimise(
                chart.objective(self.objective), point, limits, rows, fixed=(0, 1, 2), tolerance=_LOOSE, iterations=8
            )
            within, point = 2 * (there.loss - self.loss[0]) < level, there.coordinates
            low, high = np.where(within, (low + high) / 2, low), np.where(within, high, (low + high) / 2)
        return chain_masses(self.best[0, :3] + rays * high[:, None]), ConvexHull(sphere).simplices
