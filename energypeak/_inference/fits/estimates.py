"""Masses with intervals, and the rules for when the data give only a limit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.fits.mass_profile import MassLikelihood
from energypeak._inference.fits.observables import Observables
from energypeak._physics.solving import solve

CHI2_95 = float(chdtri(1, 0.05))
# The masses go as 1/(r − 1), so their scale is measured only if r = 1 is firmly excluded.
SCALE_CHI2 = 25.0
MASSLESS_CHI2 = 4.0  # below this, the last particle's mass has only an upper limit
ORDER_CHI2 = 9.0  # below this, the two orders of the peaks are not told apart


@dataclass(frozen=True)
class Estimates:
    """Arrays (row, particle), with NaN for whatever the data do not bound. Filled in place."""

    particles: tuple[str, ...]
    value: Array
    error: Array
    low: Array
    high: Array

    @classmethod
    def unknown(cls, particles: tuple[str, ...], rows: int) -> "Estimates":
        return cls(particles, *np.full((4, rows, len(particles)), np.nan))

    def put(self, rows: Array, other: "Estimates") -> None:
        for field in ("value", "error", "low", "high"):
            getattr(self, field)[rows] = getattr(other, field)

    def keep_lower_limits(self, rows: Array) -> None:
        self.value[rows] = self.error[rows] = self.high[rows] = np.nan

    def widen(self, rows: Array, other: "Estimates") -> None:
        """Span both solutions, and quote no value."""
        self.value[rows] = self.error[rows] = np.nan
        self.low[rows], self.high[rows] = (
            np.minimum(self.low[rows], other.low),
            np.maximum(self.high[rows], other.high),
        )

    def spanning(self, rows: Array, other: "Estimates") -> "Estimates":
        """With another solution inside the intervals and errors of these rows. Its open ends leave only limits."""
        low = np.where(rows[:, None], np.minimum(self.low, other.low), self.low)
        high = np.where(rows[:, None], np.maximum(self.high, other.high), self.high)
        error = np.where(rows[:, None], np.maximum(high - self.value, self.value - low), self.error)
        return Estimates(self.particles, np.where(np.isnan(error), np.nan, self.value), error, low, high)

    def extend(self, rows: Array, other: "Estimates") -> None:
        """Span the other part of one interval. An open end stays open."""
        low, high = self.low[rows], self.high[rows]
        self.low[rows] = np.where(other.low < low, other.low, low)
        self.high[rows] = np.where(other.high > high, other.high, high)
        arms = np.fmax(self.high - self.value, self.value - self.low)[rows]
        self.error[rows] = np.where(arms > self.error[rows], arms, self.error[rows])


def profiled_masses(likelihood: MassLikelihood, particles: tuple[str, ...], level: float = 1.0) -> Estimates:
    value, (low, high) = likelihood.masses(), likelihood.intervals(level)
    # Far out, a hopeless fit can lose the valley; no lower limit can exceed that of a heavier particle.
    low = np.where(np.isnan(low), low, np.fmin.accumulate(low, axis=1))
    # The longer arm of the interval, so that a lopsided one never shows a small error.
    masses = Estimates(particles, value, np.maximum(high - value, np.nan_to_num(value - low)), low, high)
    value[np.isnan(high)] = np.nan
    masses.keep_lower_limits(likelihood.boundary_chi2(massless=False) < SCALE_CHI2)
    light = likelihood.boundary_chi2(massless=True) < MASSLESS_CHI2
    masses.value[light, -1] = masses.error[light, -1] = masses.low[light, -1] = np.nan
    return masses


def solved_masses(observables: Observables, chain: Chain, usable: Array, level: float) -> Estimates:
    """By the analysis's chosen way. An end is the mass where the observables' own intervals carry it farthest."""
    values, stretches = observables.values, observables.stretches
    quoted = observables.quoted.covariance
    solved = solve(chain.solve, values, quoted, chain)
    rows, masses = np.flatnonzero(usable & solved.physical), Estimates.unknown(solved.particles, len(values))
    value = solved.values[rows]
    if chain.solve == "edge":  # far from linear in the observables
        low, high = MassLikelihood.of_observables(values[rows], quoted[rows], chain).intervals(level)
        masses.put(rows, Estimates(solved.particles, value, solved.errors[rows], low, high))
        return masses

    def masses_at(points: Array) -> Array:
        return solve(chain.solve, points, quoted, chain).values[rows]

    steps, ends = 1e-6 * np.eye(values.shape[1]), np.empty((2, *value.shape))
    slopes = np.nan_to_num(
        np.stack([masses_at(values * (1 + step)) - value for step in steps], axis=2) / values[rows, None]
    )
    for side, mass in np.ndindex(2, value.shape[1]):
        slope = np.zeros_like(values)
        slope[rows] = slopes[:, mass] * (2 * side - 1)
        factors = np.where(slope > 0, stretches[:, :, 1], stretches[:, :, 0])
        toward = np.einsum("rpq,rq->rp", np.nan_to_num(observables.stretched(factors)), slope)
        toward *= np.sqrt(level / np.maximum((toward * slope).sum(axis=1, keepdims=True), 1e-300))
        ends[side, :, mass] = masses_at(values + toward)[:, mass]
    low = np.where((ends[0] > 0) & (ends[0] <= value), ends[0], np.nan)
    masses.put(rows, Estimates(solved.particles, value, solved.errors[rows], low, ends[1]))
    return masses
