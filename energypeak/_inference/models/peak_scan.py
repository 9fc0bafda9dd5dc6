"""The search for one peak with free boosts: scan its position, fit all else at each, and follow every dip.

A massive visible particle can have several solutions. The spectrum's width comes from the particle's rapidity in the
parent's frame and from the parent's own. Free boosts can take over some of the first, or all of it, but can give none
back. So the heaviest solution that fits is the one that is given. docs/method/free-boosts.md has the reasons
and the figures.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.minimiser import Descent, minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Restarts
from energypeak._inference.numerics.reparametrisation import Columns
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Likelihood

LIGHTER_SOLUTION_CHI2 = 16.0
"""The Δχ² that excludes a massive particle's solution. It is 4σ, since the constraints on the bends are part of it."""

FAST_PARENTS_RATIO = 2.5
"""The median energy over E*, which is about the parents' γ. Pairs that are made at the LHC stay below it."""

FAST_PARENTS_CHI2 = 100.0
"""A solution that needs faster parents than those must be better by this Δχ²."""

SLOW_PARTICLE_GAMMA = 1.6
"""E*/m. Below it, parents from a resonance are often as fast as the particle, and their boost can pass for its own."""

_PEAK = 1  # its place among the coordinates: after the entries, and before the width and the bends
_WIDTH = 2
_AMBIGUOUS_GAMMA = 3.0  # E*/m; a lighter solution lies below this, at half the true rapidity or less
_DISTINCT_RAPIDITY = 0.1  # two minima that are nearer are one solution, with the knots in other places
_NARROWER_START = 3.0  # in w; the knots move with w, and a sharp edge is found only if it begins near one
_OTHER_WIDTHS = np.array([0.35, 0.5, 0.7, 1.4, 2.0, 2.8])  # factors on w
_NARROWEST_START = 500.0
_SCAN_POINTS = 16
_SCAN_QUANTILES = (0.1, 0.3, 0.5, 0.8)
_RESTART_SHIFTS = np.array([-0.6, -0.3, 0.3, 0.6])  # of the peak, in its own widths


@dataclass(frozen=True)
class HeaviestMinimum(Minimum):
    """This is the heaviest of a massive particle's solutions, which need not be the lowest of its minima."""

    visible_mass: float
    lighter_peak: Array  # (row,): the best of the lighter ones that are not excluded, in GeV; NaN if all are

    @property
    def is_slow(self) -> Array:
        """The rows in which the particle may be no faster in its parent's frame than parents often are in ours."""
        name = self.model.parameters[_PEAK].name
        lowest = self.value(name) - 2 * self.error(name)
        return np.asarray(lowest < SLOW_PARTICLE_GAMMA * self.visible_mass)

    @property
    def lightest_peak(self) -> float:
        """The least that the fit allows, which is that of a particle nearly at rest."""
        return float(np.exp(self.model.limits[0, _PEAK]))


