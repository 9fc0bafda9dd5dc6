"""A calibration's lines give each fitted observable as a linear function of the true ones. This module fits them.

All the lines are fitted at once, by generalised least squares, since one sample's observables are correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._results.calibration import Calibration, Line, line_design
from energypeak._thresholds import CALIBRATION_LEAST_RANGE

# A peak's fit also feels where the others lie. This Gaussian prior on d log(fitted) / d log(another's true value)
# lets few samples do: what they leave undetermined goes into the calibrated errors.
_CROSS_SLOPE = 0.3


@dataclass(frozen=True)
class Point:
    """A point is one sample's observables, in GeV: the peaks, then the edge."""

    true: Array
    fitted: Array
    covariance: Array  # of the fluctuations that are its own
    # (observable, cause): how far each independent cause that all points share, in one background sample, moves them.
    shared: Array | None = None


@dataclass(frozen=True)
class _Solution:
    """The least-squares values. The parameters are, line by line, an offset and a slope on each true observable."""

    parameters: Array
    covariance: Array
    residuals: Array  # (point, observable), less the part that the shared causes explain
    chi2: float


@dataclass(frozen=True)
class _LeastSquares:
    """The linear problem. A measurement is one observable of one point."""

    design: Array  # (measurement, parameter)
    fitted: Array  # (point, observable)
    covariances: Array  # (point, observable, observable)
    shared: Array  # (measurement, cause)
    is_free: Array  # (parameter); the others are zero
    prior: Array  # (parameter): the inverse variance of a Gaussian prior around zero

    def solve(self, scatter: Array) -> _Solution:
        """The solution when the covariance `scatter` is added to every point's own."""
        shared_covariance = self.shared @ self.shared.T
        weights = np.linalg.inv(block_diag(*(self.covariances + scatter)) + shared_covariance)
        information = self.design.T @ weights @ self.design + np.diag(self.prior)
        free = np.ix_(self.is_free, self.is_free)
        covariance = np.zeros_like(information)
        covariance[free] = np.linalg.inv(information[free])
        parameters = covariance @ self.design.T @ weights @ self.fitted.ravel()
        residuals = self.fitted.ravel() - self.design @ parameters
        own_residuals = residuals - shared_covariance @ weights @ residuals
        chi2 = float(residuals @ weights @ residuals)
        return _Solution(parameters, covariance, own_residuals.reshape(self.fitted.shape), chi2)

    def ndf(self, solution: _Solution) -> int:
        """A parameter uses up a degree of freedom as far as the samples, and not the prior, determine it."""
        set_by_prior = np.diag(solution.covariance) @ self.prior
        return round(float(self.fitted.size - self.is_free.sum() + set_by_prior))


def _least_squares(points: Sequence[Point], true: Array, crossed: Array) -> _LeastSquares:
    """`true` is (point, observable), and `crossed` (line, observable) says which cross slopes are free."""
    size = len(crossed)
    pivot = true.mean(axis=0)
    has_slope = crossed | np.eye(size, dtype=bool)
    slope_prior = crossed * (pivot / pivot[:, None] / _CROSS_SLOPE) ** 2
    shared = [np.zeros((size, 1)) if point.shared is None else point.shared[:size] for point in points]
    return _LeastSquares(
        design=line_design(true - pivot).reshape(true.size, -1),
        fitted=np.array([point.fitted[:size] for point in points]),
        covariances=np.array([point.covariance[:size, :size] for point in points]),
        shared=np.vstack(shared),
        is_free=np.column_stack([np.ones(size, dtype=bool), has_slope]).ravel(),
        prior=np.column_stack([np.zeros(size), slope_prior]).ravel(),
    )


def fit_lines(points: Sequence[Point], names: Sequence[str], *, coupled: int, **provenance: Any) -> Calibration:
    """The calibration through these points. The first `coupled` observables have cross slopes on each other."""
    size = len(names)
    true = np.array([point.true[:size] for point in points])
    for name, column in zip(names, true.T, strict=True):
        if np.ptp(column) < CALIBRATION_LEAST_RANGE * column.mean():
            raise InputError(f"Every sample has the same true {name}, so it has no slope. Add samples of other masses.")
    is_coupled = np.arange(size) < coupled
    crossed = np.outer(is_coupled, is_coupled) & ~np.eye(size, dtype=bool)
    problem = _least_squares(points, true, crossed)

    scatter = np.zeros((size, size))
    solution = problem.solve(scatter)
    chi2 = solution.chi2
    ndf = problem.ndf(solution)
    if ndf and chi2 > ndf:
        # The response is not exactly linear. The excess becomes an error of the method.
        scatter = _excess(solution.residuals, problem.covariances, ndf / size)
        solution = problem.solve(scatter)

    pivot = true.mean(axis=0)
    table = solution.parameters.reshape(size, -1)
    errors = np.sqrt(np.diag(solution.covariance)).reshape(size, -1)
    lines = {
        name: Line(
            column=at,
            pivot=pivot[at],
            offset=table[at, 0],
            slope=table[at, 1 + at],
            cross_slopes={other: table[at, 1 + by] for by, other in enumerate(names) if crossed[at, by]},
            offset_error=errors[at, 0],
            slope_error=errors[at, 1 + at],
            range=(true[:, at].min(), true[:, at].max()),
        )
        for at, name in enumerate(names)
    }
    return Calibration(
        **provenance,
        lines=lines,
        covariance=solution.covariance.tolist(),
        scatter=scatter.tolist(),
        chi2=chi2,
        ndf=ndf,
        points={},
        massive_shapes=True,
    )


def _excess(residuals: Array, covariances: Array, ndf_per_line: float) -> Array:
    """The scatter beyond the samples' own errors, direction by direction, in units of a typical sample's."""
    pulls = np.linalg.solve(np.linalg.cholesky(covariances), residuals[:, :, None])[:, :, 0]
    ratios, axes = np.linalg.eigh(pulls.T @ pulls / ndf_per_line)
    typical = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(covariances).mean(axis=0)))
    excess: Array = typical @ (axes * np.maximum(ratios - 1, 0)) @ axes.T @ typical.T
    return excess
