"""Fitting a calibration's lines to samples of known masses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._results.calibration import Calibration, Line, line_design

# A peak's fit also feels where the others lie. This Gaussian prior on d log(fitted) / d log(another's true value)
# lets few samples do: what they leave undetermined goes into the calibrated errors.
_CROSS_SLOPE = 0.3


@dataclass(frozen=True)
class Point:
    """One sample's observables: the peaks, then the edge."""

    true: Array
    fitted: Array
    covariance: Array  # of what is its own
    # (observable, cause): how far each independent cause that all points share, in one background sample, moves them.
    shared: Array | None = None


def fit_lines(points: Sequence[Point], names: Sequence[str], *, coupled: int, **provenance: Any) -> Calibration:
    """All the lines at once, by generalised least squares, since one sample's observables are correlated.

    The first `coupled` observables have cross slopes on each other.
    """
    size = len(names)
    true, fitted = (np.array([getattr(point, side)[:size] for point in points]) for side in ("true", "fitted"))
    covariances = np.array([point.covariance[:size, :size] for point in points])
    for name, column in zip(names, true.T, strict=True):
        if np.ptp(column) < 1e-3 * column.mean():
            raise InputError(f"Every sample has the same true {name}, so it has no slope. Add samples of other masses.")
    pivot, among = true.mean(axis=0), np.arange(size) < coupled
    crossed = np.outer(among, among) & ~np.eye(size, dtype=bool)
    free = np.column_stack([np.ones(size, dtype=bool), crossed | np.eye(size, dtype=bool)]).ravel()
    prior = np.column_stack([np.zeros(size), crossed * (pivot / pivot[:, None] / _CROSS_SLOPE) ** 2]).ravel()
    design = line_design(true - pivot).reshape(fitted.size, -1)
    shared = np.vstack([np.zeros((size, 1)) if point.shared is None else point.shared[:size] for point in points])

    def solve(scatter: Array) -> tuple[Array, Array, Array, float]:
        weights = np.linalg.inv(block_diag(*(covariances + scatter)) + shared @ shared.T)
        information, covariance = design.T @ weights @ design + np.diag(prior), np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        parameters = covariance @ design.T @ weights @ fitted.ravel()
        residuals = fitted.ravel() - design @ parameters
        own = residuals - shared @ shared.T @ weights @ residuals
        return parameters, covariance, own.reshape(fitted.shape), float(residuals @ weights @ residuals)

    scatter = np.zeros((size, size))
    parameters, covariance, residuals, chi2 = solve(scatter)
    # A parameter uses up a degree of freedom as far as the samples, and not the prior, determine it.
    ndf = round(fitted.size - free.sum() + np.diag(covariance) @ prior)
    if ndf and chi2 > ndf:
        # The response is not exactly linear. The excess becomes an error of the method.
        scatter = _excess(residuals, covariances, ndf / size)
        parameters, covariance, _, _ = solve(scatter)
    table, errors = (column.reshape(size, -1) for column in (parameters, np.sqrt(np.diag(covariance))))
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
        covariance=covariance.tolist(),
        scatter=scatter.tolist(),
        chi2=chi2,
        ndf=ndf,
        points={},
        massive_shapes=True,
    )


def _excess(residuals: Array, covariances: Array, freedom: float) -> Array:
    """The scatter beyond the samples' own errors, direction by direction, in units of a typical sample's."""
    pulls = np.linalg.solve(np.linalg.cholesky(covariances), residuals[:, :, None])[:, :, 0]
    ratios, axes = np.linalg.eigh(pulls.T @ pulls / freedom)
    typical = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(covariances).mean(axis=0)))
    excess: Array = typical @ (axes * np.maximum(ratios - 1, 0)) @ axes.T @ typical.T
    return excess
