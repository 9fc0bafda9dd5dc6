"""A tilt is a smooth factor, exp(Σ coefficient × term), that gives one histogram the moments of another."""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array

_ROUNDS = 40
_TOLERANCE = 1e-7
_LONGEST_STEP = 2.0
_STIFFNESS = 0.3  # keeps the coefficients finite when there are few entries


@dataclass(frozen=True)
class Tilt:
    """A fitted tilt, whose factor is exp(log_norm + Σ coefficient × term)."""

    coefficients: Array  # (term)
    information: Array  # their inverse covariance, if the entries are counts
    log_norm: float


def fit_tilt(base: Array, terms: Array, sums: Array, total: float) -> Tilt:
    """Tilt `base` until it has `total` entries, over which its `terms` (along a last axis) add up to `sums`.

    This is Newton's method on the multinomial likelihood, whose gradient is the difference of the sums.
    """
    filled = base > 0
    base = base[filled]
    terms = terms[filled]
    coefficients = np.zeros(len(sums))
    stiffness = _STIFFNESS * np.eye(len(sums))
    if total <= 0 or not len(base):
        return Tilt(coefficients, stiffness, -np.inf)
    for _ in range(_ROUNDS):
        tilted = base * np.exp(terms @ coefficients)
        shares = tilted / tilted.sum()
        centred = terms - shares @ terms
        information = total * (centred.T * shares) @ centred + stiffness
        gradient = sums - total * shares @ terms - stiffness @ coefficients
        step = np.linalg.solve(information, gradient)
        size = np.abs(step).max()
        if size < _TOLERANCE:
            break
        coefficients = coefficients + step * min(1, _LONGEST_STEP / size)
    return Tilt(coefficients, information, float(np.log(total / tilted.sum())))
