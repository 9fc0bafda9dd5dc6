"""The array types used throughout, and the errors of a stack of covariances."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A number, a NumPy array or a zfit tensor: formulae written with this accept all three.
Numeric: TypeAlias = Any


def errors_of(covariance: Array) -> Array:
    """(row, n, n) → (row, n)."""
    errors: Array = np.sqrt(np.abs(np.einsum("rpp->rp", covariance)))
    return errors


def correlation_of(covariance: Array) -> Array:
    """(n, n) → (n, n)."""
    errors = errors_of(covariance[None])[0]
    correlation: Array = covariance / np.outer(errors, errors)
    return correlation


def keep_freed_memory() -> None:
    """Call before a loop over large arrays. Once glibc has freed a block this big, it stops handing smaller
    ones back to the system, whose page faults otherwise take a tenth of the time."""
    np.empty(32_000_000, dtype=np.uint8)
