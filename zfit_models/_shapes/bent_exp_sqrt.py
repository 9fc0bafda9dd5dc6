"""A background whose logarithm is a natural cubic spline in √E: exp(−b √E), with a slope that may change."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import Derivatives, Formula


def _powers(xp: Any, energy: Numeric, knots: Array) -> Numeric:
    """(power, energy): the truncated powers of √E that span the cubic splines with these knots."""
    root = xp.sqrt(energy)
    return xp.stack([root**0, root, *(xp.maximum(root - knot, 0.0) ** 3 for knot in knots)])


def _density(knots: Array, mixing: Array, xp: Any, energy: Numeric, b: Numeric, *bends: Numeric) -> Numeric:
    basis = xp.tensordot(mixing, _powers(xp, energy, knots), 1)
    exponent = -b * xp.sqrt(energy)
    for at, bend in enumerate(bends):
        exponent = exponent + bend * basis[at]
    return xp.exp(exponent)


def _slopes(knots: Array, mixing: Array, energy: Array, *values: Array) -> Derivatives:
    basis = np.vstack([-np.sqrt(energy), mixing @ _powers(np, energy, knots)])
    density = np.exp(sum(value * row for value, row in zip(values, basis, strict=True)))
    return density, [density * row for row in basis]


def bent_exp_sqrt(knots: Array, energies: Array, shares: Array) -> Formula:
    """It has two bends fewer than `knots`, which are energies.

    Over a spectrum with these `shares` at these `energies`, the bends are uncorrelated with each other and with b,
    and each is the root mean square of its change to the logarithm.
    """
    knots = np.sqrt(knots)
    natural = null_space(np.vstack([np.ones(len(knots)), knots])).T  # straight beyond the last knot too
    mixing = np.block([[np.eye(2), np.zeros((2, len(knots)))], [np.zeros((len(natural), 2)), natural]])
    weighted_basis = mixing @ _powers(np, energies, knots) * np.sqrt(shares)
    triangle = np.linalg.qr(weighted_basis.T).R
    mixing = np.linalg.solve(triangle.T, mixing)[2:]  # orthonormal, and without the constant and b
    names = ("b", *(f"bend{at + 1}" for at in range(len(mixing))))
    return Formula(partial(_density, knots, mixing), names, slopes=partial(_slopes, knots, mixing))
