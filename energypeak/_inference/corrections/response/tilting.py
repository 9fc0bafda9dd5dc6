"""Smooth factors exp(Σ coefficient × term) that make one histogram's moments those of another."""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array

_ROUNDS, _TOLERANCE, _LONGEST_STEP = 40, 1e-7, 2.0
_STIFFNESS = 0.3  # keeps the coefficients finite when there are few entries


@dataclass(frozen=True)
class Tilt:
    coefficients: Array
    information: Array  # their inverse covariance, if the entries are counts
    log_norm: float


def fit_tilt(base: Array, terms: Array, sums: Array, total: float) -> Tilt:
    """Tilt `base` until it has `total` entries, over which its `terms` (along a last axis) add up to `sums`."""
    filled = base > 0
    base, terms = base[filled], terms[filled]
    coefficients, stiffness = np.zeros(len(sums)), _STIFFNESS * np.eye(len(sums))
    if total <= 0 or not len(base):
        return Tilt(coefficients, stiffness, -np.inf)
    for _ in range(_ROUNDS):
        tilted = base * np.exp(terms @ coefficients)
        shares = tilted / tilted.sum()
        centred = terms - shares @ terms
        information = total * (centred.T * shares) @ centred + stiffness
        step = np.linalg.solve(information, sums - total * shares @ terms - stiffness @ coefficients)
        if (size := np.abs(step).max()) < _TOLERANCE:
            break
        coefficients = coefficients + step * min(1, _LONGEST_STEP / size)
    return Tilt(coefficients, information, float(np.log(total / tilted.sum())))
