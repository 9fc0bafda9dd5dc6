"""Fitting a calibration's lines to samples of known masses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._calibration import Calibration, Line, line_design
from energypeak._errors import InputError


@dataclass(frozen=True)
class Point:
    """One sample's observables: the peaks, then the edge."""

    true: Array
    fitted: Array
    covariance: Array


def fit_lines(points: Sequence[Point], names: Sequence[str], **provenance: Any) -> Calibration:
    """All the lines at once, by generalised least squares, since one sample's observables are correlated."""
    size = len(names)
    true, fitted = (np.array([getattr(point, side)[:size] for point in points]) for side in ("true", "fitted"))
    covariances = np.array([point.covariance[:size, :size] for point in points])
    for name, column in zip(names, true.T, strict=True):
        if np.ptp(column) < 1e-3 * column.mean():
            raise InputError(f"Every sample has the same true {name}, so it has no slope. Add samples of other masses.")
    pivot, ndf = true.mean(axis=0), size * (len(points) - 2)
    design = line_design(true - pivot)

    def solve(scatter: Array) -> tuple[Array, Array, Array, float]:
        weights = np.linalg.inv(covariances + scatter)
        covariance = np.linalg.inv(np.einsum("sip,sij,sjq->pq", design, weights, design))
        parameters = covariance @ np.einsum("sip,sij,sj->p", design, weights, fitted)
        residuals = fitted - design @ parameters
        return (parameters, covariance, residuals, float(np.einsum("si,sij,sj->", residuals, weights, residuals)))

    scatter = np.zeros((size, size))
    parameters, covariance, residuals, chi2 = solve(scatter)
    if ndf and chi2 > ndf:
        # The response is not exactly a line in one variable. The excess becomes an error of the method.
        scatter = _excess(residuals.T @ residuals / (len(points) - 2), covariances.mean(axis=0))
        parameters, covariance, _, _ = solve(scatter)
    errors = np.sqrt(np.diag(covariance))
    lines = {
        name: Line(
            column=at,
            pivot=pivot[at],
            offset=parameters[2 * at],
            slope=parameters[2 * at + 1],
            offset_error=errors[2 * at],
            slope_error=errors[2 * at + 1],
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
    )


def _excess(observed: Array, expected: Array) -> Array:
    """The part of one covariance that exceeds another, direction by direction."""
    root = np.linalg.cholesky(expected)
    whiten = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(whiten @ observed @ whiten.T)
    excess: Array = root @ (axes * np.maximum(ratios - 1, 0)) @ axes.T @ root.T
    return excess
