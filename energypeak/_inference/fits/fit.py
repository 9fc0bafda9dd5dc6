"""A fit is one method applied to a batch of spectra, one a row. This is the interface that every kind of fit has.

A kind supplies its minima, and its way from the observables to the masses. All else is done here, in the same way for
every kind: the errors of correlated entries, the peaks' intervals, a calibration's lines, and a second solution.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._config.chain import Chain
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.fits.line_profile import LineLikelihood, true_interval
from energypeak._inference.fits.method import EdgeEstimate, Method
from energypeak._inference.fits.observables import Observables
from energypeak._inference.fits.parts import Contribution, ObservableMap, dispersion_of, with_correlated_entries
from energypeak._inference.models.spectrum import Measured
from energypeak._inference.numerics.influence import Influence
from energypeak._inference.numerics.matrices import diagonal
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Interval, Valley
from energypeak._inference.numerics.reparametrisation import UNCHANGED
from energypeak._results.binned import Histograms
from energypeak._results.calibration import Calibration
from energypeak._results.cascade import CascadeRecord
from energypeak._thresholds import CHI2_68, OPEN_END_FACTOR


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """Intervals are found when they are first asked for. Their `level` is a Δχ²: 1 for 68%, and 3.84 for 95%."""

    implies_edge: ClassVar[bool]  # its last observable is the edge that its energies imply, and not the measured one

    method: Method
    observed: Histograms
    edge: EdgeEstimate
    lines: Calibration | None = None
    line_pulls: Array | None = None  # (row, line): in pseudo-experiments, each row's own draw of the lines
    has_signal: Array | bool = True
    second_solution: "Fit | None" = None  # that is not excluded; the intervals span it
    zfit_result: Any = None
    _observables: dict[float, Observables] = field(default_factory=dict, init=False)
    _masses: dict[float, Estimates] = field(default_factory=dict, init=False)

    # What each kind of fit supplies

    @classmethod
    @abstractmethod
    def minimised(cls, measured: Mapping[str, Measured], *, thorough: bool, **fields: Any) -> Self:
        """The fit of what was measured for each of the method's models."""

    @property
    @abstractmethod
    def minima(self) -> Mapping[str, Minimum]:
        """By the name of their model. Where a model has several, it is the first row's best."""

    @abstractmethod
    def with_minima(self, minima: Mapping[str, Minimum]) -> Self:
        """With these in place of its `whole_minima`."""

    @property
    @abstractmethod
    def contributions(self) -> Sequence[Contribution]:
        """Each minimum's part in the raw observables."""

    @abstractmethod
    def _other_valleys(self, contribution: Contribution, valley: Valley, level: float) -> Iterator[Valley]:
        """The other minima that lie within this Δχ² of the valley's own."""

    @abstractmethod
    def _own_masses(self, level: float) -> Estimates:
        """The masses of this solution alone."""

    @abstractmethod
    def masses_at(self, observables: Array) -> Array:
        """The first row's masses (row, particle), had its corrected observables been each of these instead."""

    @property
    def whole_minima(self) -> Mapping[str, Minimum]:
        """Those of the method's `whole_models`, which differ from its models only where some of them are joined."""
        return self.minima

    @property
    def whole_contributions(self) -> Sequence[Contribution]:
        """The same for the contributions. Profiles are walked in these."""
        return self.contributions

    @property
    def observable_map(self) -> ObservableMap:
        return ObservableMap(self.peak_names)

    @property
    def observable_names(self) -> tuple[str, ...]:
        return (*self.peak_names, "edge")

    @property
    def ambiguous(self) -> Array:
        """The rows in which the data cannot tell which peak belongs to which decay."""
        return np.zeros(self.rows, dtype=bool)

    def chain_minima(self) -> list[Minimum]:
        """The minima of a whole chain that the first row's masses span, the best first."""
        return []

    def chain_record(self) -> CascadeRecord | None:
        """What a fit of a whole chain says beyond its masses. Finding it takes further fits."""
        return None

    # The interface

    def observables(self, level: float = CHI2_68) -> Observables:
        """The corrected peaks and edge, with the peaks' profile intervals."""
        own = self._own_observables(level)
        other = self.second_solution
        return own.spanning(other.ok, other.observables(level), level) if other else own

    def masses(self, level: float = CHI2_68) -> Estimates:
        if level not in self._masses:
            masses = self._own_masses(level)
            if self.lines:  # a peak's open end leaves the masses open too
                is_open = self._open_ends(level)
                masses.low[is_open[:, :, 0].any(axis=1)] = np.nan
                masses.high[is_open[:, :, 1].any(axis=1)] = np.nan
            if self.second_solution:
                rows = self.second_solution.ok
                masses.span(rows, self.second_solution.masses(level).take(rows))
            self._masses[level] = masses
        return self._masses[level]

    def interval(self, name: str, level: float = CHI2_68) -> Interval:
        """The interval of one of the `quantities`."""
        return self.quantities(level).interval(name)

    def peaks(self, level: float = CHI2_68) -> Estimates:
        observables = self.observables(level)
        ends = np.where(self._open_ends(level), np.nan, observables.ends(level))
        low, high = ends.transpose(2, 0, 1)
        arrays = (observables.values, errors_of(observables.quoted_covariance), low, high, observables.converged)
        return Estimates(self.peak_names, *(array[:, :-1] for array in arrays))

    def quantities(self, level: float = CHI2_68) -> Estimates:
        """The peaks, a measured edge and the masses in one table, with NaN in the rows that failed."""
        edge = [self.reported_edge(level)] if self.method.measures_edge else []
        table = Estimates.side_by_side([self.peaks(level), *edge, self.masses(level)])
        table.put(~self.ok, Estimates.unknown(table.names, 1))
        return table

    def reported_edge(self, level: float = CHI2_68) -> Estimates:
        """The measured or given edge. It is calibrated only where it is one of the observables."""
        if self.implies_edge:
            value = self.edge.value[:, None]
            error = self.edge.error[:, None]
        else:
            value = self.corrected.values[:, -1:]
            error = self.corrected.errors[:, -1:]
        arm = np.sqrt(level) * error
        return Estimates(("edge",), value, error, value - arm, value + arm, np.ones(value.shape, dtype=bool))

    @property
    def chain(self) -> Chain:
        return self.method.analysis.chain

    @property
    def rows(self) -> int:
        return len(self.edge.value)

    @property
    def peak_names(self) -> tuple[str, ...]:
        return tuple(f"peak_{particle}" for particle in self.chain.decaying)

    @cached_property
    def ok(self) -> Array:
        """The rows in which there is a signal, and every model found its peaks."""
        ok = np.ones(self.rows, dtype=bool) & self.has_signal
        for contribution in self.contributions:
            ok &= contribution.found | ~contribution.rows
        return ok

    def where_there_is_signal(self, has_signal: Array) -> Self:
        other = self.second_solution and self.second_solution.where_there_is_signal(has_signal)
        return replace(self, has_signal=has_signal, second_solution=other)

    @cached_property
    def uncalibrated(self) -> "Fit":
        """The same fit without a calibration's lines."""
        if self.lines is None:
            return self
        return replace(self, lines=None, second_solution=self.second_solution and self.second_solution.uncalibrated)

    # The raw observables

    @cached_property
    def influences(self) -> list[Influence]:
        """The influence of every fitted bin on the raw observables."""
        return [influence for contribution in self.contributions for influence in contribution.influences()]

    @cached_property
    def _by_curvature(self) -> Observables:
        """The raw observables, with the errors of a likelihood that takes its bins to be independent."""
        size = len(self.chain.particles)
        values = np.full((self.rows, size), np.nan)
        covariance = np.zeros((self.rows, size, size))
        values[:, -1] = self.edge.value
        covariance[:, -1, -1] = self.edge.error**2
        for contribution in self.contributions:
            contribution.fill(values, covariance)
        return Observables.gaussian(values, covariance)

    @cached_property
    def raw(self) -> Observables:
        """The observables before a calibration's lines, with no profile. Their errors allow for correlated entries."""
        covariance = with_correlated_entries(self._by_curvature.covariance, self.influences, self.observed)
        return replace(self._by_curvature, covariance=covariance)

    def readings(self) -> Array:
        """The raw observables and then the measured edge (row, ·), with NaN in the rows that failed."""
        return np.where(self.ok[:, None], np.column_stack([self.raw.values, self.edge.value]), np.nan)

    @cached_property
    def corrected(self) -> Observables:
        """The observables after a calibration's lines, with no profile."""
        if self.lines is None:
            return self.raw
        return Observables.gaussian(*self.lines._apply(self.raw.values, self.raw.covariance, self.line_pulls))

    @property
    def _solvable(self) -> Array:
        """Lines can take an observable below zero, where no masses give it."""
        solvable: Array = self.ok & ~(self.corrected.values <= 0).any(axis=1)
        return solvable

    # The peaks' intervals

    def _own_observables(self, level: float) -> Observables:
        if level not in self._observables:
            self._observables[level] = self._through_lines(self.lines, level) if self.lines else self._profiled(level)
        return self._observables[level]

    def _through_lines(self, lines: Calibration, level: float) -> Observables:
        """The lines' offsets and slopes are profiled, together with the raw peaks' own lopsided likelihood."""
        raw = self.uncalibrated._own_observables(level)
        likelihood = LineLikelihood.of(lines, raw, self.corrected.values)
        rows = np.flatnonzero(self._solvable)
        valley = likelihood.valley(rows, UNCHANGED, np.log(likelihood.true[rows]))
        ends = np.full((*raw.values.shape, 2), np.nan)
        converged = raw.converged.copy()
        for column in range(len(self.peak_names)):
            interval = true_interval(valley, column, level)
            ends[rows, column] = np.column_stack([interval.low, interval.high])
            converged[rows, column] &= interval.converged
        return replace(self.corrected.with_ends(ends, level), converged=converged)

    def _open_ends(self, level: float) -> Array:
        """(row, observable, side): the ends that a calibration leaves open, since its slope may be zero."""
        observables = self.observables(level)
        ratio = observables.ends(level) / observables.values[:, :, None]
        is_far: Array = (ratio > OPEN_END_FACTOR) | (ratio < 1 / OPEN_END_FACTOR)
        return is_far & (self.lines is not None)

    def _profiled(self, level: float) -> Observables:
        ends = np.full((*self.raw.values.shape, 2), np.nan)
        converged = np.ones(self.raw.values.shape, dtype=bool)
        for rows, column, interval in self._peak_intervals(level):
            ends[rows, column] = np.column_stack([interval.low, interval.high])[rows]
            converged[rows, column] = interval.converged[rows]
        return replace(self.raw.with_ends(ends, level), converged=converged)

    def _peak_intervals(self, level: float) -> Iterator[tuple[Array, int, Interval]]:
        """Each spans every minimum that lies within its level."""
        dispersion = dispersion_of(diagonal(self.raw.covariance), diagonal(self._by_curvature.covariance))
        for contribution in self.whole_contributions:
            rows = np.flatnonzero(contribution.rows & self.ok)
            for column in contribution.peaks if len(rows) else ():
                valley = contribution.minimum.valley(dispersion[:, column]).take(rows)
                interval = Interval.unknown(self.rows)
                interval.put(rows, contribution.peak_interval(column, valley, level, restart=True))
                for others in self._other_valleys(contribution, valley, level):
                    interval.extend(others.rows, contribution.peak_interval(column, others, level, restart=False))
                yield rows, column, interval
