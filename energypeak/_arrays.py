"""Names for the array types used throughout."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A number, a NumPy array or a zfit tensor: formulae written with this accept all three.
Numeric: TypeAlias = Any
