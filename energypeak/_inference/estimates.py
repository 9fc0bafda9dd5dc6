"""Masses with intervals, and the rules for when the data give only a limit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.mass_profile import MassLikelihood
from energypeak._inference.observables import Observables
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
    """By the analysis's chosen way. Each arm comes from the observables' arms that move the mass that way."""
    values, stretches = observables.values, observables.stretches
    quoted = observables.quoted.covariance
    solved = solve(chain.solve, values, quoted, chain)
    rows, masses = np.flatnonzero(usable & solved.physical), Estimates.unknown(solved.particles, len(values))
    value = solved.values[rows]
    if chain.solve == "edge":  # far from linear in the observables
        low, high = MassLikelihood.of_observables(values[rows], quoted[rows], chain).intervals(level)
        masses.put(rows, Estimates(solved.particles, value, solved.errors[rows], low, high))
        return masses
    nudged = [solve(chain.solve, values * (1 + 1e-6 * axis), quoted, chain).values for axis in np.eye(values.shape[1])]
    rising, arms = np.stack(nudged, axis=2) > solved.values[:, :, None], np.empty((2, *value.shape))
    for side, mass in np.ndindex(2, value.shape[1]):
        factors = np.where(rising[:, mass], stretches[:, :, side], stretches[:, :, 1 - side])
        arms[side, :, mass] = solve(chain.solve, values, observables.stretched(factors), chain).errors[rows, mass]
    down, up = np.sqrt(level) * arms
    low = np.where(value > down, value - down, np.nan)
    masses.put(rows, Estimates(solved.particles, value, solved.errors[rows], low, value + up))
    return masses