@dataclass(frozen=True)
class PeakScan:
    """The search of one likelihood. Its alternatives run through all rows for one alternative after another."""

    likelihood: Likelihood
    signal: Binned  # the spectrum less its background
    visible_mass: float
    bends: int
    stacked_starts: Callable[[Sequence[Columns]], Array]  # adds the background's coordinates to the signal's

    def minimum(self, *, thorough: bool) -> Minimum:
        medians = self.signal.quantiles(np.array([0.5]))[:, 0]
        if np.median(medians) < FAST_PARENTS_RATIO * _AMBIGUOUS_GAMMA * self.visible_mass:
            profile = self._profile(self._even_in_rapidity(), both_widths=True)
            best, lighter_peak = self._heaviest(self._followed_dips(profile), medians)
            minimum = Minimum.at(self.likelihood, self._with_other_knots(best) if thorough else best)
            return HeaviestMinimum(**vars(minimum), visible_mass=self.visible_mass, lighter_peak=lighter_peak)
        quantiles = _SCAN_QUANTILES if thorough else _SCAN_QUANTILES[1:2]
        profile = self._profile(self.signal.quantiles(np.array(quantiles)).T, both_widths=thorough)
        minima = self._followed_dips(profile)
        best = _chosen(minima, self._chi2(minima).argmin(axis=0))
        return Minimum.at(self.likelihood, self._with_other_knots(best) if thorough else best)

    def _with_other_knots(self, best: Descent) -> Descent:
        """The best of this solution's minima. A sharp edge gives it several, one for each knot that can lie there."""
        likelihood = self.likelihood
        starts = np.tile(best.coordinates, (len(_OTHER_WIDTHS) + 1, 1, 1))
        starts[1:, :, _WIDTH] += np.log(_OTHER_WIDTHS)[:, None]
        starts[1:, :, _WIDTH + 1 : _WIDTH + 1 + self.bends] = 0.0
        rows = np.tile(np.arange(likelihood.rows), len(starts))
        limits = likelihood.model.limits
        flat = starts.reshape(len(rows), -1)
        held = minimise(likelihood, flat, limits, rows, fixed=(_PEAK,), iterations=60, tolerance=0.01)
        lowest = _chosen(held, held.loss.reshape(len(starts), -1).argmin(axis=0))
        return minimise(likelihood, lowest.coordinates, limits, np.arange(likelihood.rows))

    @property
    def _mean_energy(self) -> Array:
        contents = np.maximum(self.signal.values, 0) + 1e-300
        mean: Array = contents @ self.signal.centres / contents.sum(axis=1)
        return mean

    def _even_in_rapidity(self) -> Array:
        """Trial peaks (trial, row) over the whole range. The mean energy is E* ⟨γ⟩, so E* lies below it."""
        fastest = np.arccosh(np.maximum(self._mean_energy / self.visible_mass, 1.01))
        rapidities = np.linspace(0.05, fastest, _SCAN_POINTS, endpoint=False)
        peaks: Array = self.visible_mass * np.cosh(rapidities)
        return peaks

    def _profile(self, peaks: Array, *, both_widths: bool) -> Descent:
        """The best point at each of the trial peaks (trial, row)."""
        likelihood = self.likelihood
        limits = likelihood.model.limits
        # A Gaussian in log E of variance 1/w has the mean energy E* exp(3 / 2w).
        widths = 1.5 / np.maximum(np.log(self._mean_energy / peaks), 1.5 / _NARROWEST_START)
        entries = self.signal.values.sum(axis=1)
        straight = (0.0,) * self.bends
        of_signal = [(entries, np.log(peak), np.log(w), *straight) for peak, w in zip(peaks, widths, strict=True)]
        starts = np.clip(np.vstack(list(self.stacked_starts(of_signal))), *limits)
        rows = np.tile(np.arange(likelihood.rows), len(peaks))

        # The width comes first. Far from the right one, the bends would run off to make up for it.
        all_but_width = (_PEAK, *range(_WIDTH + 1, _WIDTH + 1 + self.bends))
        starts = minimise(likelihood, starts, limits, rows, fixed=all_but_width, iterations=4, tolerance=1).coordinates
        if both_widths:
            narrower = starts.copy()
            narrower[:, _WIDTH] += np.log(_NARROWER_START)
            starts = np.vstack([starts, narrower])
            rows = np.tile(rows, 2)
        found = minimise(likelihood, starts, limits, rows, fixed=(_PEAK,), iterations=40, tolerance=0.01)
        return _chosen(found, found.loss.reshape(-1, peaks.size).argmin(axis=0))

    def _followed_dips(self, profile: Descent) -> Descent:
        """The minimum below each dip of the profile, in that dip's place. All other places have an infinite loss."""
        likelihood = self.likelihood
        losses = profile.loss.reshape(-1, likelihood.rows)
        padded = np.pad(losses, ((1, 1), (0, 0)), constant_values=np.inf)
        is_dip = ((losses <= padded[:-2]) & (losses <= padded[2:])).ravel()
        dips = np.flatnonzero(is_dip)
        found = minimise(likelihood, profile.coordinates[dips], likelihood.model.limits, dips % likelihood.rows)
        minima = found.take(np.cumsum(is_dip) - 1)
        minima.loss[~is_dip] = np.inf
        return minima

    def _chi2(self, minima: Descent) -> Array:
        """(trial, row). Of two equal minima, the one that converged counts as the better."""
        return np.reshape(2 * minima.loss - 0.02 * minima.converged, (-1, self.likelihood.rows))

    def _heaviest(self, minima: Descent, medians: Array) -> tuple[Descent, Array]:
        """Each row's heaviest solution that is allowed, and the peak of its best lighter one."""
        rows = self.likelihood.rows
        peaks = np.exp(minima.coordinates[:, _PEAK]).reshape(-1, rows)
        needs_fast_parents = medians > FAST_PARENTS_RATIO * peaks
        chi2 = self._chi2(minima) + FAST_PARENTS_CHI2 * needs_fast_parents
        allowed = chi2 < chi2.min(axis=0) + LIGHTER_SOLUTION_CHI2

        rapidities = np.arccosh(peaks / self.visible_mass)
        heaviest = np.where(allowed, rapidities, 0).max(axis=0)
        is_lighter = (rapidities < heaviest - _DISTINCT_RAPIDITY) & (peaks < _AMBIGUOUS_GAMMA * self.visible_mass)
        best = np.where(is_lighter, np.inf, chi2).argmin(axis=0)

        is_rival = allowed & is_lighter
        best_rival = np.where(is_rival, chi2, np.inf).argmin(axis=0)
        lighter_peak = np.where(is_rival.any(axis=0), peaks[best_rival, np.arange(rows)], np.nan)
        return _chosen(minima, best), lighter_peak


def held_inside(minimum: Minimum, edges: Array) -> Minimum:
    """With a peak outside the window taken to be at its limit. One flank alone fits free boosts around any peak."""
    peak = minimum.values[:, _PEAK]
    at_limit = minimum.at_limit.copy()
    at_limit[:, _PEAK] |= (peak < edges[0]) | (peak > edges[-1])
    return replace(minimum, at_limit=at_limit)


def smooth_restarts(minimum: Minimum, bends: int) -> Restarts:
    """Smooth peaks on both sides of the first row's. A cusp can catch a fluctuation, and hide the valley around it."""
    starts = np.tile(minimum.coordinates[0], (len(_RESTART_SHIFTS), 1))
    starts[:, _PEAK] += _RESTART_SHIFTS * np.exp(-starts[:, _WIDTH] / 2)
    starts[:, _WIDTH + 1 : _WIDTH + 1 + bends] = 0.0
    return Restarts(starts)


def _chosen(found: Descent, choice: Array) -> Descent:
    """The alternative that is chosen for each row."""
    return found.take(choice * len(choice) + np.arange(len(choice)))
