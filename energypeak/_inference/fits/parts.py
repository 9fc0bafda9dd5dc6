"""The parts from which a fit puts its observables together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.influence import Influence, influences_on, pair_covariance
from energypeak._inference.numerics.matrices import eigen, sandwich
from energypeak._inference.numerics.minimiser import evaluate
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Interval, Valley, profile_interval
from energypeak._inference.numerics.reparametrisation import Columns
from energypeak._results.binned import Histograms
from energypeak._thresholds import FEWEST_ENTRIES
from energypeak.zfit_models._likelihood import Constraint, Likelihood

# The factor by which correlated entries may change a variance. Beyond these, the pairs of a few events say little.
_LEAST_DISPERSION = 0.25
_MOST_DISPERSION = 16.0


@dataclass(frozen=True)
class Contribution:
    """One minimum's part in a fit's raw observables."""

    model: SpectrumModel
    minimum: Minimum
    rows: Array  # whether this is the minimum that counts, for each row
    columns: list[int]  # the places of the observables that it gives
    values: Array  # (row, one of those observables)
    own_slopes: Array  # their derivatives (row, one of those observables, coordinate)
    peaks: Mapping[int, str]  # by its place among the observables, the parameter that is each peak

    @property
    def slopes(self) -> Array:
        """The derivatives of all the observables (row, observable, coordinate). They are zero in the other rows."""
        rows, _, coordinates = self.own_slopes.shape
        slopes = np.zeros((rows, len(self.model.chain.particles), coordinates))
        slopes[:, self.columns] = np.nan_to_num(self.own_slopes) * self.rows[:, None, None]
        return slopes

    @property
    def found(self) -> Array:
        """The rows in which this minimum has found its peaks, in enough entries, over a background that converged."""
        minimum = self.minimum
        found = minimum.ok & ~minimum.ran_away & (minimum.likelihood.data[0].effective_entries() >= FEWEST_ENTRIES)
        for name in self.model.vital:
            found &= ~minimum.is_at_limit(name)
        background = self.model.background
        if background and background.own_fit:
            found &= background.own_fit.ok[0]
        return np.asarray(found)

    def fill(self, values: Array, covariance: Array) -> None:
        """Write its observables, and their covariance by the likelihood's curvature, among all the fit's."""
        rows = np.flatnonzero(self.rows)
        columns = np.array(self.columns)
        with np.errstate(all="ignore"):
            own = sandwich(self.own_slopes, np.nan_to_num(self.minimum.covariance))
        values[np.ix_(rows, columns)] = self.values[rows]
        covariance[np.ix_(rows, columns, columns)] = own[rows]

    def influences(self) -> list[Influence]:
        return influences_on(self.minimum, self.model.keys, self.slopes)

    def covariance_from(self, constraints: Sequence[Constraint]) -> Array:
        """The covariance of the observables that these outside measurements bring."""
        minimum = self.minimum

        def information(chosen: Sequence[Constraint]) -> Array:
            likelihood = Likelihood(minimum.model, minimum.likelihood.data, chosen)
            objective = minimum.reparametrisation.objective(likelihood)
            return evaluate(objective, minimum.coordinates, np.arange(likelihood.rows))[2]

        reach = self.slopes @ minimum.covariance
        covariance: Array = np.nan_to_num(sandwich(reach, information(constraints) - information(())))
        return covariance

    def peak_interval(self, column: int, valley: Valley, level: float, *, restart: bool) -> Interval:
        """One peak's interval around each point of the valley. It is walked in the peak's logarithm."""
        minimum = self.minimum
        at = minimum.model.index[self.peaks[column]]

        def log_peak(points: Array) -> tuple[Array, Array]:
            coordinates, jacobian = minimum.reparametrisation.to_model(points)
            return coordinates[:, [at]], jacobian[:, [at]]

        restarts = self.model.restarts(minimum) if restart else None
        bounds = tuple(minimum.model.limits[:, at])
        found = profile_interval(valley, log_peak, level, bounds=bounds, restarts=restarts)
        return Interval(np.exp(found.low), np.exp(found.high), found.converged)


@dataclass(frozen=True)
class ObservableMap:
    """How zfit's free parameters make a fit's observables, and how those make its models' parameters.

    Here all three are the peaks themselves. `xp` is NumPy or zfit's NumPy.
    """

    free: tuple[str, ...]

    @property
    def of_models(self) -> tuple[str, ...]:
        return self.free

    def free_values(self, observables: Array) -> Array:
        return observables[: len(self.free)]

    def observables(self, xp: Any, *free: Numeric) -> Columns:
        return free

    def model_values(self, xp: Any, *observables: Numeric) -> Columns:
        return observables


def with_correlated_entries(covariance: Array, influences: Sequence[Influence], observed: Histograms) -> Array:
    """A covariance by the curvature, with what the pairs of an event's energies add, unless they cancel most of it."""
    corrected = covariance + pair_covariance(influences, observed)
    least_eigenvalue = eigen(np.nan_to_num(corrected - _LEAST_DISPERSION * covariance))[0][:, 0]
    return np.where(least_eigenvalue[:, None, None] > -1e-9, corrected, covariance)


def dispersion_of(variance: Array, by_curvature: Array) -> Array:
    """The factor by which a likelihood overstates Δχ² in a quantity."""
    ratio = np.divide(variance, by_curvature, out=np.ones_like(variance), where=by_curvature > 0)
    return np.asarray(np.nan_to_num(ratio, nan=1.0).clip(_LEAST_DISPERSION, _MOST_DISPERSION))
