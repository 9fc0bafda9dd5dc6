"""Masses with intervals, and the rules for when the data give only a limit."""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.mass_profile import MassLikelihood
from energypeak._physics.solving import solve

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


def solved_masses(observables: Array, covariance: Array, chain: Chain, usable: Array, level: float) -> Estimates:
    """By the analysis's chosen way, with propagated errors as in the paper."""
    solved = solve(chain.solve, observables, covariance, chain)
    rows = np.flatnonzero(usable & solved.physical)
    value, error = solved.values[rows], solved.errors[rows]
    if chain.solve == "edge":  # far from linear in the observables
        low, high = MassLikelihood.of_observables(observables[rows], covariance[rows], chain).intervals(level)
    else:
        arm = np.sqrt(level) * error
        low, high = np.where(value > arm, value - arm, np.nan), value + arm
    masses = Estimates.unknown(solved.particles, len(observables))
    masses.put(rows, Estimates(solved.particles, value, error, low, high))
    return masses
