"""Linear algebra on stacks of matrices (row, n, n), in which one bad row spoils no other.

NumPy raises for a whole stack if one matrix is singular or not finite. Here that row comes out as NaN.
"""

from collections.abc import Callable

import numpy as np

from energypeak._arrays import Array


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """(row, n)."""
    values: Array = np.einsum("rpp->rp", matrices)
    return values


def sandwich(slopes: Array, covariance: Array) -> Array:
    """The covariance of quantities that have these derivatives (row, quantity, n), to first order."""
    propagated: Array = slopes @ covariance @ transposed(slopes)
    return propagated


def eigen(matrices: Array) -> tuple[Array, Array]:
    """The rising eigenvalues (row, n) of symmetric matrices, and their eigenvectors in columns."""

    def both(stack: Array) -> Array:
        values, vectors = np.linalg.eigh(stack)
        return np.concatenate([values[:, None, :], vectors], axis=1)

    rows, size, _ = matrices.shape
    found = _row_by_row(both, (rows, size + 1, size), matrices)
    return found[:, 0], found[:, 1:]


def inverse(matrices: Array) -> Array:
    return _row_by_row(np.linalg.inv, matrices.shape, matrices)


def cholesky(matrices: Array) -> Array:
    return _row_by_row(np.linalg.cholesky, matrices.shape, matrices)


def solve(matrices: Array, vectors: Array) -> Array:
    """x (row, n) such that matrix @ x = vector."""
    columns = vectors[..., None]
    return _row_by_row(np.linalg.solve, columns.shape, matrices, columns)[..., 0]


def _row_by_row(function: Callable[..., Array], shape: tuple[int, ...], *stacks: Array) -> Array:
    """The whole stack is tried at once. If that fails, it is halved until the bad rows stand alone."""
    if np.isfinite(stacks[0]).all():
        try:
            return function(*stacks)
        except np.linalg.LinAlgError:
            pass
    rows = shape[0]
    if rows == 1:
        return np.full(shape, np.nan)
    half = rows // 2
    first = _row_by_row(function, (half, *shape[1:]), *(stack[:half] for stack in stacks))
    second = _row_by_row(function, (rows - half, *shape[1:]), *(stack[half:] for stack in stacks))
    return np.concatenate([first, second])
